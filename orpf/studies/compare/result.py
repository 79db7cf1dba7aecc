"""Several methods on several grids."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from orpf.formulation.setup import Setup
from orpf.solvers.driver import Stopping
from orpf.solvers.solution import OuterEntry
from orpf.studies.experiments.runs import MethodRecord, method_label
from orpf.studies.referee.result import SearchRun
from orpf.studies.results.result import Result


class StartRun(NamedTuple):
    """A gradient method's run from one random start. It has no objective unless it ended optimal."""

    seed: int
    status: str
    objective_value: float | None = None
    losses_mw: float | None = None
    iterations: int | None = None
    newton_steps: int | None = None
    factorizations: int | None = None
    seconds: float | None = None
    stopped: str | None = None  # the limit that cut it short


class Attempt(NamedTuple):
    """A row of `orpf compare` says what one method did on one case. A CSV has the printed columns, and also
    `method_status`, `solves` and `changed_parameters`. It gains `stopped` or `finished` if an `optimal` row
    was cut short, and `--columns` gives it any other figure.

    Keys:
        case, method, label: Which run this is, and the method's name in the table. A preset's rows carry its
            name.
        discrete: The way onto the steps, if several are compared.
        status: `feasible` or `not_converged` for a search. Otherwise
            `optimal`, `infeasible` or `not_converged`, as `orpf solve` would say; or `error` if the
            method raised an exception, whose cause a note gives.
        method_status: How the method itself ended. On an infeasible grid the diagnosis gives every row the
            status `infeasible`, though a method may just have run out of iterations. The printed table has
            this column if it differs from `status`.
        losses_mw, objective_value, voltage_deviation_pu: These are given only where the status is `optimal`.
            The table shows the objective if it is not the losses.
        solves: How often the method was run: many times with discrete controls or `--secure`, and twice if it
            began again from a flat start. The counts add up over these runs, and the table's note says which
            methods start warm, with the multipliers of an earlier run.
        iterations, newton_steps: The outer iterations, and all inner steps.
        factorizations: The factorisations of Newton's matrix, including those that a method repeats within
            one step. This is the fairest measure of work.
        stationarity, feasibility, complementarity, residual: The stopping test's residuals where the method
            ended, per unit, and the largest of them.
        seconds: The time of formulation, ordering and iterations. Each method first takes a few untimed
            steps, so that none pays for imports or compilation.
        seconds_median, seconds_worst: With `--repeats N`, each solve is timed N times, but a search is not
            repeated. `seconds` is then the best time, and JSON's `timings` lists them all.
        changed_parameters: The parameters that differ from the method's defaults, as `rho=1000`.
        stopped: `time_limit` or `max_iterations`, if that limit cut the run short. An `optimal` row is then a
            verified answer, but a better one may exist. The table's note names such runs.
        finished: Whether `--discrete branch-and-bound` ruled out every other setting.
        outages_broken: With `--secure`, how many outages still break a limit. It is in JSON only, and the
            table's note names such runs.
        alpha, parameters, message, method_message: These are in JSON only.
        study, method_source, method_sha256: What is needed to repeat the run, in JSON only.
        success_share: With random starts, the share from which the method ended `optimal`. The keys above,
            `status` among them, are then those of the first start.
        mean_iterations, mean_newton_steps, mean_factorizations, mean_seconds: The mean work of the starts
            that ended `optimal`.
        best, mean, std, worst: Statistics of the objective, over those starts, or over a search's runs that
            found a feasible point.
        feasible_share, evaluations: The share of a search's runs that found a feasible point, and the mean
            evaluations of one run. `seconds` is then a mean too.
        p_value: Whether this search differs from the best search on the case; a small value says that it
            does. It needs at least two seeds, and the best search has none.
        mean_rank: The searches are ranked on each case, from 1 for the best, and the ranks are averaged over
            the cases. It needs at least two cases.
        runs: In JSON only, each `seed` with its `objective_value`, `losses_mw` and `seconds`. A random start
            adds its `status` and its work. A search adds its `evaluations` and `settings`, and has `null`
            figures if it found no feasible point.
    """

    case: str
    method: str
    parameters: dict[str, Any]
    result: Result | None  # None for a search, or if the method raised an exception
    message: str
    runs: tuple[SearchRun, ...] = ()
    p_value: float | None = None
    record: MethodRecord = MethodRecord("", None, {}, {}, {})
    timings: tuple[float, ...] = ()  # the seconds of each repeat
    outer: tuple[OuterEntry, ...] = ()  # the outer iterations of `result`
    starts: tuple[StartRun, ...] = ()  # with several random starts; `result` is then that of the first
    way: str = ""  # onto the steps, if several are compared

    @property
    def name(self) -> str:
        """What tells it from the other attempts on its case."""
        return f"{self.method}/{self.way}" if self.way else self.method

    @property
    def label(self) -> str:
        return method_label(self.name, self.record)

    @property
    def best_run(self) -> SearchRun | None:
        """The search's feasible run with the least objective, if it has one."""
        found = (run for run in self.runs if run.objective_value is not None)
        return min(found, key=lambda run: run.objective_value or 0.0, default=None)

    @property
    def optima(self) -> list[float]:
        """The objective of each run of a gradient method that ended optimal."""
        if self.starts:
            return [each.objective_value for each in self.starts if each.objective_value is not None]
        return [self.result.objective_value] if self.result and self.status == "optimal" else []

    @property
    def status(self) -> str:
        if self.runs:
            return "feasible" if any(run.settings is not None for run in self.runs) else "not_converged"
        return self.result.status if self.result else "error"


