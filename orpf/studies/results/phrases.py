"""The phrases that summaries, tables and pages share."""

from collections.abc import Iterator, Mapping, Sequence
from math import ceil, floor
from typing import Any

from numpy import isfinite

from orpf._version import __version__
from orpf.arrays import Bools, Floats
from orpf.grid.tables import listing
from orpf.options.own_terms import OwnName
from orpf.options.ways import DEFAULT_WAY
from orpf.reports.records import json_ready
from orpf.reports.sections import Listing, Section, Tile
from orpf.studies.results.result import Result
from orpf.wording import Worded, worded

_NAMED = 4  # the most elements that one sentence names
_DIFFERENT = 0.01  # two states whose losses differ by more than this share are both mentioned
_NOISE = 1e-6  # a change in the losses of less than this share is no saving
_ENDS = {"lower": "at least", "upper": "at most"}
_PLURALS = {"bus": "buses", "branch": "branches"}
LIMIT_WORDS = {
    "vmin": "minimum voltage",
    "vmax": "maximum voltage",
    "qmin": "minimum Q",
    "qmax": "maximum Q",
    "imax": "maximum current",
    "pmin": "minimum P",
    "pmax": "maximum P",
    "angle": "angle limit",
    "p_balance": "active power balance",
    "q_balance": "reactive power balance",
    "rating": "rating",
    "min_ratio": "lowest ratio",
    "max_ratio": "highest ratio",
    "off": "off position",
    "full": "full size",
    "range": "end of range",
    "step": "nearest position",
    "set_point": "held set-point",
    "lower": "lower bound",
    "upper": "upper bound",
}


def limit_words(limit: str) -> str:
    return LIMIT_WORDS.get(limit, limit.replace("_", " "))


def count(number: int, noun: str) -> str:
    return f"{number} {noun if number == 1 else _PLURALS.get(noun, noun + 's')}"


def with_unit(amount: float, unit: str) -> str:
    return f"{amount:z.4g} {unit}".rstrip()


def megawatts(value: float) -> str:
    return f"{value:.4f} MW" if abs(value) >= 1 else f"{value:.5g} MW"


def describe_case(result: Result) -> str:
    tables = {"bus": "buses", "branch": "branches", "generator": "generators"}
    sizes = (count(len(result.columns[table]["id"]), noun) for noun, table in tables.items())
    return f"{result.case}: {', '.join(sizes)}"


def describe_setup(result: Result) -> str:
    setup = result.setup
    buses, taps, shunts = (result.columns[name] for name in ("buses", "taps", "shunts"))
    parts = [f"voltages {_band(buses['vmin_pu'], buses['vmax_pu'])} pu", f"slack Q {setup.slack_q}"]
    if held := int(result.columns["generators"]["held"].sum()):
        parts.append(f"{count(held, 'generator')} held")
    ranges = f", {_band(taps['min_ratio'], taps['max_ratio'])}{_steps(result)}" if len(taps["id"]) else ""
    parts.append(f"taps {_modes(setup.taps, taps['discrete'], result.grid.taps.locked, ranges)}")
    new = f", {shunts['new'].sum()} new" if shunts["new"].any() else ""
    parts.append(f"shunts {_modes(setup.shunts, shunts['discrete'], result.grid.shunts.locked, new)}")
    parts.append(f"flow limits {'on' if setup.flow_limits else 'off'}")
    if setup.flow_limits:
        parts[-1] += f" ({isfinite(result.columns['branches']['loading_percent']).sum() or 'none'} rated)"
    start = describe_start(setup.start, setup.seed)
    return "; ".join([*parts, start, *describe_extras(setup.options, len(setup.rules))])


def describe_start(start: str, seed: int | None) -> str:
    return f"{start} start" + (f" (seed {seed or 0})" if start == "random" else "")


