"""What rules do to a grid. The kinds apply in the order of `EDITS`, and each kind's rules in their own.

A saved grid carries the changes to its data: the load scale, new shunts, powers, impedances, limits and what
is in service. A branch that a rule rates loses its emergency rating there. The field becomes 0, or a net's
cells for N-1 and a network's temporary limits get the new rating.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orpf.arrays import Bools, Ints
from orpf.errors import InputError
from orpf.formulation.controls.kinds import SHUNTS
from orpf.formulation.rules.areas import area_rules, unpinned, with_areas
from orpf.formulation.rules.keys import AREA_KEYS, DEFAULT_BAND, EDITS, FREEDOM, Rule
from orpf.formulation.rules.selectors import Selector
from orpf.grid.checks import supplied_part
from orpf.grid.curves import Curve
from orpf.grid.dc_links import with_named_lines_stopped
from orpf.grid.elements import Elements
from orpf.grid.generators import Generators
from orpf.grid.grid import Edits, Grid, Shunts
from orpf.grid.keys import shared_anew, steering
from orpf.grid.outages import stop_generators
from orpf.grid.tables import join, label, listing, numbered, table
from orpf.grid.topology import keep_branches, with_spare_taps

TABLES = {"bus": "buses", "generator": "generators", "branch": "branches", "tap": "taps", "shunt": "shunts"}
_POWERS = {"p_mw": "p_pu", "q_mvar": "q_pu", "qmin_mvar": "qmin_pu", "qmax_mvar": "qmax_pu"}


def apply_rules(grid: Grid, rules: Sequence[Rule], load_scale: float, stepped: bool) -> Grid:
    """Return the grid with its load scaled and the rules applied, and with a record of the changes.

    With `stepped`, a new shunt that has only a range is discrete: off, or at an end of it.
    """
    if not rules and load_scale == 1:
        return grid
    editor = _Editor(grid.with_load_scale(load_scale), stepped)
    for kind in EDITS:
        if own := [rule for rule in rules if rule.kind == kind]:
            getattr(editor, kind)(own)
    return replace(editor.grid, edits=Edits(grid, load_scale != 1, dict(editor.changed)))


def selector(grid: Grid, kind: str) -> Selector:
    elements, branches = getattr(grid, TABLES[kind]), grid.branches
    if kind in ("branch", "tap"):
        rows = elements.branch if kind == "tap" else slice(None)
        return Selector(grid, kind, elements, branches.from_bus[rows], branches.to_bus[rows])
    return Selector(grid, kind, elements, np.arange(len(elements)) if kind == "bus" else elements.bus)


class _Editor:
    """Applies rules to a grid, with a method named after each kind, and records what data changed."""

    def __init__(self, grid: Grid, stepped: bool) -> None:
        self.grid, self._stepped = grid, stepped
        self.changed: dict[tuple[str, str], list[Any]] = defaultdict(list)

    def generator(self, rules: list[Rule]) -> None:
        chosen, mva = self._select(rules), self.grid.base_mva
        areas, given_units = area_rules(chosen), self.grid.generators
        shaped = np.array(list(areas), np.int64)
        self.grid = replace(self.grid, generators=unpinned(self.grid.generators, shaped))
        for rule, rows in chosen:
            given, generators = rule.content, self.grid.generators
            regulates = generators.holds_voltage
            narrow = _without_q_range(generators)
            for key, bad, cause in (
                ("p_mw", generators.is_slack, "it is a slack, whose P follows from the others"),
                ("vm_pu", ~regulates, "it holds no voltage; its set-point is q_mvar"),
                ("q_mvar", regulates & ~narrow, "it holds a voltage; its set-point is vm_pu"),
                ("q_mvar", narrow & (generators.q_exponent > 0), "it is a fixed susceptance"),
            ):
                if key in given:
                    _refuse(rule, "generator", generators, rows[bad[rows]], f"{key} is not for it: {cause}")
            self._set_powers(rows, {key: value / mva for key, value in given.items() if key in _POWERS})
            if "vm_pu" in given:  # a bus has one set-point
                same_bus = regulates & np.isin(generators.target, generators.target[rows])
                self._set("generators", same_bus, vm_pu=given["vm_pu"])
            if "control" in given:
                mode = given["control"]
                self._set("generators", rows, held=mode != "continuous", as_today=mode == "today")
            elif given.keys() & AREA_KEYS:
                self._set("generators", rows[~regulates[rows]], held=False)
        if self.grid.enforces_q_limits:  # a unit with no range of Q has no voltage to keep
            self._set("generators", _without_q_range(self.grid.generators), held=False)
        generators = self.grid.generators
        low, high = mva * generators.qmin_pu, mva * generators.qmax_pu
        _check_crossing(chosen, generators, ("qmin_mvar", "qmax_mvar"), low, high)
        if areas:
            self.grid = replace(self.grid, generators=with_areas(generators, areas, mva))
            for column in ("qmin_pu", "qmax_pu"):
                self.changed["generators", column] += generators.id[shaped].tolist()
        self.grid = replace(self.grid, generators=shared_anew(given_units, self.grid.generators))
        if (out := self._switched_off(chosen)).any():
            stopped = stop_generators(with_named_lines_stopped(self.grid, out), out)
            self._keep_supplied_part(chosen, replace(stopped, generators=stopped.generators.take(~out)))

    def _set_powers(self, rows: Ints, given: dict[str, float]) -> None:
        """Set a generator rule's powers and Q limits, which `given` has per unit."""
        before = self.grid.generators
        low, high = given.get("qmin_mvar"), given.get("qmax_mvar")
        for key, value in given.items():
            self._set_and_record("generators", rows, **{_POWERS[key]: value})
        if given.keys() - {"p_mw"}:
            self._set("generators", rows, q_per_p=np.nan)
        if low is not None and high is not None:
            self._set("generators", rows, capability=None)
        elif low is not None or high is not None:
            areas = [area and area.with_limits(low, high) for area in before.capability[rows]]
            self._set("generators", rows, capability=areas)
        elif "q_mvar" in given:
            fixed = rows[((before.qmin_pu == before.qmax_pu) & ~before.has_capability)[rows]]
            limits = dict.fromkeys(("qmin_pu", "qmax_pu"), given["q_mvar"])
            self._set("generators", fixed, **limits)
            self._set_and_record("generators", fixed[before.holds_voltage[fixed]], **limits)
        units = self.grid.generators
        self.grid = replace(self.grid, generators=units.with_powers(units.p_pu))

    def branch(self, rules: list[Rule]) -> None:
        chosen = self._select(rules)
        for rule, rows in chosen:
            given, branches = rule.content, self.grid.branches
            if "rating_mva" in given:  # the ends keep their proportion, as a transformer's two currents do
                ends = np.array([branches.from_rating_pu[rows], branches.to_rating_pu[rows]])
                ends[:, np.isinf(ends).all(axis=0)] = 1.0
                ends *= given["rating_mva"] / self.grid.base_mva / ends.min(axis=0)
                self._set_and_record("branches", rows, from_rating_pu=ends[0], to_rating_pu=ends[1])
                # The source's emergency rating went with the old rating, so the new one holds throughout.
                self._set_and_record("branches", rows, from_emergency_pu=np.nan, to_emergency_pu=np.nan)
            for name in ("impedance_pu", "reverse_impedance_pu") if given.keys() & {"r_pu", "x_pu"} else ():
                old = getattr(branches, name)[rows]
                new = np.zeros(len(rows)) + given.get("r_pu", old.real) + 1j * given.get("x_pu", old.imag)
                _refuse(rule, "branch", branches, rows[np.abs(new) < 1e-15], "it would have no impedance")
                self._set_and_record("branches", rows, **{name: new})
        if (out := self._switched_off(chosen)).any():
            self._keep_supplied_part(chosen, keep_branches(self.grid, ~out))

    def tap(self, rules: list[Rule]) -> None:
        offered, spare = self.grid.taps.branch, self.grid.spare_taps
        every = with_spare_taps(self.grid)
        choose, usual = selector(every, "tap"), np.isin(every.taps.branch, offered)
        named = [every.taps.branch[choose.select(rule, usual)] for rule in rules]
        self.grid = with_spare_taps(self.grid, np.isin(spare.branch, np.concatenate(named)))
        chosen = [
            (rule, np.flatnonzero(np.isin(self.grid.taps.branch, branches)))
            for rule, branches in zip(rules, named, strict=True)
        ]
        for rule, rows in chosen:
            given, ratios = rule.content, self.grid.tap_ratios
            if "control" in given:
                self._set("taps", rows, **FREEDOM[given["control"]])
            tabled = rows[self.grid.taps.whole_steps[rows] & bool(given.keys() & {"step", "ratios", "ratio"})]
            _refuse(rule, "tap", self.grid.taps, tabled, "its ratios come from the source's table")
            if "step" in given:
                self._set("taps", rows, step=given["step"], position=np.nan, uneven=None)
            if "ratios" in given:
                self._set("taps", rows, step=np.nan, uneven=Curve.counting(given["ratios"]))
            if ends := given.get("range") or given.get("ratios"):
                self._set("taps", rows, min_ratio=min(ends), max_ratio=max(ends))
            ratios[rows] = given.get("ratio", ratios[rows])
            if given.keys() & {"ratio", "ratios"}:
                self.grid = self.grid.with_tap_ratios(ratios)
        self._note_idle(chosen, ("range", "ratios"), ("step", "ratios"))

    def shunt(self, rules: list[Rule]) -> None:
        chosen = self._select(rules)
        for rule, rows in chosen:
            self._set_shunt_sizes(rule, rows)
            if rule.content.keys() & {"q_mvar", "range_mvar", "steps_mvar"}:
                self.changed["shunts", "full_pu"] += self.grid.shunts.id[rows].tolist()
        self._note_idle(chosen, ("range_mvar", "steps_mvar"), ("steps_mvar",))
        self._check_steps(chosen)
        self.grid = replace(self.grid, shunts=self.grid.shunts.take(~self._switched_off(chosen)))

    def new_shunt(self, rules: list[Rule]) -> None:
        choose, chosen = selector(self.grid, "bus"), []
        for rule in rules:
            given, grid, bus = rule.content, self.grid, choose.select(rule)
            sizes = given.get("steps_mvar") or given["range_mvar"]
            full = 1j * max(sizes, key=lambda size: (abs(size), size)) / grid.base_mva
            discrete = "steps_mvar" in given or self._stepped
            added = table(
                Shunts,
                _new_ids(grid, bus),
                "new shunt",
                bus=bus,
                full_pu=full,
                fraction=0,
                steps=1,
                free=True,
                discrete=discrete,
                is_new=True,
            )
            self.grid = replace(grid, shunts=join(grid.shunts, added))
            chosen.append((rule, rows := len(grid.shunts) + np.arange(len(bus))))
            self._set_shunt_sizes(rule, rows)
            if "steps_mvar" not in given and self.grid.shunts.discrete[rows].all():
                ends = [*sizes, np.clip(0, *sizes)]
                self._set("shunts", rows, uneven=Curve.counting(np.array(ends) / (grid.base_mva * full.imag)))
        self._check_steps(chosen)

    def bus(self, rules: list[Rule]) -> None:
        chosen = self._select(rules)
        for rule, rows in chosen:
            for key in rule.content.keys() & {"vmin", "vmax"}:
                self._set_and_record("buses", rows, **{f"{key}_pu": rule.content[key]})
                # The emergency band stretches to a wider limit later, and a saved grid must carry that.
                self.changed["buses", f"emergency_{key}_pu"] += self.grid.buses.id[rows].tolist()
            if "target" in rule.content:
                if self.grid.regulated[rows].all():
                    raise rule.error("target is for buses with no regulating generator, and it selects none")
                self._set("buses", rows, target_vm_pu=rule.content["target"])
        buses = self.grid.buses
        low, high = (
            np.where(np.isnan(own), usual, own)
            for own, usual in zip((buses.vmin_pu, buses.vmax_pu), DEFAULT_BAND, strict=True)
        )
        _check_crossing(chosen, buses, ("vmin", "vmax"), low, high)

    def _select(self, rules: list[Rule]) -> list[tuple[Rule, Ints]]:
        choose = selector(self.grid, rules[0].kind)
        return [(rule, choose.select(rule)) for rule in rules]

    def _set(self, name: str, rows: Ints | Bools, **values: Any) -> None:
        self.grid = replace(self.grid, **{name: getattr(self.grid, name).with_values(rows, **values)})

    def _set_and_record(self, name: str, rows: Ints, **values: Any) -> None:
        """Set values, and record the change so that a saved grid carries it."""
        self._set(name, rows, **values)
        for column in values:
            self.changed[name, column] += getattr(self.grid, name).id[rows].tolist()

    def _switched_off(self, chosen: list[tuple[Rule, Ints]]) -> Bools:
        """Mark the elements that the rules take out of service."""
        name = TABLES[chosen[0][0].kind]
        out = np.zeros(len(getattr(self.grid, name)), bool)
        for rule, rows in chosen:
            if "in_service" in rule.content:
                out[rows] = not rule.content["in_service"]
                self.changed[name, "in_service"] += getattr(self.grid, name).id[rows].tolist()
        return out

    def _keep_supplied_part(self, chosen: list[tuple[Rule, Ints]], grid: Grid) -> None:
        """Drop the islands that have no slack. An error names the last rule that sets `in_service`."""
        try:
            self.grid = supplied_part(with_named_lines_stopped(grid))
        except InputError as error:
            raise [rule for rule, _ in chosen if "in_service" in rule.content][-1].error(error) from None

    def _set_shunt_sizes(self, rule: Rule, rows: Ints) -> None:
        given = rule.content
        if "control" in given:
            self._set("shunts", rows, **FREEDOM[given["control"]])
        full = self.grid.base_mva * self.grid.shunts.full_pu.imag[rows]
        if "q_mvar" in given:
            self._set("shunts", rows, fraction=given["q_mvar"] / full)
        if "steps_mvar" in given:
            steps = [Curve.counting(np.array(given["steps_mvar"]) / size + 0.0) for size in full]
            self._set("shunts", rows, uneven=steps)
        if sizes := given.get("range_mvar") or given.get("steps_mvar"):
            ends = np.outer(sizes, 1 / full) + 0.0
            self._set("shunts", rows, min_fraction=ends.min(axis=0), max_fraction=ends.max(axis=0))

    def _check_steps(self, chosen: list[tuple[Rule, Ints]]) -> None:
        shunts = self.grid.shunts
        lowest, highest = SHUNTS.steps(self.grid).within(shunts.min_fraction, shunts.max_fraction)
        stepless = shunts.discrete & (lowest > highest)
        for rule, rows in reversed(chosen):
            _refuse(rule, "shunt", shunts, rows[stepless[rows]], "none of its steps is in its range")

    def _note_idle(
        self, chosen: list[tuple[Rule, Ints]], ranges: Sequence[str], steps: Sequence[str]
    ) -> None:
        """Note each range or step that a rule gives in vain, as the control is fixed or continuous."""
        elements = getattr(self.grid, TABLES[chosen[0][0].kind])
        for rule, rows in chosen:
            for keys, idle, state in (
                ((*ranges, *steps), ~elements.free, "its control is fixed"),
                (steps, elements.free & ~elements.discrete, "its control is continuous"),
            ):
                if (key := next((key for key in keys if key in rule.content), None)) and idle[rows].any():
                    ids = listing(elements.id[rows[idle[rows]]])
                    self.grid = self.grid.noting(f"{rule.where}: {key} is not in force for {ids}: {state}")


