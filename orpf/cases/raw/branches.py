"""A file's lines, switching devices and transformers, in service or not."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orpf.arrays import Bools, Complexes, Floats, Ints, Objects
from orpf.cases.raw.nodes import Nodes
from orpf.cases.raw.records import Records
from orpf.grid.curves import Curve
from orpf.grid.elements import optional
from orpf.grid.grid import Branches, Taps
from orpf.grid.tables import (
    branch_table,
    join,
    numbered,
    ranged_taps,
    star_impedances,
    table,
)

WINDING_OUT = {1: 4, 2: 2, 3: 3}  # the status that takes each of three windings out alone


@dataclass(frozen=True, eq=False)
class _Branches(Branches):
    """Branches with the further columns that their taps need. Ratios are those at the from end."""

    live: Bools = optional(True)
    transforms: Bools = optional(False)
    mode: Ints = optional(0)  # the winding's COD, which says what its tap controls
    first: Floats = optional(np.nan)  # the two ends of the tap's range
    last: Floats = optional(np.nan)
    positions: Floats = optional(np.nan)
    magnetising_pu: Complexes = optional(0j)
    correction: Objects = optional(None)
    rigid: Bools = optional(False)  # its tap cannot be modelled


def branches(nodes: Nodes) -> tuple[Branches, Taps, Taps]:
    """Return the branches in service, their taps and the spare taps. Ids go by the buses, as in "4-18/2"."""
    raw = nodes.raw
    lines, units, switches = raw["acline"], raw["transformer"], raw["sysswd"]
    pairs, triples = np.flatnonzero(units.whole("kbus", 0) == 0), np.flatnonzero(units.whole("kbus", 0))
    windings = _Windings(nodes, units)
    every = join(_lines(nodes, lines), windings.two(pairs), _switches(nodes, switches))
    ids = numbered(every.id.tolist())
    for records, rows, first in (
        (lines, range(len(lines)), 0),
        (units, pairs, len(lines)),
        (switches, range(len(switches)), len(lines) + len(pairs)),
    ):
        raw.remember("branches", ids[first : first + len(rows)], records, rows)
    every = join(replace(every, id=ids), windings.three(triples))
    found = every.take(every.live)

    moves = np.isin(np.abs(found.mode), (1, 2))
    taps, spare = ranged_taps(found, found.transforms, moves, found.first, found.last, found.positions)
    text = "held, as the impedance correction applies between pairs of windings"
    nodes.note(taps.id[found.rigid[taps.branch]], "tap", text)
    nodes.note(found.id[np.isin(found.mode, (3, 5))], "phase shifter", "held at the stored angle")

    def described(taps: Taps) -> Taps:
        own = found.take(taps.branch)
        return replace(
            taps, locked=own.mode < 0, magnetising_pu=own.magnetising_pu, correction=own.correction
        ).take(~own.rigid)

    plain = Branches(
        **{key: values for key, values in vars(found).items() if key in Branches.__dataclass_fields__}
    )
    return plain, described(taps), described(spare)


def _table(
    nodes: Nodes, records: Records, rows: Any, rate: str, as_current: str, own: dict[str, Any], **columns: Any
) -> _Branches:
    """Build branches from these rows of the records. `own` are the columns that `Branches` lacks.

    `rate` is the name of the ratings' fields, without their number.
    """
    ends = [np.abs(records.whole(key))[rows] for key in ("ibus", "jbus")]
    rates = np.array([records.number(f"{rate}{k}", 0.0)[rows] for k in (1, 2)]) / nodes.base_mva
    current = ((rates > 0) & (rates < np.inf)).any(axis=0) & (nodes.raw.header.number(as_current, 0.0)[0] > 0)
    ids = np.array([f"{a}-{b}" for a, b in zip(*ends, strict=True)], np.str_)
    limits = {"rating_pu": rates[0], "emergency_pu": rates[1], "rates_current": current}
    plain = branch_table(ids, records.text("name")[rows], **limits, **columns)
    return table(_Branches, **vars(plain), **own)


def _untapped(nodes: Nodes, records: Records, **columns: Any) -> _Branches:
    """Build a branch from each record of a line or of a switching device."""
    own = {"live": records.in_service()}
    start, end = nodes.at(records, "ibus", "B", "ckt", "jbus"), nodes.at(records, "jbus", "B", "ckt", "ibus")
    return _table(nodes, records, slice(None), "rate", "nxfrat", own, from_bus=start, to_bus=end, **columns)


def _lines(nodes: Nodes, records: Records) -> _Branches:
    half = records.number("bpu", 0.0) / 2
    at_from, at_to = (
        records.number(f"g{end}", 0.0) + 1j * (half + records.number(f"b{end}", 0.0)) for end in "ij"
    )
    impedance = records.number("rpu", 0.0) + 1j * records.number("xpu")
    live, bypassed = records.in_service(), records.number("bp", 0) == 1
    impedance[bypassed] = 0
    lines = _untapped(nodes, records, impedance_pu=impedance, from_shunt_pu=at_from, to_shunt_pu=at_to)
    nodes.note(lines.id[bypassed & live], "branch", "bypassed (BP = 1), so of no impedance")
    return _with_ratios(nodes, records, lines) if "ratio" in records.places else lines


def _with_ratios(nodes: Nodes, records: Records, lines: _Branches) -> _Branches:
    """Add the ratios and taps of revisions up to 26, where a transformer is a branch with a ratio.

    The ratio is at the first bus, inside GI and BI.

    Its adjustment record gives its range, its step and its impedance table, and CNTRL 0 locks it.
    """
    given, angle = records.number("ratio", 0.0), records.number("angle", 0.0)
    ratio = np.where(given == 0, 1.0, given)
    outside = records.number("gi", 0.0) + 1j * records.number("bi", 0.0)
    transforms = (given != 0) | (angle != 0)
    lines = replace(
        lines,
        from_ratio=ratio,
        shift_rad=np.radians(angle),
        from_shunt_pu=lines.from_shunt_pu + outside * (ratio**2 - 1),
        magnetising_pu=outside * transforms,
        transforms=transforms,
    )
    adjust, tables = nodes.raw["adjust"], _corrections(nodes.raw["impcor"])
    rows = _adjusted_rows(records, adjust)
    first, last, step = (adjust.number(*each) for each in (("rmi", 0.51), ("rma", 1.5), ("step", 0.00625)))
    shifts = (angle[rows] != 0) | (np.minimum(first, last) <= 0)  # its limits are then in degrees
    numbers = adjust.whole("table", 0)
    factor = np.ones(len(rows), complex)
    curves = np.empty(len(rows), object)
    _note_missing_tables(nodes, numbers[(numbers > 0) & ~np.isin(numbers, list(tables))])
    for k in np.flatnonzero(np.isin(numbers, list(tables))):
        factor[k] = tables[numbers[k]].at((angle if shifts[k] else ratio)[rows[k]])
        curves[k] = None if shifts[k] else tables[numbers[k]]
    return lines.with_values(
        rows,
        impedance_pu=lines.impedance_pu[rows] * factor,
        reverse_impedance_pu=lines.impedance_pu[rows] * factor,
        mode=np.where(shifts, 3, 1) * np.where(adjust.in_service("cntrl"), 1, -1) * transforms[rows],
        first=first,
        last=last,
        positions=np.where(step > 0, np.round(np.abs(last - first) / step, 6) + 1, np.nan),
        correction=curves,
    )


def _adjusted_rows(lines: Records, adjust: Records) -> Ints:
    def keys(records: Records) -> list[tuple[int, int, str]]:
        low, high = np.sort(np.abs([records.whole("ibus"), records.whole("jbus")]), axis=0).tolist()
        return list(zip(low, high, np.char.upper(records.text("ckt", "1")).tolist(), strict=True))

    places = {key: row for row, key in enumerate(keys(lines))}
    rows = np.array([places.get(key, -1) for key in keys(adjust)], np.int64)
    adjust.refuse(rows < 0, "names no branch of the file")
    return rows


def _note_missing_tables(nodes: Nodes, numbers: Ints) -> None:
    nodes.note(np.unique(numbers), "impedance correction table", "named but not given, so not applied")


def _switches(nodes: Nodes, records: Records) -> _Branches:
    switches = _untapped(nodes, records, impedance_pu=1j * records.number("xpu", 1e-4))
    return _with_rating_sets(nodes, records, switches) if "rsetnam" in records.places else switches


def _with_rating_sets(nodes: Nodes, records: Records, switches: _Branches) -> _Branches:
    """Give the switches the ratings of the sets that they name since revision 36, in MVA or amperes."""
    sets, units = nodes.raw["swdratset"], nodes.raw["swdratnam"]
    pairs = np.column_stack([sets.number(key, 0.0) for key in ("rate1", "rate2")])
    known = dict(zip(np.char.upper(sets.text("rsetnam")).tolist(), pairs, strict=True))
    names = np.char.upper(records.text("rsetnam"))
    missing = sorted(set(names.tolist()) - {"", *known})
    nodes.note(missing, "rating set", "named but not given, so not applied")
    rates = np.array([known.get(name, (0, 0)) for name in names.tolist()]).reshape(-1, 2).T / nodes.base_mva
    in_amperes = ((units.number("irate", 0) == 1) & (units.number("rtyp", 0) == 1)).any()
    if in_amperes:
        rates *= np.sqrt(3) * nodes.buses.base_kv[switches.from_bus] / 1000
    rating, emergency = np.where(rates > 0, rates, [[np.inf], [np.nan]])
    as_current = in_amperes or nodes.raw.header.number("nxfrat", 0.0)[0] > 0
    return replace(
        switches,
        from_rating_pu=rating,
        to_rating_pu=rating,
        from_emergency_pu=emergency,
        to_emergency_pu=emergency,
        rates_current=(rates > 0).any(axis=0) & as_current,
    )


def _winding_scale(records: Records, winding: int, base_kv: Floats) -> Floats:
    """Return what WINDV and its limits are divided by, to give a ratio per unit of the bus's base voltage."""
    code, nominal = records.whole("cw", 1), records.number(f"nomv{winding}", 0.0)
    return np.select(
        [code == 2, (code == 3) & (nominal > 0)], [base_kv, base_kv / np.where(nominal > 0, nominal, 1)], 1.0
    )


