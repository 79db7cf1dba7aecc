"""The result types, able to print, tabulate and draw themselves."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import fields
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from orpf.errors import InputError, unknown
from orpf.files import refuse_overwriting
from orpf.options.checks import studies_of
from orpf.reports.records import json_ready
from orpf.reports.sections import Section, Sheet, sheets_of
from orpf.reports.summary import as_document, as_notebook_html, as_text
from orpf.reports.tables.table import Table, as_html, render, table_content
from orpf.studies.actions.finding import Action, Actions, Stage
from orpf.studies.certify import result as certify
from orpf.studies.certify.summary import certificate_sections
from orpf.studies.compare import COMPARISON_FIGURES, PROFILES, check_comparison_figure
from orpf.studies.compare import result as compare
from orpf.studies.compare.table import comparison_table, grid_iterations_table, grids_table
from orpf.studies.experiments.columns import read_columns
from orpf.studies.moves.switching import Move, has_switching, switching_list
from orpf.studies.referee import result as check
from orpf.studies.referee.summary import check_sections
from orpf.studies.referee.table import checks_table
from orpf.studies.results import result as solve
from orpf.studies.scenarios import result as batch
from orpf.studies.solve.summary import first_look, result_sections
from orpf.studies.sweep import result as sweep
from orpf.studies.sweep.front import result as front
from orpf.studies.sweep.front.table import front_table
from orpf.studies.sweep.table import sweep_table
from orpf.studies.textbook import result as textbook
from orpf.studies.textbook.table import textbook_iterations_table, textbook_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from orpf.studies.area.stage import Area
    from orpf.studies.best_effort.finding import BestEffort
    from orpf.studies.diagnosis.finding import Curtailment
    from orpf.studies.dispatch.finding import Dispatch
    from orpf.studies.margin.finding import Margins
    from orpf.studies.q_range.finding import QRange
    from orpf.studies.security.finding import Security
    from orpf.studies.security.ranking import Ranked

Shown = TypeVar("Shown")
Target = str | Path | None

RESULT_FIGURES = ("limits", "voltages", "generators", "convergence", "margin")
_TABLES = ("buses", "generators", "branches", "taps", "shunts")
TABLE_FILES = [f"{name}.csv" for name in _TABLES]
# How a file that a solve wrote begins. Its five tables replace any file, and its lists only their like.
_OPENINGS = dict.fromkeys(_TABLES, "") | {
    "actions": "number,element,id,name,location,",
    "outages": "outage,name,location,verdict,reason,",
    "pv_curves": "set_points,bus,load_growth,",
    "switching": "device,name,location,from_position,",
}


def shown(kind: type[Shown], found: Any, **changes: Any) -> Shown:
    """Return a study's result as its subclass `kind` of this module, which can print itself."""
    return kind(**{field.name: getattr(found, field.name) for field in fields(found)} | changes)


class _Summarized(ABC):
    @abstractmethod
    def _sections(self) -> list[Section]: ...

    def __str__(self) -> str:
        return as_text(self._sections()).rstrip()

    def _repr_html_(self) -> str:
        return as_notebook_html(self._sections())

    def to_latex(self) -> str:
        """Return the summary as LaTeX. Its tables need the package booktabs."""
        return as_document(self._sections(), "latex")

    def to_markdown(self) -> str:
        """Return the summary as Markdown."""
        return as_document(self._sections(), "markdown")


class _Tabled(ABC):
    @abstractmethod
    def _table(self) -> Table: ...

    def to_frame(self) -> "DataFrame":
        """Return a DataFrame with a row for each run, and the keys of the JSON as its columns."""
        from pandas import DataFrame

        return DataFrame(list(self._table().rows))

    def to_latex(self) -> str:
        """A table for a paper. It needs the package booktabs."""
        return render(self._table(), "latex")

    def to_markdown(self) -> str:
        return render(self._table(), "markdown")

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        return table_content(self._table())

    def __repr__(self) -> str:
        return render(self._table(), "text").rstrip()

    def _repr_html_(self) -> str:
        return as_html(self._table())


