"""Settings from elsewhere, judged beside our optimum."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from orpf._version import __version__
from orpf.errors import unknown
from orpf.reports.records import FORMAT_VERSION, json_ready
from orpf.search.verify import Violation
from orpf.studies.results.result import Result

Verdict = Literal["feasible", "infeasible", "not_converged"]  # the last if it has no flow, or time ran out


class Measure(NamedTuple):
    """A figure that papers print below their settings."""

    objective: str
    key: str  # in CSV and JSON
    title: str
    unit: str


MEASURES = (
    Measure("losses", "losses_mw", "Losses", "MW"),
    Measure("voltage_deviation", "voltage_deviation_pu", "Voltage deviation", "pu"),
    Measure("l_index", "l_index", "L-index", ""),
)
_KEYS = (
    "column",
    "status",
    "losses_mw",
    "objective_value",
    "voltage_deviation_pu",
    "violations",
    "outages",
    "excused_outages",
    "actions",
    "distance",
    "distance_percent",
    "settings",
    "tol",
    "notes",
)


class SearchRun(NamedTuple):
    """One seed of a search. The figures are None unless it found a point that passed the verification."""

    seed: int
    objective_value: float | None
    losses_mw: float | None
    voltage_deviation_pu: float | None
    evaluations: int
    seconds: float
    history: tuple[tuple[int, float], ...]  # each new best feasible objective, after so many evaluations
    settings: tuple[float, ...] | None


class Compared(NamedTuple):
    """One control's value in the table, beside its value at our optimum."""

    name: str
    value: float
    optimum: float | None


class BrokenOutage(NamedTuple):
    """An outage after which the settings break a limit, or have no power flow."""

    outage: str
    converged: bool
    violations: tuple[Violation, ...]
    blackout: bool = False


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """These are the keys of `orpf check --json` for one set of settings. With several sets, each is one of
    the `rows`, and `status` is `feasible` only if all are.

    Keys:
        column: The title of the set in its table.
        status: `feasible`, `infeasible` or `not_converged`.
        losses_mw, voltage_deviation_pu, l_index, objective_value: The figures of the power flow at these
            settings.
        claimed_losses_mw, claimed_voltage_deviation_pu, claimed_l_index: What the table itself states.
        violations: The broken limits.
        outages, excused_outages: With `--secure`, the outages that break a limit, and those of them that
            orpf's own optimum need not survive either.
        actions: How many controls differ from today's.
        optimum, distance, distance_percent: orpf's own optimum, and how far the objective of these settings
            lies above it.
        settings: Each control's `name`, its `value` in the table, and its value at the `optimum`.
        notes: What was assumed or not read.
    """

    status: Verdict
    losses_mw: float | None
    objective_value: float | None
    voltage_deviation_pu: float | None
    violations: tuple[Violation, ...]
    settings: tuple[Compared, ...]
    tol: float
    notes: tuple[str, ...]
    optimum: Result
    column: str = ""
    measures: dict[str, float] = field(default_factory=dict)  # by objective, for each of `MEASURES`
    claims: dict[str, float] = field(default_factory=dict)  # the measures that the table itself states
    actions: int = 0
    outages: tuple[BrokenOutage, ...] = ()
    excused_outages: tuple[BrokenOutage, ...] = ()

    def __repr__(self) -> str:
        return f"<Check of {self.optimum.case}: {self.status}, {len(self.violations)} limits broken>"

    @property
    def claimed_losses_mw(self) -> float | None:
        return self.claims.get("losses")

    @property
    def has_too_many_actions(self) -> bool:
        most = self.optimum.setup.max_actions
        return most is not None and self.actions > most

    @property
    def distance(self) -> float | None:
        """The objective less that of our optimum."""
        if self.objective_value is None or self.optimum.status != "optimal":
            return None
        return self.objective_value - self.optimum.objective_value

    @property
    def distance_percent(self) -> float | None:
        if self.distance is None:
            return None
        return 100 * self.distance / (abs(self.optimum.objective_value) or 1.0)

    def figures(self) -> dict[str, Any]:
        """Return the figures that belong to these settings alone, by their keys in JSON."""
        own = {key: getattr(self, key) for key in _KEYS}
        for each in MEASURES:
            own[each.key] = self.measures.get(each.objective)
            own[f"claimed_{each.key}"] = self.claims.get(each.objective)
        return own

    def context(self) -> dict[str, Any]:
        """Return the keys of the JSON that all the sets of one table share."""
        best = self.optimum
        figures = {
            key: getattr(best, key) if best.status == "optimal" else None
            for key in ("losses_mw", "objective_value")
        }
        return {
            "orpf_version": __version__,
            "case": best.case,
            "setup": best.setup.options,
            "optimum": {"status": best.status, **figures},
        }

    def to_dict(self) -> dict[str, Any]:
        """Return what `orpf check --json` prints."""
        return json_ready({"format_version": FORMAT_VERSION} | self.context() | self.figures())


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """A `Check` for each set of settings in one table. Index it by a set's title, or by its place."""

    checks: tuple[Check, ...]

    def __len__(self) -> int:
        return len(self.checks)

    def __iter__(self) -> Iterator[Check]:
        return iter(self.checks)

    def __getitem__(self, key: int | str) -> Check:
        if isinstance(key, int):
            return self.checks[key]
        by_title = {each.column: each for each in self.checks}
        if key not in by_title:
            raise unknown("column", key, by_title)
        return by_title[key]

    @property
    def status(self) -> Verdict:
        """The status of the first set that is not feasible, or else "feasible"."""
        return next((each.status for each in self.checks if each.status != "feasible"), "feasible")

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes of all the sets. One that not all of them have names its set."""
        notes = (
            note if all(note in other.notes for other in self.checks) else f"{each.column}: {note}"
            for each in self.checks
            for note in each.notes
        )
        return tuple(dict.fromkeys(notes))
