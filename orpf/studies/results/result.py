"""The answer for one grid."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from numpy import unique

from orpf._version import __version__
from orpf.errors import InputError
from orpf.files import outage_files, refuse_overwriting
from orpf.formulation.controls.kinds import KINDS, refuse_further_kinds
from orpf.formulation.setup import Setup
from orpf.grid.grid import Grid
from orpf.grid.names import Names
from orpf.inputs.study_files import as_content
from orpf.reports.records import FORMAT_VERSION, Columns, json_ready, records
from orpf.reports.sections import Section
from orpf.search.answer import Found
from orpf.search.continuous import AFRESH
from orpf.search.verify import BindingLimit, Violation
from orpf.solvers.solution import SOLVED, LogEntry, Solution, Status
from orpf.solvers.standard_form import Residuals

if TYPE_CHECKING:
    from pandas import DataFrame


_KEYS = """
    case method parameters tol base_mva status message losses_mw base_losses_mw lagrangian_mw iterations
    newton_steps factorizations residuals objective_value objective_unit objective_terms base_objective_value
    voltage_deviation_pu study today_losses_mw load_mw base_load_mw if_held seconds violations overloads
    binding advice notes slack_q_mvar base_slack_q_mvar stop solves method_status method_message
    method_residuals stopped
"""
_NULL_KEYS = """
    security actions dispatch q_range_mvar q_range curtailment best_effort area area_losses_mw
    today_area_losses_mw margin load_margin today_load_margin outage_load_margin today_outage_load_margin
