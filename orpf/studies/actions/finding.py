"""The few actions that lead from today's state to the answer."""

from collections.abc import Iterator
from math import isfinite
from typing import Any, NamedTuple

import numpy as np

from orpf.formulation.controls.kinds import further_kinds
from orpf.reports.sections import AFTER, ALERT, Chart, Item, Listing, Section, Sheet
from orpf.reports.tables.table import Column
from orpf.studies.results.naming import figure_of, named_records
from orpf.studies.results.phrases import count, position_words
from orpf.studies.results.result import Result
from orpf.wording import Worded, worded

_UNITS = {"vm_pu": "pu", "q_mvar": "Mvar"}
_SHOWN = 8  # generators in the terminal


class Action(NamedTuple):
    element: str
    id: int | str
    quantity: str  # vm_pu, q_mvar or ratio
    before: float
    to: float
    together_with: tuple[int | str, ...]  # generators that hold the same bus, or parallel taps
    position: float | None  # the new tap position or shunt step, of a discrete control
    losses_mw: float | None = None  # after this action and those before it, if there is a power flow
    objective_value: float | None = None
    violations: int | None = None
    worst_violation_pu: float | None = None

    def as_json(self) -> dict[str, Any]:
        return {"from" if key == "before" else key: value for key, value in self._asdict().items()}


class Stage(NamedTuple):
    """The best state that was found with this number of actions."""

    actions: int
    losses_mw: float
    objective_value: float
    violations: int | None  # None, with infinite figures, if there is no power flow


class Actions(NamedTuple):
    """`--max-actions` adds two keys.

    Keys:
        actions: The actions in their order. Each has `element`, `id`, `quantity` (`vm_pu`, `q_mvar` or
            `ratio`), `from`, `to`, the ids that move `together_with` it, and a discrete control's new
            `position`. `losses_mw`, `objective_value`, `violations` and `worst_violation_pu` describe the
            state after it.
        saving_curve: The best `losses_mw`, `objective_value` and `violations` found with each number of
            `actions`. The report plots it.
    """

    steps: tuple[Action, ...]  # in the order in which to apply them
    curve: tuple[Stage, ...]  # it begins with today's state

    def json_keys(self) -> dict[str, Any]:
        return {"actions": [action.as_json() for action in self.steps], "saving_curve": self.curve}

    def sections(self, result: Result) -> Iterator[Section]:
        if result.setup.dispatch != "source" and (result.is_solved or self.steps):
            yield Section("Dispatch", [_start(result, self.steps)])
        yield Section("Actions", self._items(result))

    def _items(self, result: Result) -> Iterator[Item]:
        broken = self.curve[0].violations
        start = "today's state" if result.setup.dispatch == "source" else "the new dispatch"
        today = f"{start} {'has no power flow' if broken is None else 'breaks ' + count(broken, 'limit')}"
        if broken is not None and result.overloads and not result.setup.flow_limits:
            today += ", ratings aside"
        yield (
            worded(today, Worded("; in this order, with the state after each:"))
            if self.steps
            else f"none; {today}"
        )
        rows = [_row(result, number, action) for number, action in enumerate(self.steps, 1)]
        yield _listing(result, rows)
        yield _sheet(result, rows)
        if curve := [each for each in self.curve if each.violations is not None]:
            title, up = "The best saving found with each number of actions", f"Saving{_unit(result)}"
            yield Chart(title, "Actions", up, lambda axes: _draw_savings(axes, curve))


def _start(result: Result, steps: tuple[Action, ...]) -> Listing:
    """Return the generators' active powers and set-points after a dispatch, from which the actions start."""
    moved = (each for each in steps if each.element == "generator")
    before = {id_: each.before for each in moved for id_ in (each.id, *each.together_with)}
    rows = []
    for row in named_records(result, "generator"):
        key, idle = ("vm_pu", "q_mvar") if row["regulates"] else ("q_mvar", "vm_pu")
        rows.append(row | {key: before.get(row["id"], row[key]), idle: None})
    columns = (
        Column("id", "Generator"),
        Column("name", "Name"),
        Column("bus", "Bus"),
        Column("base_p_mw", "P now (MW)", "z.3f"),
        Column("p_mw", "Set P (MW)", "z.3f"),
        Column("vm_pu", "Set V (pu)", ".4f"),
        Column("q_mvar", "Set Q (Mvar)", "z.3f"),
    )
    return Listing(columns, rows, "The new dispatch", "Set every row before any action.", most=_SHOWN)