class Ranking(NamedTuple):
    """Friedman's ranking of the searches over the cases. His test needs three that do not all tie."""

    mean_ranks: dict[str, float]  # 1 is the best
    cases: int
    statistic: float | None
    p_value: float | None


class SettingsRow(NamedTuple):
    """A row of the table of settings: a control, or a measure of what they achieve, which has no range."""

    case: str
    control: str
    unit: str
    today: float | None
    low: float | None
    high: float | None
    values: dict[str, float | None]  # by method; None if it has no answer


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The JSON of `orpf compare` and `orpf sweep` has `format_version` (1), the `caption` and the `rows`, and
    records what was run.

    In `--table grids`, a key is the method and the figure, as `pdir iterations`. A row of `--table
    iterations` has its `iteration`, the `parameter` that it used (ρ, μ or c), the `objective` and the
    residuals at its end, and its work; `solve` numbers the runs if there are several. A row of `--table
    settings` has the control's `unit`, its value `today`, its `min` and `max`, and a column for each method.

    Keys:
        orpf_version: The release that made the table.
        tol, stop, max_iterations, time_limit: The stopping rule and its limits. A `max_iterations` of `null`
            leaves the limit to each method.
        methods: For each method: its `source`, the `sha256` digest of its file if it is yours, its `changed`
            parameters, its `max_iterations`, and whether it `starts_warm`.
        setup: In a comparison, the options that all rows share, with `null` where they differ or are left to
            the grid. In a sweep, those of the first row.
        repeats, seeds, budget: The values of those flags.
        studies: The study of each case.
        friedman: With three searches or more, the `statistic` and the `p_value` of Friedman's test.
    """

    attempts: tuple[Attempt, ...]  # by case, then by method, then by way
    setup: Setup
    tol: float
    repeats: int
    interrupted: bool
    seeds: int = 1  # how many runs each search has, or how many random starts there are
    budget: int = 0  # the evaluations of each run of a search
    ranking: Ranking | None = None
    table: str = "methods"  # the name of the table that it shows
    settings: tuple[SettingsRow, ...] = ()  # filled in once that table is asked for
    decimals: int = 4  # with which those settings are printed
    loaded: dict[str, Any] = field(default_factory=dict)  # each case's grid and options, for `settings`
    setups: dict[str, Setup] = field(default_factory=dict)  # each case's, as it was solved
    unsolved: dict[str, Result] = field(default_factory=dict)  # the start of each case that has no result
    studies: dict[str, dict[str, Any]] = field(default_factory=dict)  # each case's, as `study=` takes it
    stopping: Stopping = Stopping(close_gap=True)  # noqa: RUF009 (it is frozen)
    columns: tuple[str, ...] = ()  # the keys of the table's columns; empty for its usual ones

    @property
    def has_searches(self) -> bool:
        return any(attempt.runs for attempt in self.attempts)

    @property
    def has_starts(self) -> bool:
        return any(attempt.starts for attempt in self.attempts)

    @property
    def cases(self) -> list[str]:
        return list(dict.fromkeys(attempt.case for attempt in self.attempts))

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(attempt.name for attempt in self.attempts))

    @property
    def has_ways(self) -> bool:
        return any(attempt.way for attempt in self.attempts)