class _Windings:
    """A reader of transformer records. Each winding is a ratio at its bus.

    The magnetising admittance is at the first winding's bus, outside its ratio.

    Every CW, CZ and CM is read, and three windings are three branches. An impedance correction follows the
    tap, but a three-winding unit with ZCOD 1 is held at today's.
    """

    def __init__(self, nodes: Nodes, records: Records) -> None:
        self._nodes, self._records, keys = nodes, records, ("ibus", "jbus", "kbus")
        for key, valid in (("cw", (1, 2, 3)), ("cz", (1, 2, 3)), ("cm", (1, 2))):
            records.refuse(
                ~np.isin(records.whole(key, 1), valid),
                f"has an unknown {key.upper()}, {{}}",
                records.whole(key, 1),
            )
        self._triple, self._status = records.whole("kbus", 0) != 0, records.whole("stat", 1)
        self._bus = {
            k: nodes.at(
                records,
                key,
                "B23",
                "ckt",
                *(each for each in keys if each != key),
                needed=self._triple | (k < 3),
            )
            for k, key in enumerate(keys, 1)
        }
        self._kv = {k: nodes.buses.base_kv[bus] for k, bus in self._bus.items()}
        self._tables = _corrections(nodes.raw["impcor"])

    def two(self, rows: Ints) -> _Branches:
        """Return the two-winding transformers, with the second ratio moved into the first and into Z."""
        second = self._ratio(2, "windv", 1.0)
        factor, own = self._control(1, second)
        impedance = self._impedance("1_2") * second**2 * factor
        return self._winding(
            1, rows, second, impedance, self._bus[2][rows], own | {"live": self._status != 0}
        )

    def three(self, rows: Ints) -> _Branches:
        records, nodes, one = self._records, self._nodes, np.ones(len(self._records))
        vm = records.number("vmstar", 1.0)[rows]
        star = nodes.add(
            name=[f"{name} star point".strip() for name in records.text("name")[rows]],
            vm_pu=np.where(vm > 0, vm, 1.0),
            va_rad=np.radians(records.number("anstar", 0.0)[rows]),
            is_internal=True,
        )
        controls, by_pairs = [self._control(k, one) for k in (1, 2, 3)], records.number("zcod", 0) == 1
        pairs = [
            self._impedance(pair) * np.where(by_pairs, factor, 1)
            for pair, (factor, _) in zip(("1_2", "2_3", "3_1"), controls, strict=True)
        ]
        numbers = np.abs([records.whole(key, 0)[rows] for key in ("ibus", "jbus", "kbus")]).T.tolist()
        stems, parts = numbered("-".join(map(str, each)) for each in numbers), []
        for k, (leg, (factor, own)) in enumerate(zip(star_impedances(*pairs), controls, strict=True), 1):
            own |= {
                "live": ~np.isin(self._status, (0, WINDING_OUT[k])),
                "rigid": by_pairs & own["correction"].astype(bool),
            }
            ids = np.char.add(stems, f" winding {k}")
            parts.append(
                replace(self._winding(k, rows, one, leg * np.where(by_pairs, 1, factor), star, own), id=ids)
            )
            nodes.raw.remember("branches", ids, records, rows, k)
        return join(*parts).take(np.arange(3 * len(rows)).reshape(3, -1).T.ravel())

    def _winding(
        self, k: int, rows: Ints, divisor: Floats, impedance: Complexes, far: Ints, own: dict[str, Any]
    ) -> _Branches:
        ratio, magnetising = self._ratio(k, "windv", 1.0) / divisor, self._magnetising() * (k == 1)
        own = {key: values[rows] for key, values in (own | {"magnetising_pu": magnetising}).items()}
        return _table(
            self._nodes,
            self._records,
            rows,
            f"wdg{k}rate",
            "xfrrat",
            own | {"transforms": True},
            from_bus=self._bus[k][rows],
            to_bus=far,
            impedance_pu=impedance[rows],
            from_shunt_pu=(magnetising * ratio**2)[rows] + 0j,
            from_ratio=ratio[rows],
            shift_rad=np.radians(self._records.number(f"ang{k}", 0.0))[rows],
        )

    def _ratio(self, k: int, key: str, default: float) -> Floats:
        records, used = self._records, self._triple | (k < 3)
        scale, in_kv = _winding_scale(records, k, self._kv[k]), records.whole("cw", 1) == 2
        records.refuse(used & ~(scale > 0), f"has winding {k} in kV, but its bus has no base voltage")
        return records.number(f"{key}{k}", np.where(in_kv, default * scale, default)) / scale

    def _control(self, k: int, divisor: Floats) -> tuple[Complexes, dict[str, Any]]:
        """Return today's correction factor on winding `k`'s impedance, and the columns for its tap."""
        records, ratio = self._records, self._ratio(k, "windv", 1.0)
        mode, numbers = records.whole(f"cod{k}", 0), records.whole(f"tab{k}", 0)
        unknown = (numbers > 0) & ~np.isin(numbers, list(self._tables)) & (self._status != 0)
        _note_missing_tables(self._nodes, numbers[unknown])
        factor, curves = np.ones(len(records), complex), np.empty(len(records), object)
        # With CW = 3 a table goes by the ratio per unit of the winding's own voltage.
        stated = np.where(records.whole("cw", 1) == 3, _winding_scale(records, k, self._kv[k]), 1.0)
        angle = records.number(f"ang{k}", 0.0)
        for row in np.flatnonzero(np.isin(numbers, list(self._tables))):
            curve = self._tables[numbers[row]]
            if abs(mode[row]) in (3, 5) or (mode[row] == 0 and not 0.5 <= curve.x[0] <= curve.x[-1] <= 1.5):
                factor[row] = curve.at(angle[row])
            else:
                factor[row] = curve.at(ratio[row] * stated[row])
                curves[row] = Curve(tuple(float(x / (stated[row] * divisor[row])) for x in curve.x), curve.y)
        first, last = (
            self._ratio(k, key, default) / divisor for key, default in (("rmi", 0.9), ("rma", 1.1))
        )
        return factor, {
            "mode": mode,
            "first": first,
            "last": last,
            "positions": records.number(f"ntp{k}", 33),
            "correction": curves,
        }

    def _impedance(self, pair: str) -> Complexes:
        records, base, code = self._records, self._nodes.base_mva, self._records.whole("cz", 1)
        used, size = self._triple | (pair == "1_2"), records.number(f"sbase{pair}", base)
        real, imaginary = records.number(f"r{pair}", 0.0), records.number(f"x{pair}", needed=used)
        records.refuse(used & (code > 1) & ~(size > 0), f"has no positive SBASE{pair}")
        real = np.where(code == 3, real / (1e6 * size), real)  # CZ = 3 gives the loss in watts, and |Z|
        records.refuse(used & (code == 3) & (real > np.abs(imaginary)), "has a load loss above its impedance")
        imaginary = np.where(code == 3, np.sqrt(imaginary**2 - real**2), imaginary)
        return (real + 1j * imaginary) * np.where(code == 1, 1.0, base / size)

    def _magnetising(self) -> Complexes:
        records, base, kv = self._records, self._nodes.base_mva, self._kv[1]
        first = records.number("mag1", 0.0)
        second = records.number("mag2", 0.0)
        nominal = records.number("nomv1", 0.0)
        referred = np.where((nominal > 0) & (kv > 0), (kv / nominal) ** 2, 1.0) / base
        # With CM = 2, MAG1 is the no-load loss in watts, and MAG2 the exciting current.
        iron, total = first / 1e6 * referred, second * records.number("sbase1_2", base) * referred
        return np.where(
            records.whole("cm", 1) == 2,
            iron - 1j * np.sqrt(np.maximum(total**2 - iron**2, 0)),
            first + 1j * second,
        )


def _corrections(records: Records) -> dict[int, Curve]:
    numbers, at = records.whole("itable"), records.number("tap", 0.0)
    factors = records.number("refact", 0.0) + 1j * records.number("imfact", 0.0)
    curves = {}
    for number in np.unique(numbers[factors != 0]).tolist():  # zeros only fill a table up
        rows = np.flatnonzero((numbers == number) & (factors != 0))
        rows = rows[np.argsort(at[rows])]
        curves[number] = Curve(tuple(at[rows].tolist()), tuple(factors[rows].tolist()))
    return curves