def describe_extras(options: Mapping[str, Any], rules: int) -> Iterator[str]:
    """Yield the parts of a set-up that are worth a word only when they are used."""
    if area := options.get("area"):
        yield f"only {describe_area(area)} moves"
    if options.get("load_scale", 1) != 1:
        yield f"load scale {options['load_scale']:g}"
    if options.get("objective", {"losses": 1}) != {"losses": 1}:
        yield f"minimising {name_objective(options['objective'])}"
    for name, most in (options.get("cap") or {}).items():
        yield f"{objective_words(name)} at most {most:g}"
    if (margin := options.get("min_margin")) is not None:
        yield f"load margin at least {100 * margin:g}%"
    if limits := json_ready(options.get("limits")):
        named = ", ".join(map(_describe_own, limits)) if len(limits) <= _NAMED else ""
        yield count(len(limits), "own limit") + f" ({named})" * bool(named)
    if (way := options.get("discrete", DEFAULT_WAY)) != DEFAULT_WAY:
        yield f"steps by {way}"
    if listed := options.get("secure"):
        yield "secure against " + (
            {"branches": "branch outages", "all": "all outages"}.get(listed, f"the outages of {listed}")
            if isinstance(listed, str)
            else count(len(listed), "outage")
        )
    if band := options.get("emergency_band"):
        yield f"emergency band {band[0]:g}..{band[1]:g} pu"
    if options.get("emergency_limits") == "ignore":
        yield "the source's emergency limits ignored"
    if options.get("islands") == "secure":
        yield "islanding outages count"
    if options.get("soft_limits"):
        yield "soft limits"
    if (price := options.get("violation_price")) is not None:
        yield f"breaches priced at {price:g}" if price else "outages that cannot be secured are left out"
    if options.get("max_actions") is not None:
        yield f"at most {count(options['max_actions'], 'action')}"
    if options.get("dispatch", "source") != "source":
        yield {"shared": "shared dispatch", "cost": "least-cost dispatch"}[options["dispatch"]]
    if rules:
        yield count(rules, "study rule")


def describe_area(area: Sequence[str] | Mapping[str, Any]) -> str:
    """Return how a sentence names the area that is studied, as "area 1 + 2" or "the area of zone 4"."""
    if not isinstance(area, Mapping):
        return f"area {' + '.join(area)}"
    parts = (
        f"{listing((f'{kv:g}' for kv in values), _NAMED)} kV"
        if key == "kv"
        else f"{key} {listing(values, _NAMED)}"
        for key, values in area.items()
    )
    return f"the area of {' and '.join(parts)}"


def _describe_own(limit: Mapping[str, Any]) -> str:
    ends = (f"{words} {limit[key]:g}" for key, words in _ENDS.items() if limit[key] is not None)
    return f"{limit['name']} {' and '.join(ends)} {limit['unit']}".rstrip()


def name_objective(weights: Mapping[str, float]) -> str:
    parts = []
    for name, weight in weights.items():
        words = objective_words(name)
        parts.append(words if weight == 1 else f"{weight:g} × {words}")
    return " + ".join(parts)


def objective_words(name: str) -> str:
    if isinstance(name, OwnName):
        return str(name)
    return "L-index" if name == "l_index" else name.replace("_", " ")


def _modes(asked: str, discrete: Bools, locked: Bools, details: str) -> str:
    """Say how taps or shunts move, as "discrete (3 of 5)". `discrete` has a flag for each free one."""
    if not len(discrete):
        if asked != "fixed" and not len(locked):
            return f"{asked} (there are none)"
        return "locked in the source" if asked != "fixed" and locked.all() else "fixed"
    modes = " and ".join(
        mode for mode, used in (("continuous", ~discrete), ("discrete", discrete)) if used.any()
    )
    among = f" of {len(locked)}" if len(discrete) < len(locked) else ""
    return f"{modes} ({len(discrete)}{among}{details})"


def describe_objective(result: Result) -> Iterator[str]:
    """Yield the objective before and after, unless it is just losses that another line gives."""
    if result.minimizes_losses or (result.is_solved and result.setup.area and _is_losses(result)):
        return
    before = result.base_objective_value
    point = "after" if result.is_solved else "at the reported point"
    text = f"{in_units(result, result.objective_value)} {point}"
    if before is not None:
        text += f", {in_units(result, before)} before"
        has_risen = result.objective_value > before and not is_unchanged(before, result.objective_value)
        if result.is_solved and has_risen and (broken := result.before.violations):
            text += f": it rises, but the base point breaks {count(broken, 'limit')}"
    yield text
    if len(result.objective_terms) > 1:
        yield ", ".join(
            f"{objective_words(name)} {value:.6g}" for name, value in result.objective_terms.items()
        )


