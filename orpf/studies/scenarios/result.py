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
    """One line of results.csv. None is an empty cell."""

    scenario: str
    status: str
    losses_mw: float | None = None  # of an optimum, or of held set-points
    base_losses_mw: float | None = None  # of a power flow at the source's set-points, if that converges
    iterations: int = 0  # of the warm and the cold attempt together
    worst_violation: float | None = None  # in `worst_unit`; 0 if there is none
    worst_unit: str = ""
    worst_element: str = ""
    worst_limit: str = ""
    violations: int | None = None
    base_violations: int | None = None
    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    max_loading_percent: float | None = None
    load_mw: float | None = None
    lost_load_mw: float | None = None  # the load that an islanding outage cuts off
    hours: float | None = None  # how long a step of a profile lasts
    start: str = ""  # "warm" or "cold": the attempt that gave this row
    location: str = ""  # an outage's buses and name
    message: str = ""  # why it is not optimal, and what a limit cut short
    # Columns are only ever added, here at the end. A folder keeps those that it was begun with.
    objective_value: float | None = None  # at the point that `losses_mw` describes
    voltage_deviation_pu: float | None = None
    today_losses_mw: float | None = None  # as `base_losses_mw` but within Q limits, if the grid keeps them
    today_violations: int | None = None
    worst_location: str = ""  # the bus of `worst_element` if that is a generator, or its name if it is a bus
    day: int | None = None  # counted from 1, under --max-moves
    unlimited_losses_mw: float | None = None  # with continuous controls, and no --max-moves or --shared
    security: str = ""  # "secure", "broken" or "unchecked"; --secure fills this and the next three
    outages_secure: int | None = None
    outages_broken: int | None = None
    outages_unchecked: int | None = None
    actions: int | None = None  # how many --max-actions chose; findings.jsonl lists them
    slack_warning: str = ""
    dispatch_cost: float | None = None  # per hour, with --dispatch and a source that has costs
    lost_generation_mw: float | None = None  # the generation that an islanding outage cuts off
    remainder: str = ""  # if islanded, the status of the rest, which the figures describe
    probability: float | None = None  # if the profile gives each row one
    unlimited_objective_value: float | None = None  # at the point that `unlimited_losses_mw` describes
    slack_q_mvar: float | None = None  # the Q that the grid draws from its slacks
    base_slack_q_mvar: float | None = None  # that Q today if the row has such a state, or else in the base
    slack_q_min_mvar: float | None = None  # --q-range fills this and the next three
    slack_q_max_mvar: float | None = None
    q_min_losses_mw: float | None = None
    q_max_losses_mw: float | None = None
    curtailment_mw: float | None = None  # the least cut in active power that clears its overloads
    curtailment_at: str = ""
    stopped: str = ""  # "time_limit" or "max_iterations", if that limit cut its work short
    area_losses_mw: float | None = None  # --area fills this and the next two
    today_area_losses_mw: float | None = None
    breaches_outside: int | None = None  # the neighbours' limits that today's set-points break
    load_margin: float | None = None  # --margin fills this and the next two, and with --secure three more
    today_load_margin: float | None = None
    weakest_bus: str = ""
    outage_load_margin: float | None = None
    today_outage_load_margin: float | None = None
    margin_outage: str = ""  # the outage that leaves the least margin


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
    folder: Path | None  # None if nothing was stored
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
