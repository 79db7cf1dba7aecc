"""One function for each command that solves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

from orpf.api.results import (
    Batch,
    Certificate,
    Check,
    Checks,
    Comparison,
    Front,
    Result,
    Sweep,
    Textbook,
    shown,
)
from orpf.api.showing import Progress, watching
from orpf.api.signatures import spelled_out
from orpf.errors import InputError
from orpf.inputs.request import merge_parameters, read_options
from orpf.options.table import BatchKeywords, CompareKeywords, Keywords, ParameterKeywords, StudyKeywords
from orpf.options.values import check_keys
from orpf.solvers.catalogue.registry import MethodLike
from orpf.studies.experiments.columns import read_columns, read_keys

Log = Callable[[Any], None]

if TYPE_CHECKING:
    from orpf.api.posed import Posed
    from orpf.studies.referee.evaluator import Evaluator


@spelled_out
def solve(
    case: Any = None,
    *,
    l_index: bool = False,
    verbose: bool | Log = False,
    progress: bool | Progress = False,
    **keywords: Unpack[Keywords],
) -> Result:
    """Optimise a built-in case, a grid file, a study or a pandapower net (which is not modified).

    Bad input raises `InputError`; a grid with no answer gives a result whose `status` says so.
    `verbose` logs each Newton step to stderr, and `progress` shows there how far a long search is. Either may
    be a function instead, which gets each entry of the log, or (done, total). `l_index` adds each bus's
    L-index to the table of buses.
    """
    from orpf.studies.solve.result import with_l_index
    from orpf.studies.solve.run import solve

    with watching(verbose, progress) as watcher:
        result = solve(case, read_options(**keywords), watcher)
    return shown(Result, with_l_index(result) if l_index else result)


@spelled_out
def certify(case: Any = None, *, gap: float | None = None, **keywords: Unpack[Keywords]) -> Certificate:
    """Solve as `orpf.solve` does, and prove how low the losses could be at best.

    With `gap`, in percent, the bound is tightened until it is that near to the answer, until it no longer
    rises, or until `time_limit` ends it. With discrete controls, `max_iterations` ends the proof too.

    A bound that is not above 0 MW says nothing, and is not reported. One that exceeds the answer by more than
    the tolerance explains raises an error, and proves nothing.
    """
    from orpf.studies.certify.run import certify

    found = certify(case, gap, **keywords)
    return shown(Certificate, found, result=shown(Result, found.result))


@spelled_out
def batch(
    case: Any = None,
    *,
    out: str | Path | None = None,
    verbose: bool | Log = False,
    progress: bool | Progress = False,
    **keywords: Unpack[BatchKeywords],
) -> Batch:
    """Optimise the grid at each step of a profile, or after each outage.

    `profile` is a file or a DataFrame; `outages` is "all", a file or a list such as ["branch 3"]. With a
    folder as `out` the rows are stored there, and the same call resumes a run that was cut short. With a name
    that ends in .xlsx they are written as one workbook at the end. `hold` only replays the case's set-points,
    and `max_moves` limits each tap's and shunt's steps in a day.
    `shared`, as "taps,shunts", gives those kinds of control one setting for all rows.
    `verbose` and `progress` are as for `orpf.solve`, but the log has a line for each scenario.
    """
    from orpf.api.batches import run_batch

    with watching(verbose, progress, "scenarios") as watcher:
        return run_batch(case, out, watcher, keywords)


@overload
def sweep(
    case: Any = None,
    vary: str | Sequence[str] | Mapping[str, str | Sequence[Any]] | None = None,
    *,
    alphas: str | Sequence[float] | None = None,
    published: bool = False,
    columns: str | Sequence[str] | None = None,
    progress: bool | Progress = False,
    **keywords: Unpack[Keywords],
) -> Sweep: ...


@overload
def sweep(
    case: Any = None,
    *,
    front: str | Sequence[Any],
    points: int | None = None,
    columns: str | Sequence[str] | None = None,
    progress: bool | Progress = False,
    **keywords: Unpack[Keywords],
) -> Front: ...


@spelled_out
def sweep(
    case: Any = None,
    vary: str | Sequence[str] | Mapping[str, str | Sequence[Any]] | None = None,
    *,
    alphas: str | Sequence[float] | None = None,
    published: bool = False,
    front: str | Sequence[Any] | None = None,
    points: int | None = None,
    columns: str | Sequence[str] | None = None,
    progress: bool | Progress = False,
    **keywords: Unpack[Keywords],
) -> Sweep | Front:
    """Solve one case, or a list of them, over a range of α (the default) or of one or two other keys.

    A key is a parameter of the method, `tol`, `load_scale`, or an objective, whose weight then varies. `vary`
    is as {"psi": ["log", "inverse"]}, or "alpha=0:1:0.1", or a list of two such texts. A sweep has at most
    10,001 rows, and `columns` chooses the table's columns by their keys.

    `published` sets pdir-paper beside the paper's table. The parameters `psi` and `mu` reach pdir-paper too,
    while `columns` and the command's exit status concern the runs of `method` alone. If the model is changed,
    a note says that the published figures are for another problem.

    `front` names two objectives, as "losses,voltage-deviation" or a pair, in which either may be a Python
    file or an `orpf.Objective`. It gives their trade-off on one case instead, in so many `points` (11 by
    default), which count both ends. The points are evenly spaced in the second objective. A front refuses
    `vary`, `alphas`, `published`, `objective`, `soft_limits`, `q_range` and a `violation_price` above 0.
    """
    from orpf.studies.sweep.run import sweep

    if front is not None:
        for flag, given in {"--vary": vary, "--alphas": alphas, "--published": published or None}.items():
            if given is not None:
                raise InputError(f"--front cannot be combined with {flag}: a front varies its cap alone")
        return _front(case, front, points, columns, progress, keywords)
    if points is not None:
        raise InputError("--points goes with --front")
    keys = read_columns("sweep", "values", columns)
    with watching(False, progress, "Sweeping") as watcher:
        found = sweep(
            _cases(case, "sweep"), vary, alphas, keywords, published=published, progress=watcher.progress
        )
    return shown(Sweep, found, results=tuple(shown(Result, each) for each in found.results), columns=keys)


def _front(
    case: Any, front: Any, points: Any, columns: Any, progress: bool | Progress, keywords: Mapping[str, Any]
) -> Front:
    from orpf.studies.sweep.front.run import read_front, trace_front
    from orpf.studies.sweep.front.table import front_columns

    objectives = read_front(front)
    keys = () if columns is None else read_keys(front_columns(objectives), columns)
    with watching(False, progress, "Sweeping") as watcher:
        found = trace_front(_cases(case, "sweep"), objectives, points, keywords, watcher.progress)
    return shown(Front, found, results=tuple(shown(Result, each) for each in found.results), columns=keys)


@spelled_out
def compare(
    cases: Any,
    methods: str | Sequence[MethodLike | Callable[..., Any]] | None = None,
    *,
    repeats: int = 1,
    seeds: int | None = None,
    budget: int | None = None,
    table: Literal["methods", "settings", "iterations", "grids"] = "methods",
    columns: str | Sequence[str] | None = None,
    progress: bool | Progress = False,
    **keywords: Unpack[CompareKeywords],
) -> Comparison:
    """Run several methods (by default all) on one case or a list of them, under one stopping test.

    A method may be a search ("de", "pso" or a function), which runs `seeds` times with `budget` evaluations.
    With `start="random"`, a gradient method runs from `seeds` starts. `seeds` and `repeats` may be up to
    1,000, and `budget` up to 10 million. `table` says what the result has a row for: each method, control,
    outer iteration or grid. `columns` chooses its columns by their keys. A list for `discrete` gives each way
    a row; without `methods`, only the default method then runs. Performance profiles, and tables with a
    column for each method, then name a run as "pdir/round". In a profile, each random start counts as a case.

    In the table "settings", controls have the literature's names (V2, T6-9, Qc10) where those tell them
    apart, and otherwise their ids. A method with no answer has an empty column. The printed table has four
    decimals, or more if that rounding would break a limit by over 1e-4 pu or keep fewer than five digits of
    the losses.
    """
    from orpf.studies.compare import methods_for
    from orpf.studies.compare.run import compare

    read_columns("compare", table, columns)
    chosen, rest = _contenders(methods_for(methods, keywords.get("discrete")), keywords)
    cases = _cases(cases, "compare")
    with watching(False, progress, "Comparing") as watcher:
        options = read_options(**rest)
        found = compare(
            cases, chosen, options, repeats=repeats, seeds=seeds, budget=budget, progress=watcher.progress
        )
    attempts = (each._replace(result=each.result and shown(Result, each.result)) for each in found.attempts)
    return shown(Comparison, found, attempts=tuple(attempts)).with_table(table, columns)


@spelled_out
def textbook(
    problems: str | Sequence[str] | None = None,
    methods: str | Sequence[MethodLike] | None = None,
    *,
    start: Literal["feasible", "infeasible", "both"] | Sequence[float] | None = None,
    classic: bool = False,
    table: Literal["methods", "iterations"] = "methods",
    columns: str | Sequence[str] | None = None,
    **keywords: Unpack[ParameterKeywords],
) -> Textbook:
    """Run methods (by default "al") on small problems whose answers are known (by default all).

    `classic` compares "al" with "mbf" on p1 to p5, with two rules and two starts. `start` may be a point.
    `table` says whether the result has a row for each run or each outer iteration, and `columns` chooses its
    columns by their keys.

    The default start is the feasible one, except on "point", whose only feasible point is the answer.

    Four problems have iterates in closed form. A subproblem is solved only roughly at first, so set the
    parameter `inner_tol` to 1e-10 to get every digit. Each outer iteration then ends at:

    - x₁ = x₂ = ρ/(2ρ + 2), for "penalty" on "line".
    - x₁ = x₂ = (1 + √(1 + 4μ))/4, for "barrier" on "halfplane".
    - x = 3 + √μ, for "barrier-inverse" on "wall".
    - −1 and then 0, for "al" on "ray", from −2 with ρ fixed at 1.
    """
    from orpf.studies.textbook.run import CLASSIC_PRESETS, CLASSIC_TOLERANCE, run_textbook

    read_columns("textbook", table, columns)
    if classic and methods is not None:
        raise InputError(f"--classic has its own methods ({', '.join(CLASSIC_PRESETS)}): drop --methods")
    chosen, rest = _contenders(CLASSIC_PRESETS if classic else "al" if methods is None else methods, keywords)
    check_keys(rest, ParameterKeywords.__annotations__, "option")
    if rest.get("tol") is None:
        rest["tol"] = CLASSIC_TOLERANCE if classic else 1e-6
    stopping = read_options(**rest).stopping
    if rest.get("stop") is None:  # the books end a run as soon as it has passed
        stopping = replace(stopping, close_gap=False)
    found = run_textbook(_names(problems) or (), chosen, stopping, start, classic=classic)
    return shown(Textbook, found).with_table(table, columns)


@spelled_out
def evaluator(case: Any = None, *, tol: float = 1e-5, **keywords: Unpack[StudyKeywords]) -> "Evaluator":
    """A function from settings of the controls to the objective and the broken limits, by a plain power flow.

    Settings are feasible if no limit is broken by more than `tol` per unit.

    With `secure`, each outage that some setting survives is one more limit, named "outage of" and its label.
    If it has no power flow, that counts as a violation of 1 pu. The other outages are left out, as by
    `violation_price=0`, and a higher price is refused. A comparison with searches treats outages in the same
    way, for all of its methods.
    """
    from orpf.inputs.loading import load_case
    from orpf.studies.referee.evaluator import Evaluator

    check_keys(keywords, StudyKeywords.__annotations__, "option")
    grid, options = load_case(case, read_options(tol=tol, **keywords), "evaluator")
    return Evaluator(grid, options, tol)


@spelled_out
def problem(case: Any = None, *, tol: float = 1e-6, **keywords: Unpack[StudyKeywords]) -> "Posed":
    """The grid's problem itself, for `orpf.minimize` or an outside solver.

    Its `result` turns a solution or a vector into a result, which is optimal if it passes our tests to `tol`.
    What takes several solves is refused: discrete controls, free taps with impedance tables, `secure`,
    `max_actions`, `soft_limits` and `q_range`, among others.
    """
    from orpf.api.posed import Posed

    check_keys(keywords, StudyKeywords.__annotations__, "option")
    return Posed(case, read_options(tol=tol, **keywords))


def check(
    case: Any, settings: Any, *, column: str | None = None, tol: float = 1e-4, **keywords: Any
) -> Check | Checks:
    """Judge a table of settings: a file, a folder that `--out` wrote, a DataFrame or a dictionary.

    Each column of values is a set of settings. Columns of limits are passed over, and so is one headed
    "today". Several sets give `Checks`, unless `column` chooses one. A limit counts as broken past `tol` per
    unit. The other keywords are those of `orpf.solve`.

    A sub-heading that names a kind of control, such as "Generator voltages (p.u.)", gives the unit of that
    kind alone. If reactive settings suit their ranges only in another unit, a note says so, and they are
    still read as written. In a name such as "T11 (6-9)", the number only chooses among parallel taps.

    Plants at several buses that hold one bus share their Q as the table lists it, or else as the source does.
    One whose Q has the opposite sign to the others' is held at that Q. Without `max_actions`, a plant gives
    up its voltage only if orpf's own table shows it at a Q limit and still at today's set-point.

    With `dispatch`, the dispatch is made again, and a note says if the table lists other active powers. With
    `secure`, a broken outage is excused if orpf's own solve had to leave it out, if it is a blackout, or if
    it cuts buses off and `islands` is not "secure".
    """
    from orpf.studies.referee.check import check

    found = check(case, settings, column, tol, read_options(**keywords))
    checks = tuple(shown(Check, each, optimum=shown(Result, each.optimum)) for each in found)
    return checks[0] if len(checks) == 1 else Checks(checks)


def _contenders(methods: Any, keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the methods with their parameters, and the keywords that are left."""
    from orpf.studies.experiments.contenders import contenders

    rest = dict(keywords)
    if "method" in rest:
        raise InputError("this runs several methods: give methods=[...], not method=")
    given = merge_parameters(
        rest.pop("parameters", None), alpha=rest.pop("alpha", None), psi=rest.pop("psi", None)
    )
    return contenders(_names(methods), given), rest


def _cases(given: Any, job: str) -> list[Any]:
    cases = list(given) if isinstance(given, list | tuple) else [given]
    if not cases:
        raise InputError(f"{job} needs at least one case")
    return cases


def _names(given: Any) -> list[Any] | None:
    if isinstance(given, str):
        return [name for part in given.split(",") if (name := part.strip())]
    return None if given is None else list(given) if isinstance(given, list | tuple) else [given]