def describe_l_index(result: Result) -> Iterator[str]:
    """Yield the three weakest buses, if the result has their L-indices."""
    if not result.has_l_index:
        return
    buses = result.columns["buses"]
    pairs = zip(buses["l_index"].tolist(), buses["id"].tolist(), strict=True)
    weakest = sorted((pair for pair in pairs if pair[0] >= 0), key=lambda pair: -pair[0])[:3]
    places = [f"{index:.4f} at {result.names.full('bus', id_)}" for index, id_ in weakest]
    yield ", ".join(places) or "no load bus has one"


def in_units(result: Result, value: float) -> str:
    return f"{value:.6g} {result.objective_unit}".rstrip()


def _is_losses(result: Result) -> bool:
    return result.minimizes_losses or result.setup.objective == {"area_losses": 1.0}


def saving_unit(result: Result) -> tuple[float, str]:
    """Return the factor from the objective to the unit in which savings are shown, and that unit."""
    if _is_losses(result):
        return 1000.0, "kW"
    return 1.0, f"{result.objective_unit or 'units'} of the objective"


def describe_method(result: Result) -> str:
    parameters = ", ".join(f"{name} {value}" for name, value in result.parameters.items())
    name = f"{result.method} ({parameters})" if parameters else result.method
    stop = "; stopped at the first iterate that passes" if result.stop == "first" else ""
    return f"{name}; tolerance {result.tol:g} pu on {result.base_mva:g} MVA{stop}"


def is_unchanged(before: float, after: float) -> bool:
    """Say whether two figures of losses differ only by a solve's noise, which is no saving and no cost."""
    return abs(before - after) <= _NOISE * abs(before)


def pays_for_security(result: Result) -> bool:
    """Whether the outages may have raised the losses, so that the intact grid's limits are not to blame."""
    if not (security := result._found_keys()["security"]):
        return False
    unsecured = security.unsecured_losses_mw
    return unsecured is None or not is_unchanged(unsecured, result.losses_mw)


def describe_losses(result: Result) -> str:
    losses = result.losses_mw
    base, violations, _ = result.before
    before = "the base power flow does not converge" if base is None else f"{megawatts(base)} before"
    if not result.is_solved:
        return f"{megawatts(losses)} at the reported point, which is no solution; {before}"
    if base is None:
        return f"{megawatts(losses)}; {before}"
    text = f"{megawatts(losses)} after, {before}"
    broken = count(violations, "limit")
    if is_unchanged(base, losses):
        return f"{text}: no saving"
    if losses <= base:
        return f"{text}: saves {megawatts(base - losses)}" + (
            f" ({1 - losses / base:.1%})" if base > 0 else ""
        )
    if not result.minimizes_losses:
        return f"{text}: {megawatts(losses - base)} more"
    if result.violations:
        return f"{text}: {megawatts(losses - base)} more, to break the limits less"
    if pays_for_security(result):
        return f"{text}: {megawatts(losses - base)} more, for the limits before and after outages"
    if violations:
        return f"{text}: the base point breaks {broken}, and meeting all costs {megawatts(losses - base)}"
    return f"{text}: no saving"


def describe_context(result: Result) -> Iterator[str]:
    """Yield what a reader must know before trusting the saving."""
    base, today, before = result.base_losses_mw, result.today_losses_mw, result.before.losses_mw
    # These options change the state that "before" means, which a reader who compares two runs must be told.
    least = _NOISE if result.setup.area or result.setup.max_actions is not None else _DIFFERENT
    if today is None and result.grid.enforces_q_limits:
        yield 'no power flow within the generators\' Q limits was found, so "before" ignores them'
    elif today is not None and (base is None or abs(today - base) > least * abs(base)):
        if not result.grid.enforces_q_limits:
            yield f"{megawatts(today)} before, if the generators keep their Q limits"
        elif base is not None:
            yield f"before is with the generators' Q limits; ignoring them it is {megawatts(base)}"
    if result.grid.loads.varies and result.base_load_mw is not None and before is not None:
        more = result.load_mw - result.base_load_mw
        both = more + result.losses_mw - before
        yield (
            f"the load follows the voltage, and changes by {more:+.4g} MW; load plus losses by {both:+.4g} MW"
        )
    if held := result.if_held:
        names = ", ".join(result.names.full("generator", id_) for id_ in held["generators"][:_NAMED])
        outcome = f"it is {held['status'].replace('_', ' ')}"
        if held["losses_mw"] is not None:
            outcome = f"the losses are {megawatts(held['losses_mw'])}"
            if broken := held.get("outages_broken"):
                outcome += f", with {count(broken, 'outage')} broken"
        if_held = Worded("held, as by --controllable source, ", "if that is held, ")
        yield worded(f"this moves what the net holds: {names}; ", if_held, outcome)


