"""Many scenarios of one grid, as a batch folder holds them."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import fsum
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from orpf.errors import InputError
from orpf.grid.soft_limits import per_unit
from orpf.reports.records import json_ready

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT_VERSION = 1  # of a batch folder
FILES = "manifest.json", "results.csv", "setpoints.csv", "findings.jsonl"
MANIFEST, RESULTS, SETPOINTS, FINDINGS = FILES
ANSWERED = ("optimal", "best_effort", "feasible")  # the statuses of rows with set-points to apply
STATUSES = (*ANSWERED, "infeasible", "not_converged", "islanded")


class Row(NamedTuple):
    """`results.csv` has a line for each scenario. A resumed folder keeps the columns that it was begun with,
    and so may lack some.

    Keys:
        scenario: The label, the time, the row's number from 1, or the element that is out. No two are the
            same. A name that a spreadsheet would run as a formula has an apostrophe before it, which
            `results` in Python leaves out.
        status, message: `optimal` (with `--hold`, `feasible`), `best_effort`, `infeasible`, `not_converged`
            or `islanded`; and the reason if not optimal, or what a limit cut short.
        stopped: `time_limit` or `max_iterations`, if that limit cut the row's work short. An `optimal` row is
            then verified, but a better answer may exist.
        losses_mw, objective_value, voltage_deviation_pu: Those of the optimum, or of held set-points.
        base_losses_mw, base_violations: The losses of a plain power flow of this scenario at the source's
            set-points, and the number of limits that it breaks. They are empty if it does not converge.
        today_losses_mw, today_violations: The same with Q limits kept, if the grid keeps them. The summary
            and the report then compare with these.
        iterations, start: The iterations of the `warm` and the `cold` attempt together, and which came last.
        worst_violation, worst_unit, worst_element, worst_limit: The largest violation, compared in per unit.
            It is 0 if there is none.
        worst_location: The bus of that element if it is a generator, or its name if it is a bus.
        violations, min_vm_pu, max_vm_pu, max_loading_percent: Those of the optimum, the least-violation point
            or the last point.
        load_mw, hours, location: The total load with any storage, a step's length, and an outage's buses and
            name.
        lost_load_mw, lost_generation_mw, remainder: What an islanding outage cuts off, and the status of the
            rest, which the other figures describe.
        security, outages_secure, outages_broken, outages_unchecked: With `--secure`, the verdict (`secure`,
            `broken` or `unchecked`), and the counts behind it.
        actions: The number of actions with `--max-actions`.
        dispatch_cost: The cost per hour with `--dispatch`, which also adds `p_mw` to the set-points.
        slack_warning, slack_excess_mw: Whether a slack ends outside its active limits, and by how much.
        slack_q_mvar, base_slack_q_mvar: The Q drawn from the slacks, after and before.
        slack_q_min_mvar, slack_q_max_mvar, q_min_losses_mw, q_max_losses_mw: With `--q-range`, the range of
            that Q, and the losses at its ends.
        curtailment_mw, curtailment_at: The least cut in active power that would clear an overload, and where.
        area_losses_mw, today_area_losses_mw, breaches_outside: With `--area`, its losses after and before,
            and the number of the neighbours' limits that today's set-points break.
        load_margin, today_load_margin, weakest_bus: With `--margin`, the margin after and before, and the bus
            whose voltage falls furthest.
        outage_load_margin, today_outage_load_margin, margin_outage: With `--secure` too, the least margins
            after an outage, and which outage that is.
        day: With `--max-moves`, the day from 1.
        unlimited_losses_mw, unlimited_objective_value: With `--max-moves` or `--shared`, those of the row's
            own optimum, with continuous controls that move freely.
        probability: The row's probability, if the profile gives one or `--shared` works it out.
    """

    scenario: str
    status: str
    losses_mw: float | None = None
    base_losses_mw: float | None = None
    iterations: int = 0
    worst_violation: float | None = None
    worst_unit: str = ""
    worst_element: str = ""
    worst_limit: str = ""
    violations: int | None = None
    base_violations: int | None = None
    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    max_loading_percent: float | None = None
    load_mw: float | None = None
    lost_load_mw: float | None = None
    hours: float | None = None
    start: str = ""
    location: str = ""
    message: str = ""
    # Columns are only ever added, here at the end. A folder keeps those that it was begun with.
    objective_value: float | None = None
    voltage_deviation_pu: float | None = None
    today_losses_mw: float | None = None
    today_violations: int | None = None
    worst_location: str = ""
    day: int | None = None
    unlimited_losses_mw: float | None = None
    security: str = ""
    outages_secure: int | None = None
    outages_broken: int | None = None
    outages_unchecked: int | None = None
    actions: int | None = None
    slack_warning: str = ""
    dispatch_cost: float | None = None
    lost_generation_mw: float | None = None
    remainder: str = ""
    probability: float | None = None
    unlimited_objective_value: float | None = None
    slack_q_mvar: float | None = None
    base_slack_q_mvar: float | None = None
    slack_q_min_mvar: float | None = None
    slack_q_max_mvar: float | None = None
    q_min_losses_mw: float | None = None
    q_max_losses_mw: float | None = None
    curtailment_mw: float | None = None
    curtailment_at: str = ""
    stopped: str = ""
    area_losses_mw: float | None = None
    today_area_losses_mw: float | None = None
    breaches_outside: int | None = None
    load_margin: float | None = None
    today_load_margin: float | None = None
    weakest_bus: str = ""
    outage_load_margin: float | None = None
    today_outage_load_margin: float | None = None
    margin_outage: str = ""
    slack_excess_mw: float | None = None


class Energy(NamedTuple):
    """Totals over the steps that have both an optimum and a base power flow."""

    hours: float
    losses_mwh: float
    base_losses_mwh: float

    @property
    def saved_mwh(self) -> float:
        return self.base_losses_mwh - self.losses_mwh


class Expected(NamedTuple):
    """Means over the rows that have figures, by their probabilities or else by their hours."""

    probability: float  # the weight of those rows, which is below 1 if others are unsolved
    losses_mw: float
    objective_value: float
    voltage_deviation_pu: float
    base_losses_mw: float | None  # None unless each of those rows has it
    unlimited_losses_mw: float | None
    unlimited_objective_value: float | None
    dispatch_cost: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    """`orpf batch --json` prints the folder's `manifest.json` and the totals below. The manifest has
    `format_version` (1), the options, the study, the input `files`, digests of what was read, the
    `limits_used` after outages, notes and package versions. In Python, `results` and `setpoints` are
    DataFrames indexed by scenario.

    Keys:
        folder: Where the batch is stored, or `null`.
        counts, unsolved: The number of rows of each status, and the rows that have no solution.
        stopped: The number of rows that each limit cut short.
        energy: Of a profile: `hours`, `losses_mwh`, `base_losses_mwh` and `saved_mwh`, over the rows that
            have losses both before and after.
        profile: How the table was understood: its `rows`, the labels `first` and `last`, the total `hours`,
            the least and the most `step_hours` and `load_mw`, and `has_probabilities`.
        expected: With probabilities or `--shared`: the means `losses_mw`, `objective_value`,
            `voltage_deviation_pu`, `base_losses_mw`, `unlimited_losses_mw`, `unlimited_objective_value` and
            `dispatch_cost`, and the `probability` of the rows that they cover.
        cost_of_sharing, cost_of_sharing_mw: What `--shared` costs in the expected objective, and in the
            expected losses.
        shared_settings: Each shared value, by its column in `setpoints.csv`.
        new_shunts, installed_mvar: With `--shared sizes`, the rows of `new_shunts.csv`, and their sum.
        switching: The rows of the switching list.
        findings: Under each scenario that has a finding, the keys that it has in the JSON of a solve, such as
            `actions`. The entry is `null` for a row that an earlier release solved.
        q_range_mvar, q_range: With `--q-range`, the span of all rows; and the part that every row can reach
            (`common_mvar`), and the energy that each end would cost (`cost_mwh`).
        area_energy: With `--area`, the same as `energy` for the area's losses.
        load_margin, today_load_margin, outage_load_margin, today_outage_load_margin: With `--margin`, the
            least of each over the rows.
    """

    folder: Path | None
    manifest: dict[str, Any]
    rows: Sequence[Row]
    # The lines of findings.jsonl that hold something, by their rows. Parsed, they take far more memory.
    finding_lines: Mapping[int, bytes] = field(default_factory=dict)

    def __repr__(self) -> str:
        counts = ", ".join(f"{number} {status}" for status, number in self.counts.items())
        return (
            f"<Batch of {self.manifest['case']} "
            f"{f'in {self.folder}' if self.folder else 'in memory'}: {counts or 'no rows'}>"
        )

    @property
    def is_profile(self) -> bool:
        return bool(self.manifest["kind"] == "profile")

    @property
    def is_timed(self) -> bool:
        """Whether the rows follow each other in time, so that their energies add up."""
        return self.is_profile and not self.has_probabilities

    @property
    def minimizes_losses(self) -> bool:
        return bool(self.manifest["setup"].get("objective", {"losses": 1}) == {"losses": 1})

    @property
    def has_area(self) -> bool:
        return bool(self.manifest["setup"].get("area"))

    @cached_property
    def solved(self) -> list[Row]:
        return [row for row in self.rows if row.status in ANSWERED]

    @cached_property
    def overloaded(self) -> list[Row]:
        """The solved rows that exceed a rating, the highest loading first."""
        if self.manifest["setup"].get("flow_limits"):  # an overload is then among a best effort's breaches
            return []
        found = [row for row in self.solved if (row.max_loading_percent or 0) > 100.01]
        return sorted(found, key=lambda row: -(row.max_loading_percent or 0))

    @property
    def counts(self) -> dict[str, int]:
        """The number of rows of each status that occurs."""
        found = Counter(row.status for row in self.rows)
        return {status: found[status] for status in STATUSES if found[status]}

    @cached_property
    def energy(self) -> Energy:
        steps = [
            (row.hours, row.hours * row.losses_mw, row.hours * row.base_losses_mw)
            for row in self.rows
            if row.hours is not None and row.losses_mw is not None and row.base_losses_mw is not None
        ]
        return Energy(*(fsum(step[part] for step in steps) for part in range(3)))

    @property
    def has_probabilities(self) -> bool:
        return any(row.probability is not None for row in self.rows)

    @cached_property
    def expected(self) -> Expected | None:
        """The weighted means, if the profile has probabilities or its rows share controls."""
        if self.has_probabilities:
            weights = [row.probability or 0.0 for row in self.rows]
        elif self.manifest.get("shared"):
            hours = fsum(row.hours or 0.0 for row in self.rows)
            weights = [(row.hours or 0.0) / hours for row in self.rows]
        else:
            return None
        solved = [pair for pair in zip(weights, self.rows, strict=True) if pair[1].losses_mw is not None]
        if not (total := fsum(weight for weight, _ in solved)):
            return None

        def mean(column: str) -> Any:
            if any(getattr(row, column) is None for _, row in solved):
                return None
            return fsum(weight * getattr(row, column) for weight, row in solved) / total

        return Expected(round(total, 9), *map(mean, Expected._fields[1:]))

    @property
    def cost_of_sharing(self) -> float | None:
        """How much sharing adds to the expected objective, over continuous controls that each row sets."""
        if self.expected is None or self.expected.unlimited_objective_value is None:
            return None
        return self.expected.objective_value - self.expected.unlimited_objective_value

    @property
    def cost_of_sharing_mw(self) -> float | None:
        """How much sharing adds to the expected losses, over continuous controls that each row sets."""
        if self.expected is None or self.expected.unlimited_losses_mw is None:
            return None
        return self.expected.losses_mw - self.expected.unlimited_losses_mw

    @cached_property
    def shared_settings(self) -> dict[str, float]:
        """The values that all rows have, by their columns in `setpoints`. Empty if no row is solved."""
        columns = self.manifest.get("shared_columns")
        solved = [k for k, row in enumerate(self.rows) if row.status == "optimal"]
        if not (columns and solved):
            return {}
        return self.setpoints[columns].iloc[solved[0]].to_dict()

    def records(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield each scenario that has findings, with its line of findings.jsonl as a dictionary."""
        return ((self.rows[k].scenario, json.loads(line)) for k, line in self.finding_lines.items())

    @cached_property
    def findings(self) -> dict[str, dict[str, Any] | None]:
        """The JSON keys of each row's findings, by its scenario. None if its actions were not recorded."""
        unrecorded = dict.fromkeys(row.scenario for row in self.rows if row.actions is not None)
        return unrecorded | {scenario: record["keys"] for scenario, record in self.records()}

    def against_today(self) -> "Batch":
        """Return the batch with today's state in the place of the base, if its rows have that state."""
        if all(row.today_losses_mw is None for row in self.rows):
            return self
        return replace(
            self,
            rows=[
                row._replace(base_losses_mw=row.today_losses_mw, base_violations=row.today_violations)
                for row in self.rows
            ],
        )

    @cached_property
    def unsolved(self) -> list[Row]:
        """The infeasible rows and then those that did not converge, each by falling violation in per unit."""

        def order(row: Row) -> tuple[int, float]:
            size = per_unit(row.worst_unit, self.manifest["base_mva"])
            return STATUSES.index(row.status), -(row.worst_violation or 0.0) / size

        return sorted((row for row in self.rows if row.status in ("infeasible", "not_converged")), key=order)

    def to_dict(self) -> dict[str, Any]:
        """Return what `orpf batch --json` prints, which leaves out most rows."""
        energy = self.energy._asdict() | {"saved_mwh": self.energy.saved_mwh} if self.is_profile else None
        own: dict[str, Any] = {
            "folder": self.folder and str(self.folder),
            "counts": self.counts,
            "energy": energy,
            "stopped": Counter(row.stopped for row in self.rows if row.stopped),
        }
        if self.has_probabilities or self.manifest.get("shared"):
            own["expected"] = self.expected
        return json_ready(self.manifest | own | {"unsolved": self.unsolved, "findings": self.findings})

    @cached_property
    def results(self) -> "DataFrame":
        from pandas import DataFrame

        numbers = {name: float for name, kind in Row.__annotations__.items() if kind not in (str, int)}
        return DataFrame(self.rows, columns=Row._fields).astype(numbers).set_index("scenario")

    @property
    def is_held(self) -> bool:
        return bool(self.manifest.get("hold"))

    @cached_property
    def schedule(self) -> "DataFrame":
        """The position of each device in each solved row, as the grid numbers it, under `max_moves`."""
        positions = self._steps_from_low_end.copy()
        for name in positions:
            for column in {f"{name} position", f"{name} step"}.intersection(self.setpoints):
                positions[name] = self.setpoints[column]
        return positions

    @cached_property
    def _steps_from_low_end(self) -> "DataFrame":
        """Each device's setting in each solved row, in the steps that the limit on moves counts."""
        from pandas import DataFrame

        steps = {}
        for name, device in self.manifest.get("devices", {}).items():
            values, levels = self.setpoints[device["column"]].dropna(), np.array(device["levels"])
            if device["discrete"]:
                steps[name] = 0 * values + np.abs(values.to_numpy()[:, None] - levels).argmin(axis=1)
            else:
                steps[name] = (values - levels[0]) / (levels[1] - levels[0])
        return DataFrame(steps)

    @cached_property
    def moves(self) -> "DataFrame":
        """The steps by which each device moves on each day."""
        days = self.results["day"].dropna().astype(int)
        return self._steps_from_low_end.diff().abs().groupby(days).sum().round(4).rename(index=int)

    @property
    def cost_of_limit_mwh(self) -> float | None:
        """The losses that `max_moves` adds, over continuous controls that move freely."""
        if self.manifest.get("max_moves") is None:
            return None
        solved = (row for row in self.rows if row.losses_mw is not None)
        return fsum(
            (row.hours or 0) * ((row.losses_mw or 0) - (row.unlimited_losses_mw or 0)) for row in solved
        )

    @cached_property
    def setpoints(self) -> "DataFrame":
        from pandas import Index, read_csv

        assert self.folder, "a batch with no folder has read this already"
        path, text = self.folder / SETPOINTS, {"scenario": str}
        try:
            frame = read_csv(path, nrows=len(self.rows), dtype=text, keep_default_na=False, na_values=[""])
            return frame.iloc[:, 1:].set_axis(
                Index([row.scenario for row in self.rows[: len(frame)]], name="scenario")
            )
        except (OSError, ValueError, KeyError):
            raise InputError(f"{path}: this is missing, or was changed after orpf wrote it") from None