class Result(_Summarized, solve.Result):
    """The answer for one grid.

    Unless `status` is "optimal" or "best_effort", it describes the least-violation or last point.
    """

    if TYPE_CHECKING:  # these come from the findings
        security: Security | None
        actions: list[dict[str, Any]] | None
        saving_curve: tuple[Stage, ...]
        dispatch: Dispatch | None
        discrete: dict[str, Any]
        q_range: QRange | None
        q_range_mvar: tuple[float | None, float | None] | None
        curtailment: Curtailment | None
        best_effort: BestEffort | None
        outage_ranking: tuple[Ranked, ...]
        area: Area | None
        area_losses_mw: float | None
        today_area_losses_mw: float | None
        margin: Margins | None
        load_margin: float | None
        today_load_margin: float | None
        outage_load_margin: float | None
        today_outage_load_margin: float | None

    @property
    def steps(self) -> tuple[Action, ...] | None:
        """The `actions` as named tuples."""
        found = self.finding(Actions)
        return found.steps if found else None

    def _sections(self) -> list[Section]:
        return result_sections(self, ".generators, .taps and .shunts, .apply(net) or .save(path)")

    def plot(self, figure: str = "limits", path: Target = None) -> "Figure":
        """Draw "voltages", "generators", "limits" (both), "convergence" or "margin"; `path` gets it too."""
        from orpf.reports.figures.charts import draw_chart
        from orpf.studies.compare.convergence_figure import draw_convergence
        from orpf.studies.solve.figure import draw_operating_point

        if figure not in RESULT_FIGURES:
            raise unknown("figure", figure, RESULT_FIGURES)
        if figure == "margin":
            if not self.margin:
                raise InputError(f"{self.case}: the figure margin needs --margin")
            return draw_chart(self.margin.chart(self), _path(path))
        if figure == "convergence":
            attempt = compare.Attempt(self.case, self.method, self.parameters, self, self.message)
            return draw_convergence([attempt], _path(path))
        parts = ("voltages", "generators") if figure == "limits" else (figure,)
        return draw_operating_point(self, parts, _path(path))

    def to_excel(self, path: str | Path) -> None:
        """Write a workbook: the summary, any actions, outages and switching, and the five tables."""
        from orpf.reports.workbook import write_workbook

        write_workbook(self._sections(), workbook_target(path, self.inputs))


class Certificate(_Summarized, certify.Certificate):
    """How far an answer can be from the global optimum.

    Attributes:
        verdict (str): "global_optimum", "bounded", "proved_infeasible" or "no_answer".
        result (Result): The result of the solve, or of a better discrete setting that the proof found.
        losses_mw (float | None): The answer's losses, if there is an answer.
        lower_bound_mw (float | None): The bound, unless none was proved or no point is feasible.
        gap_mw (float | None): The losses less the bound.
        gap_percent (float | None): The gap as a share of the losses.

    The JSON's `proof`, `wanted_gap_percent`, `relaxation`, `tree`, `seconds` and `notes` are attributes too.
    """

    def _sections(self) -> list[Section]:
        return certificate_sections(self)


class Check(_Summarized, check.Check):
    """Settings from elsewhere, beside our optimum."""

    def _sections(self) -> list[Section]:
        return check_sections(self)

    def table(self) -> "Checks":
        """Return the check as a table of one row, which has `to_latex`, `to_markdown` and `to_frame`."""
        return Checks((self,))


class Checks(_Tabled, check.Checks):
    """Each set of settings in a table, beside our optimum.

    A set's title or place gives its `Check`, as in `checks["First"].claimed_losses_mw`.
    """

    def _table(self) -> Table:
        return checks_table(self)