def _band(low: Floats, high: Floats) -> str:
    same = len(set(low)) == len(set(high)) == 1
    return f"{'' if same else 'each its own, within '}{min(low):.4g}..{max(high):.4g}"


def _steps(result: Result) -> str:
    taps = result.columns["taps"]
    if not (sizes := {f"{abs(step):.4g}" for step in taps["ratio_step"][taps["discrete"]]}):
        return ""
    if "nan" in sizes:
        steps = ", uneven steps"
    elif len(sizes) == 1:
        steps = f", step {sizes.pop()}"
    else:
        steps = ", each its own step"
    return steps + (", independent" if result.setup.independent_taps else "")


def digits(value: float) -> str:
    """Return a number to three significant digits, with no exponent on thousands."""
    return f"{float(f'{value:.3g}'):g}"


def amount(value: float) -> str:
    """Return a number to four or more digits, with no exponent however large it is."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def position_words(position: float | None) -> str | None:
    """Return a position as an operator reads it: 80.6 in a file is "between 80 and 81"."""
    if position is None:
        return None
    if abs(position - round(position)) < 0.01:
        return str(round(position)).replace("-", "−")
    return f"between {floor(position)} and {ceil(position)}".replace("-", "−")


def loss_tiles(
    before: float, after: float, unit: str, limits_broken: bool, minimized: bool, is_secured: bool
) -> tuple[Tile, Tile, Tile]:
    """Return the tiles of the losses before and after and of the saving, which may turn out to be a cost."""
    if 0 < max(before, after) < 1:
        before, after, unit = 1000 * before, 1000 * after, unit.replace("M", "k")
    spec = f",.{max(0, 5 - len(str(int(max(before, after)))))}f"
    difference = format(abs(before - after), spec)
    if is_unchanged(before, after):
        saving = Tile("Saved", "0", unit)
    elif after < before:
        share = f"{1 - after / before:.1%} of the losses" if before > 0 else ""
        saving = Tile("Saved", difference, unit, share, "good")
    elif not minimized:
        saving = Tile("Added losses", difference, unit, "the objective is not the losses alone")
    elif is_secured:
        saving = Tile("Added losses", difference, unit, "for the limits before and after outages")
    elif limits_broken:
        saving = Tile("Cost of meeting the limits", difference, unit, "today's set-points break them")
    else:
        saving = Tile("Saved", "0", unit)
    return (
        Tile("Losses before", format(before, spec), unit),
        Tile("Losses after", format(after, spec), unit),
        saving,
    )


def closing_sections(
    notes: Sequence[str], versions: Mapping[str, str] | None, keeps_q_limits: bool
) -> list[Section]:
    """Return what ends the report of a solve or of a batch. With no `versions`, it gives those in use."""
    limits = (
        "in which generators keep their reactive limits" if keeps_q_limits else "with reactive limits off"
    )
    before = f"“Before” is a power flow at the source's set-points, {limits}. Optima are local"

    def listed() -> Iterator[str]:
        yield ", ".join(f"{name} {number}" for name, number in (versions or versions_in_use()).items())

    return [
        Section("Notes", [Listing(lines=list(dict.fromkeys(notes)))], "notes"),
        Section("Versions", listed(), "facts", is_detail=True),
        Section("Terms", [before], "footer"),
    ]


def versions_in_use() -> dict[str, str]:
    import platform
    from importlib.metadata import version

    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pandapower")}
    return {"orpf": __version__, "Python": platform.python_version()} | libraries