def _without_q_range(units: Generators) -> Bools:
    """Mark the units that are set to regulate, but have no range of Q and so hold no voltage."""
    return units.regulates & ~steering(units) & ~units.is_slack


def _refuse(rule: Rule, kind: str, elements: Elements, rows: Ints, cause: str) -> None:
    if len(rows):
        raise rule.error(f"{label(kind, elements.id[rows[0]])}: {cause}")


def _check_crossing(
    chosen: list[tuple[Rule, Ints]], elements: Elements, keys: tuple[str, str], low: Any, high: Any
) -> None:
    """Refuse limits that cross once all rules have applied. The last rule to set either is to blame."""
    crossed = (low > high) | (low == np.inf) | (high == -np.inf)
    for rule, rows in reversed(chosen):
        for row in rows[crossed[rows]][:1] if rule.content.keys() & keys else ():
            cause = f"{keys[0]} {low[row]:g} is above {keys[1]} {high[row]:g}"
            _refuse(rule, rule.kind, elements, np.array([row]), cause)


def _new_ids(grid: Grid, bus: Ints) -> Any:
    """Return ids for new shunts: by bus, as 9 and "9/2", or "new shunt 9" in a net, whose ids are indices."""
    taken, numbers = grid.shunts.id.astype(str).tolist(), grid.buses.id[bus]
    prefix = "new shunt " if " " in str(grid.generators.id[0]) else ""
    stems = [*(id_.partition("/")[0] for id_ in taken), *(f"{prefix}{number}" for number in numbers)]
    ids = numbered(stems)[len(taken) :]
    return numbers if (ids == numbers.astype(str)).all() else ids