"""
# What the keys of our own studies hold if those did not run.
_NOT_RUN: dict[str, Any] = {"discrete": {}, "saving_curve": (), "outage_ranking": ()}
_NOT_RUN |= dict.fromkeys(_NULL_KEYS.split())


class Finding(Protocol):
    """What a study found, from which every output is made.

    A finding that fits the columns of a batch's `Row` also has a method `columns`, which gives those cells.
    """

    def json_keys(self) -> dict[str, Any]:
        """Return the keys that it adds to the JSON. Each is an attribute of the result too."""

    def sections(self, result: "Result") -> Iterable[Section]:
        """Return what the terminal, the workbook and the page say of it."""


class Ending(NamedTuple):
    """How the method itself ended, before any diagnosis or verification."""

    status: Status
    message: str
    residuals: Residuals


class Before(NamedTuple):
    losses_mw: float | None
    violations: int
    vm_column: str  # the column of the bus table that has its voltages


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The answer for one grid. Unless it `is_solved`, it is of the least-violation or the last point.

    Keys:
        case, method, parameters, setup, tol, stop: What was solved, and how.
        base_mva: The base of the per-unit residuals and of `tol`.
        study: The same as a study, which `study=` takes.
        status, message: `optimal`, `best_effort`, `infeasible` or `not_converged`, and why. In Python,
            `is_solved` is true for the first two.
        method_status, method_message, method_residuals: How the method itself ended. `status`, `message` and
            `residuals` differ from these where a diagnosis or the verification had the last word.
        stopped: `time_limit`, `max_iterations` or `interrupted`, if that cut the run short. An `optimal`
            answer is then verified, but a better one may exist.
        losses_mw, base_losses_mw: The losses after, and those of a plain power flow at the source's
            set-points, or `null` if that does not converge.
        today_losses_mw: Those of a power flow that keeps the Q limits.
        load_mw, base_load_mw: The load after and before.
        slack_q_mvar, base_slack_q_mvar: The Q that the grid draws from its slacks, after and before.
        if_held: If the solve moved `generators` that a pandapower net marks as no control: the `status`,
            `losses_mw` and `objective_value` with those held, as by `--controllable source`, and with
            `--secure` the `outages_broken`. Otherwise `null`.
        objective_value, base_objective_value: The objective after and before.
        objective_unit, objective_terms: Its unit, which is empty for a mixed sum, and each part before its
            weight.
        lagrangian_mw: The Lagrangian f + yᵀg + λᵀh in the objective's units. For `pdir-paper` it is the
            paper's L.
        voltage_deviation_pu: The sum of each voltage's distance from its target, over the buses with no
            regulating generator, whatever the objective.
        l_index: The largest L-index of any bus. JSON has it with `--l-index`, or when it is minimised.
        iterations, newton_steps, factorizations, solves: Outer iterations, all inner steps and all
            factorisations, added up over the `solves`, which is how often the method was run.
        residuals: The stopping test's `stationarity`, `feasibility` and `complementarity`.
        seconds: `load` (the grid and the compiled kernels), `solve` (formulation, ordering and iterations),
            `diagnose`, `verify`, and any `if_held`.
        violations: The broken limits. Each has `element`, `id`, `limit`, `amount` and `unit`. It is empty if
            the status is `optimal`.
        overloads: The same for ratings, whether or not they are enforced.
        advice: What would help, if there is no answer.
        notes: What orpf assumed, approximated or left out.
        capacitor_sites: The buses where a further Mvar saves most. In Python, `capacitor_sites()` is a
            method.
    """

    case: str
    method: str
    parameters: dict[str, Any]
    setup: Setup
    tol: float
    base_mva: float
    status: Status
    message: str
    losses_mw: float
    base_losses_mw: float | None
    base_violations: int  # the limits that the plain power flow breaks
    violations: tuple[Violation, ...]
    overloads: tuple[Violation, ...]
    binding: tuple[BindingLimit, ...]
    advice: tuple[str, ...]
    notes: tuple[str, ...]
    seconds: dict[str, float]
    columns: dict[str, Columns]  # the five tables, without pandas
    solution: Solution
    grid: Grid  # the grid with the answer written into it
    source: Any = None  # what was loaded, for `save`
    measures: Mapping[str, float] = field(default_factory=dict)  # every objective's value, minimised or not
    objective_unit: str = "MW"
    objective_scale: float = 100.0  # turns the solver's objective, as in `log`, into `objective_value`
    base_objective_value: float | None = None
    study_files: tuple[Path, ...] = ()
    today_losses_mw: float | None = None
    today_violations: int = 0
    base_load_mw: float | None = None
    if_held: dict[str, Any] | None = None
    slack_warnings: tuple[str, ...] = ()  # those of `notes` that say a slack is outside its active limits
    slack_q_mvar: float | None = None
    base_slack_q_mvar: float | None = None
    stop: str = "gap"
    solves: int = 1
    ending: Ending | None = None
    stopped: str | None = None
    findings: Mapping[type, Any] = field(default_factory=dict)  # each a `Finding`, by its type

    def finding(self, kind: type[Found]) -> Found | None:
        return self.findings.get(kind)

    def _found_keys(self) -> dict[str, Any]:
        """Return the JSON keys of the findings, with empty values for our own studies that did not run."""
        findings: Iterable[Finding] = self.findings.values()
        return _NOT_RUN | {key: value for each in findings for key, value in each.json_keys().items()}

    if not TYPE_CHECKING:  # or a misspelt attribute would pass the type checker

        def __getattr__(self, name: str) -> Any:
            if "findings" in vars(self) and name in (keys := self._found_keys()):
                return keys[name]
            if name in vars(self).get("columns", ()):  # the table of a further kind of control
                return vars(self).setdefault(name, self._frame(name))
            raise AttributeError(f"a result has no attribute {name!r}")

    def __dir__(self) -> Iterable[str]:
        return {*super().__dir__(), *self._found_keys(), *self.columns}

    def __repr__(self) -> str:
        return f"<Result of {self.case} by {self.method}: {self.status}, {self.losses_mw:.6g} MW>"

    @property
    def is_solved(self) -> bool:
        """Whether it has verified set-points, which is so if the status is "optimal" or "best_effort"."""
        return self.status in SOLVED

    @property
    def iterations(self) -> int:
        return self.solution.effort.iterations

    @property
    def newton_steps(self) -> int:
        return self.solution.effort.newton_steps

    @property
    def factorizations(self) -> int:
        return self.solution.effort.factorizations

    @property
    def residuals(self) -> Residuals:
        return self.solution.residuals

    @property
    def method_status(self) -> Status:
        return (self.ending or self).status

    @property
    def method_message(self) -> str:
        return (self.ending or self).message

    @property
    def method_residuals(self) -> Residuals:
        return (self.ending or self).residuals

    @property
    def began_again(self) -> bool:
        """Whether the method failed from the source's voltages, and was run from a flat start too."""
        return any(entry.phase.startswith(AFRESH) for entry in self.log)

    @property
    def log(self) -> tuple[LogEntry, ...]:
        return self.solution.log

    @property
    def lagrangian_mw(self) -> float:
        return self.solution.lagrangian * self.objective_scale

    @property
    def load_mw(self) -> float:
        return self.grid.load_mw

    @property
    def before(self) -> Before:
        """The state to compare with: today's if the grid's owner keeps Q limits, or else the base."""
        if self.grid.enforces_q_limits and self.today_losses_mw is not None:
            return Before(self.today_losses_mw, self.today_violations, "today_vm_pu")
        return Before(self.base_losses_mw, self.base_violations, "base_vm_pu")

    @property
    def voltage_deviation_pu(self) -> float:
        return self.measures["voltage_deviation"]

    @property
    def l_index(self) -> float:
        """The largest L-index of any bus."""
        return self.measures["l_index"]

    @property
    def has_l_index(self) -> bool:
        """Whether the table of buses has the L-index, because it was asked for or minimised."""
        return "l_index" in self.columns["buses"]

    @property
    def objective_terms(self) -> dict[str, float]:
        """The value of each part of the objective, before its weight."""
        return {name: self.measures[name] for name in self.setup.objective}

    @property
    def objective_value(self) -> float:
        return sum(self.setup.objective[name] * value for name, value in self.objective_terms.items())

    @property
    def minimizes_losses(self) -> bool:
        """Whether the objective is the losses alone, so that it and its sensitivities are in MW."""
        return self.setup.objective == {"losses": 1.0}

    @property
    def study(self) -> dict[str, Any]:
        """What was solved, as `study=` takes it."""
        return as_content(self.source, self.setup)

    @property
    def inputs(self) -> list[Path]:
        """The files that must never be written over."""
        source = [Path(self.source)] if isinstance(self.source, str | PathLike) else []
        return [*self.study_files, *source, *outage_files(self.setup.secure)]

    @cached_property
    def names(self) -> Names:
        return Names(self.grid)

    @cached_property
    def buses(self) -> "DataFrame":
        return self._frame("buses")

    @cached_property
    def generators(self) -> "DataFrame":
        return self._frame("generators")

    @cached_property
    def branches(self) -> "DataFrame":
        return self._frame("branches")

    @cached_property
    def taps(self) -> "DataFrame":
        return self._frame("taps")

    @cached_property
    def shunts(self) -> "DataFrame":
        return self._frame("shunts")

    def capacitor_sites(self, count: int = 5) -> Columns:
        """The rows of the bus table where a further Mvar would save most, if it saves anything."""
        buses = self.best_buses("loss_mw_per_mvar", count)
        return {name: buses[name] for name in ("id", "name", "loss_mw_per_mvar")}

    def best_buses(self, sensitivity: str, count: int) -> Columns:
        """Return the rows of the bus table in which this column promises the largest savings."""
        buses = self.columns["buses"]
        rows = unique(buses[sensitivity], return_index=True)[1][:count]  # fused buses count once
        rows = rows[buses[sensitivity][rows] < -self.tol * self.objective_scale / self.base_mva]
        return {name: values[rows] for name, values in buses.items()}

    def to_dict(self) -> dict[str, Any]:
        """What `orpf solve --json` prints."""
        return json_ready(
            {"format_version": FORMAT_VERSION, "orpf_version": __version__, "setup": self.setup.options}
            | {key: getattr(self, key) for key in _KEYS.split()}
            | ({"l_index": self.l_index} if self.has_l_index else {})
            | self._found_keys()
            | {name: records(columns) for name, columns in self.columns.items()}
            | {"capacitor_sites": records(self.capacitor_sites())}
        )

    def apply(self, net: Any) -> Any:
        """Write the set-points and a study's edits into a pandapower net or a pypowsybl network."""
        from orpf.cases import apply_to_net

        return apply_to_net(self._optimal_grid(), net, secured=bool(self.setup.secure)) or None

    def save(self, path: str | Path) -> Any:
        """Write the optimised grid as pandapower JSON, as MATPOWER, or back as RAW, XIIDM or CGMES."""
        from orpf.cases import save

        refuse_overwriting(path, self.inputs)
        return save(self._optimal_grid(), self.source, path, secured=bool(self.setup.secure))

    def _optimal_grid(self) -> Grid:
        if not self.is_solved:
            raise InputError(f"{self.case}: the result is {self.status}, so it has no set-points to write")
        refuse_further_kinds(self.grid, "writing set-points")
        return self.grid

    def _frame(self, name: str) -> "DataFrame":
        from pandas import DataFrame

        return DataFrame(self.columns[name]).set_index("id")


def refuse_taken_keys(earlier: Mapping[type, Finding], found: Mapping[type, Finding], study: str) -> None:
    """Raise if a finding that `study` added to the `earlier` ones has a JSON key that is taken."""
    taken = {*dir(Result), *Result.__annotations__, *(kind.name for kind in KINDS)}
    taken |= {"format_version", "orpf_version", *(key for key in _NOT_RUN if study not in key)}
    for key in (key for kind in found if kind not in earlier for key in found[kind].json_keys()):
        if key in taken or any(key in each.json_keys() for each in earlier.values()):
            raise InputError(f"the study {study} gives the JSON key {key!r}, which a result already has")