class Batch(_Summarized, batch.Batch):
    """Many scenarios of one grid: `results` and `setpoints` have a row for each."""

    def _sections(self) -> list[Section]:
        from orpf.studies.scenarios.summary import batch_sections

        found = [section for study in _studies_of_rows(self) for section in study.sections(self)]
        return batch_sections(self, found, [f"{sheet.name}.csv" for sheet in lists_of(self)])

    @property
    def new_shunts(self) -> "DataFrame":
        """The banks to install under `shared="sizes"`, as `new_shunts.csv` has them."""
        from pandas import DataFrame

        from orpf.studies.shared.sizes import Site, sites_of

        return DataFrame(sites_of(self), columns=Site._fields)

    @property
    def switching(self) -> "DataFrame":
        """A profile's moves of taps and shunts in the order of time, in the grid's own positions.

        The rows in which `first` is true lead from today's settings to the schedule's first.
        """
        from pandas import DataFrame

        numbers = ("hour", "from_position", "to_position", "steps", "from_value", "to_value")
        frame = DataFrame(switching_list(self), columns=Move._fields)
        return frame.astype(dict.fromkeys(numbers, float) | {"first": bool})

    def to_dict(self) -> dict[str, Any]:
        """What `orpf batch --json` prints. The rows are in the folder."""
        found = {
            key: value for study in _studies_of_rows(self) for key, value in study.json_keys(self).items()
        }
        return super().to_dict() | json_ready(found)

    def to_excel(self, path: str | Path) -> None:
        """Write a workbook: the summary, any actions, outages or switching, the results and set-points."""
        from orpf.reports.workbook import write_workbook

        write_workbook(self._sections(), batch_workbook_target(path))


class Sweep(_Tabled, sweep.Sweep):
    """Grids solved at several values of one key, or of two; `results` holds each answer."""

    def _table(self) -> Table:
        return sweep_table(self)

    def plot(self, path: Target = None) -> "Figure":
        from orpf.studies.sweep.figure import draw_sweep

        return draw_sweep(self, _path(path))


class Front(_Tabled, front.Front):
    """The trade-off between two objectives; `results` holds each answer, and `compromise` the best.

    Many settings may share an objective's minimum, so each end then minimises the other objective under a cap
    just above it. That room is 1e-6 of the minimum, or of the objective's range if that is larger. If the
    solve fails or secures fewer outages, the room is 1e-5 and then 1e-4. If none solves, the end is marked
    "perhaps weakly efficient". If another row has less of its objective, it is marked "end for", not "least".

    If an end fails, or the ends agree in an objective to a relative 1e-5, only the ends are listed. Unlike a
    weighted sum, the caps of the inner points also reach the parts of a front that are not convex.
    """

    def _table(self) -> Table:
        return front_table(self)

    def plot(self, path: Target = None, *, against: Any = None) -> "Figure":
        """Draw the front, and the points of `against`, which were found elsewhere.

        Those are pairs, a file or a DataFrame with a column for each objective, an evaluator's score, or a
        dictionary of these by their labels. A comparison gives the final point of each feasible run of its
        searches on the front's case.

        Pairs are in the front's order. A column is headed by the objective's name, or as in the front's own
        table, and a file's name is its label. Of a score, only the feasible members are drawn, and the figure
        says how many others there are.
        """
        from orpf.studies.sweep.front.figure import draw_front
        from orpf.studies.sweep.front.others import labelled, read_others

        sources = labelled(self._final_points(against) if isinstance(against, Comparison) else against)
        others = {label: read_others(each, self.objectives) for label, each in sources.items()}
        return draw_front(self, others, _path(path))

    def _final_points(self, comparison: "Comparison") -> dict[str, Any]:
        """Return, for each search, the two objectives of each run that ended feasible."""
        from orpf.studies.referee.check import intact_evaluator
        from orpf.studies.sweep.front.others import scored

        case = self.results[0].case
        found = {
            each.method: [run.settings for run in each.runs if run.settings is not None]
            for each in comparison.attempts
            if each.case == case and each.best_run
        }
        if not found:
            raise InputError(f"the comparison has no search that found a feasible point on {case}")
        grid, options = comparison.loaded[case]
        evaluate = intact_evaluator(grid, options, comparison.tol)
        return {label: scored(evaluate(settings), self.objectives) for label, settings in found.items()}