def _row(result: Result, number: int, action: Action) -> dict[str, Any]:
    """Return an action with its control's name, and in kV or from today's position where it has those."""
    element, id_ = action.element, action.id
    row = action.as_json() | result.names.cells(element, id_)
    row |= {"number": number, "together_with": ", ".join(map(str, action.together_with))}
    units = _UNITS | {kind.quantity: kind.unit for kind in further_kinds() if kind.element == element}
    row["unit"] = units.get(action.quantity, action.quantity)
    if action.quantity == "vm_pu" and isfinite(kv := figure_of(result, element, id_, "vm_kv")):
        base_kv = kv / figure_of(result, element, id_, "vm_pu")
        row |= {"from_kv": base_kv * action.before, "to_kv": base_kv * action.to}
    if action.position is not None:
        today = figure_of(result, element, id_, "base_step" if element == "shunt" else "base_position")
        row["from_position"] = round(today, 2) + 0.0
    return row


def _listing(result: Result, rows: list[dict[str, Any]]) -> Listing:
    def readable(row: dict[str, Any]) -> dict[str, Any]:
        spec = ".2f" if row["quantity"] == "q_mvar" else ".4f"
        others = f" (with {row['together_with']})" if row["together_with"] else ""
        return row | {
            "control": result.names.full(row["element"], row["id"]) + others,
            "change": f"{row['from']:{spec}} to {row['to']:{spec}} {row['unit']}".removesuffix(" ratio"),
            "from_position": position_words(row.get("from_position")),
        }

    columns = (
        Column("number", "No.", "d"),
        Column("control", "Control"),
        Column("change", "Change", "s"),
        Column("to_kv", "To (kV)", "#.5g", minor=True),
        Column("from_position", "Position now", "s", minor=True),
        Column("position", "Position", "z.0f"),
        *([] if result.minimizes_losses else [Column("objective_value", "Objective", ".5g")]),
        Column("losses_mw", "Losses (MW)", "#.7g"),
        Column("violations", "Limits broken", "d"),
    )
    remark = "Apply them in this order. Each row gives the state after it."
    return Listing(columns, [readable(row) for row in rows], remark=remark, has_sheet=True, folds=False)


def _sheet(result: Result, rows: list[dict[str, Any]]) -> Sheet:
    """Return the actions as data. `orpf check` reads them back by the keys element, id, quantity and to."""
    columns = [
        Column("number", "No.", "d"),
        Column("element", "Kind"),
        Column("id", "Id in the grid"),
        Column("name", "Name"),
        Column("location", "Where"),
    ]
    if any(row["together_with"] for row in rows):
        columns.append(Column("together_with", "Together with"))
    columns += [
        Column("quantity", "Quantity"),
        Column("from", "From", ".4f"),
        Column("to", "To", ".4f"),
        Column("unit", "Unit"),
    ]
    if any("to_kv" in row for row in rows):
        columns += [Column("from_kv", "From (kV)", ".2f"), Column("to_kv", "To (kV)", ".2f")]
    if any(row["position"] is not None for row in rows):
        columns += [Column("from_position", "From position", "g"), Column("position", "To position", "g")]
    if not result.minimizes_losses:
        columns.append(Column("objective_value", f"Objective after{_unit(result)}", "g"))
    columns += [Column("losses_mw", "Losses after (MW)", ".4f"), Column("violations", "Limits broken", "d")]
    return Sheet.of("actions", columns, rows, "gives the state after each action")


def _unit(result: Result) -> str:
    return f" ({result.objective_unit})" if result.objective_unit else ""


def _draw_savings(axes: Any, curve: list[Stage]) -> None:
    savings = curve[0].objective_value - np.array([stage.objective_value for stage in curve])
    numbers, broken = np.array([(stage.actions, bool(stage.violations)) for stage in curve]).T
    axes.plot(numbers, savings, color=AFTER, marker="o", markersize=4, label="within limits")
    if len(rows := np.flatnonzero(broken)):
        axes.plot(numbers[rows], savings[rows], "o", color=ALERT, markersize=5, label="limits still broken")
