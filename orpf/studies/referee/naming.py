"""From the names and numbers of a table to a vector of settings."""

import re
from collections.abc import Sequence

import numpy as np

from orpf.arrays import Floats
from orpf.cases.profiles.elements import Directory
from orpf.cases.profiles.settings import Setting
from orpf.cases.profiles.sheet import words
from orpf.cases.tables import label, listing
from orpf.errors import InputError
from orpf.formulation.controls.vector import Knobs

_QUANTITY = re.compile(r"(.+?)(?: (vm pu|vm kv|q mvar|ratio|position|step))?(?: (p ?u|mvar|kv))*")
_AT_BUS = re.compile(r"([vu](?: ?g| ?gen)?|q(?: ?(?:c|sh|s|comp|g))?|b(?: ?sh)?) ?(?:bus )?(\d+)")
_TAP = re.compile(r"(?:t|tp|tap|tr|tk) ?(\d+)(?: (\d+))?(?: (\d+))?")
_SAME = 1e-6


class Naming:
    """Beside our own names it knows the papers': V2 and Qc10 by their bus, and T6-9 by its two."""

    def __init__(self, knobs: Knobs) -> None:
        self._knobs, self._controls, self._grid = knobs, knobs.controls, knobs.controls.grid
        self._directory = Directory(
            {kind: getattr(self._grid, f"{kind}s") for kind in ("generator", "tap", "shunt")}
        )
        self._knob_of = dict(zip(knobs.members.tolist(), knobs.knob.tolist(), strict=True))

    def values(self, settings: Sequence[Setting]) -> tuple[Floats, list[int]]:
        """As `Knobs` has them, and the knobs that no setting named."""
        values = self._knobs.today.copy()
        named: dict[int, str] = {}
        for setting in settings:
            try:
                if (found := self._one(setting)) is None:
                    continue
                knob, value = found
                if knob in named and abs(values[knob] - value) > _SAME:
                    raise InputError(
                        f"{setting.name} disagrees with {named[knob]}, which sets the same control"
                    )
            except InputError as error:
                raise InputError(f"{setting.where}: {error}") from None
            values[knob], named[knob] = values[knob] if knob in named else value, setting.name
        return values, [knob for knob in range(len(values)) if knob not in named]

    def _one(self, setting: Setting) -> tuple[int, float] | None:
        grid, controls = self._grid, self._controls
        parts = _QUANTITY.fullmatch(words(setting.name))
        assert parts
        kind, row, quantity = self._find(parts[1], setting.name)
        quantity, unit, value = parts[2] or quantity, (parts[3] or "").replace(" ", ""), setting.value
        control, units = getattr(controls, f"{kind}s").start + row, grid.generators
        if kind == "generator":
            regulates = units.regulates[row] or units.is_slack[row]
            if quantity and quantity.startswith("vm") != regulates:
                if setting.is_exported:
                    return None
                raise InputError(
                    f"{setting.name}: {controls.name(control)} is set by its "
                    f"{'voltage' if regulates else 'Q'}"
                )
            kv = grid.buses.base_kv[units.target[row]] if "kv" in (unit, quantity[3:]) else 1.0
            value /= kv if regulates else 1.0 if unit == "pu" else grid.base_mva
        elif quantity in ("position", "step"):
            curve, taps = controls.uneven[control], grid.taps
            if curve:
                value = float(np.interp(value, curve.y, curve.x))
            else:
                value = (
                    controls.today[control] + (value - taps.position[row]) * taps.step[row]
                    if kind == "tap"
                    else value / grid.shunts.steps[row]
                )
        elif kind == "shunt":
            value /= grid.shunts.full_pu.imag[row] * (1.0 if unit == "pu" else grid.base_mva)
        is_per_unit = kind == "tap" or (kind == "generator" and regulates)
        if not np.isfinite(value) or (is_per_unit and not 0 < value < 2):
            raise InputError(
                f"{setting.name} is {setting.value:g}, which is no "
                f"{'value per unit' if is_per_unit else 'setting of it'}"
            )
        if control in self._knob_of:
            return self._knob_of[control], value
        if abs(value - controls.today[control]) <= 1e-4 or (
            setting.is_exported and kind == "generator" and not regulates
        ):
            return None
        remedy = (
            "the study holds it"
            if kind == "generator"
            else f"free it with --{kind}s continuous, or in a study"
        )
        raise InputError(f"{setting.name} moves {controls.name(control)}, which is no control here: {remedy}")

    def _find(self, key: str, name: str) -> tuple[str, int, str]:
        """The kind, the row, and the quantity if the name implies one."""
        grid, ids = self._grid, self._grid.buses.id
        if found := _AT_BUS.fullmatch(key):
            kind = "generator" if found[1][0] in "vu" or found[1][-1] == "g" else "shunt"
            table, quantity = getattr(grid, f"{kind}s"), "vm pu" if found[1][0] in "vu" else "q mvar"
            rows = np.flatnonzero(ids[table.bus] == int(found[2]))
            if kind == "generator":
                rows = rows[table.holds_voltage[rows] == (quantity == "vm pu")][
                    : 1 if quantity == "vm pu" else None
                ]
            if len(rows) == 1:
                return kind, int(rows[0]), quantity
            cause = (
                f"could be {listing(label(kind, id_) for id_ in table.id[rows])}"
                if len(rows)
                else f"needs such a {kind} at bus {found[2]}, and there is none"
            )
            raise InputError(f"{name} {cause}")
        try:
            return (*self._directory.find(key), "")
        except InputError:
            if not (found := _TAP.fullmatch(key)):
                raise
        branch = grid.taps.branch
        ends = np.sort([ids[grid.branches.from_bus[branch]], ids[grid.branches.to_bus[branch]]], axis=0).T
        if found[2]:
            rows = np.flatnonzero((ends == sorted(map(int, found.group(1, 2)))).all(axis=1))[
                int(found[3] or 1) - 1 :
            ]
        else:
            rows = np.flatnonzero(grid.taps.id.astype(str) == found[1])
        if not len(rows):
            raise InputError(
                f"{name} is no tap of this grid; name one by its buses, as in "
                f"{listing(f'T{a}-{b}' for a, b in ends) or 'T6-9'}"
            )
        return "tap", int(rows[0]), ""