class Comparison(_Tabled, compare.Comparison):
    """Several methods on several grids."""

    def _table(self) -> Table:
        from orpf.studies.compare.settings import settings_table

        tables = {"settings": settings_table, "iterations": grid_iterations_table, "grids": grids_table}
        return tables.get(self.table, comparison_table)(self)

    def with_table(self, name: str, columns: str | Sequence[str] | None = None) -> "Comparison":
        """The same runs, shown as the table "methods", "settings", "iterations" or "grids"."""
        from orpf.studies.compare.settings import with_settings

        keys = read_columns("compare", name, columns)
        return shown(
            Comparison, with_settings(self) if name == "settings" else self, table=name, columns=keys
        )

    def plot(self, figure: str = "convergence", path: Target = None) -> "Figure":
        """Draw "convergence", "box", "profile", "profile-factorizations" or "profile-seconds"."""
        from orpf.studies.compare.convergence_figure import draw_convergence
        from orpf.studies.compare.profiles_figure import draw_profile
        from orpf.studies.compare.searches_figure import draw_boxes, draw_searches

        if figure not in COMPARISON_FIGURES:
            raise unknown("figure", figure, COMPARISON_FIGURES)
        check_comparison_figure(figure, self.has_searches)
        if self.has_searches:
            return (draw_boxes if figure == "box" else draw_searches)(self, _path(path))
        if figure in PROFILES:
            return draw_profile(self, PROFILES[figure], _path(path))
        return draw_convergence(self.attempts, _path(path))


class Textbook(_Tabled, textbook.TextbookStudy):
    """Methods' runs on the textbook problems."""

    def _table(self) -> Table:
        return textbook_iterations_table(self) if self.table == "iterations" else textbook_table(self)

    def with_table(self, name: str, columns: str | Sequence[str] | None = None) -> "Textbook":
        """The same runs, shown as the table "methods" or "iterations"."""
        return shown(Textbook, self, table=name, columns=read_columns("textbook", name, columns))

    def plot(self, path: Target = None) -> "Figure":
        """Draw the iterates over the contours and the feasible region."""
        from orpf.studies.textbook.figure import draw_paths

        return draw_paths(self, _path(path))


def _studies_of_rows(rows: batch.Batch) -> list[Any]:
    """Return the modules that find something in a batch as a whole. Each has `sections` and `json_keys`."""
    from orpf.studies.moves import summary as moves
    from orpf.studies.shared import sizes
    from orpf.studies.shared import summary as sharing

    names = (f"orpf.studies.{study}.over_rows" for study in studies_of(rows.manifest["setup"]))
    return [*(import_module(name) for name in names if find_spec(name)), sizes, sharing, moves]


def lists_of(rows: batch.Batch) -> list[Sheet]:
    """Return the lists that are made from all of a batch's rows, and written beside them."""
    from orpf.studies.moves.summary import switching_sheet
    from orpf.studies.shared.sizes import sizes_sheet

    return [*([switching_sheet(switching_list(rows))] if has_switching(rows) else []), *sizes_sheet(rows)]


def summarize(found: solve.Result | _Summarized, details: bool = True) -> str:
    """Return the summary that a command prints on stdout. It lacks the notes, which go to stderr."""
    if isinstance(found, solve.Result):
        sections = result_sections(found, "--json, --out FILE.xlsx, --out DIR, or --save FILE")
        sections = sections if details else first_look(found, sections)
        if notes := set(found.notes):  # so that a redirected summary still tells
            sections.append(Section("Notes", [f"{len(notes)} on stderr, on what was assumed or left out"]))
    else:
        sections = found._sections()
    return as_text(each for each in sections if each.place != "notes").rstrip()


def write_tables(result: solve.Result, folder: Path) -> list[str]:
    """Write a solve's sheets as CSV files, and return notes on those that had to take another name."""
    from orpf.reports.folder import write_folder

    return write_folder(sheets_of(result_sections(result)), folder, _OPENINGS, result.inputs)


def is_workbook(path: Target) -> bool:
    return path is not None and Path(path).suffix.lower() == ".xlsx" and not Path(path).is_dir()


def workbook_target(path: str | Path, inputs: Iterable[Path]) -> Path:
    target = Path(path).expanduser()
    if target.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: a workbook's name must end in .xlsx")
    refuse_overwriting(target, inputs)
    return target


def batch_workbook_target(path: str | Path, inputs: Iterable[Path] = ()) -> Path:
    """Check the path of a batch's workbook. A stored batch does not know its inputs' paths."""
    from orpf.reports.workbook import is_foreign

    target = workbook_target(path, inputs)
    if is_foreign(target):
        raise InputError(
            f"{path}: orpf did not write this workbook, so it may be an input and is never overwritten; "
            "choose another name"
        )
    return target


def _path(path: Target) -> Path | None:
    return None if path is None else Path(path).expanduser()
