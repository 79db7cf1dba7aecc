"""Every option that several jobs share, each in one entry.

The flags, the keywords and their help, the keys of a study, `orpf init` and the refusals all come from here.
The entries are annotations of typed dictionaries, so that editors know the keywords too.
"""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, TypedDict

from orpf.options import values as v
from orpf.options.entry import OTHER_JOBS, Option, entries
from orpf.options.objectives import AS_FLAG_VALUES, read_caps, read_objective
from orpf.options.own_terms import Limit, Objective, read_limits
from orpf.options.ways import DEFAULT_WAY, read_ways

Mode = Literal["fixed", "continuous", "discrete"]

_INTACT_ONLY = {"certify": "it bounds the losses of the intact grid"}
_BUILT_IN_LIMITS = {"certify": "its bound knows only the limits of the grid"}
_ANY_STATUS = "optimal", "best_effort", "infeasible", "not_converged"
_ONE_SOLVE = {"problem": "that takes a search over many problems"}
SEARCH_JOBS = "evaluator", "a search"
_ANY_SETTINGS = dict.fromkeys(SEARCH_JOBS, "it judges settings of all the controls")


class ModelKeywords(TypedDict, total=False):
    """The options that state the problem, which a study file may hold too."""

    vmin: Annotated[
        float | None,
        Option(
            "Minimum voltage at every bus, per unit. Default: the source's.",
            read=v.per_unit,
            metavar="PU",
            example=0.95,
        ),
    ]
    vmax: Annotated[
        float | None,
        Option(
            "Maximum voltage at every bus, per unit. Default: the source's.",
            read=v.wide_per_unit,
            metavar="PU",
            example=1.05,
        ),
    ]
    slack_q: Annotated[
        Literal["limits", "free"] | None,
        Option(
            "The slack's Q: limits or free. Default: free for built-in cases, else limits.", example="limits"
        ),
    ]
    taps: Annotated[Mode, Option("Tap changers: fixed (the default), continuous or discrete.", "fixed")]
    tap_range: Annotated[
        tuple[float, float],
        Option(
            "Range of ratios, where the source gives none. Default: 0.9 to 1.1.",
            (0.9, 1.1),
            v.span(v.wide_per_unit),
            "LOW:HIGH",
        ),
    ]
    tap_step: Annotated[
        float,
        Option(
            "Step of discrete ratios, where the source gives none. Default: 0.0125.",
            0.0125,
            v.tap_step,
            "STEP",
        ),
    ]
    independent_taps: Annotated[
        bool, Option("Let parallel transformers take different discrete positions.", False, v.truth)
    ]
    shunts: Annotated[Mode, Option("Shunts: fixed (the default), continuous or discrete.", "fixed")]
    discrete: Annotated[
        str | Path | Callable[[Any], Any] | Sequence[str | Path | Callable[[Any], Any]],
        Option(
            "The way onto the steps: search (the default), round, penalty, branch-and-bound or FILE.py. "
            "A comparison takes several.",
            DEFAULT_WAY,
            read_ways,
            "WAY",
            refused_by=dict.fromkeys(SEARCH_JOBS, "it is given settings, and only judges them") | _ONE_SOLVE,
            excludes={
                "hold": "nothing is optimised then",
                "max_actions": "the search for actions chooses the steps",
                "max_moves": "the plan of moves chooses the steps",
                "shared": "the search for shared settings chooses the steps",
            },
        ),
    ]
    flow_limits: Annotated[bool, Option("Enforce branch ratings at both ends.", False, v.truth)]
    start: Annotated[
        Literal["case", "flat", "zero-angles", "random"],
        Option(
            "case (the source's voltages; the default), flat (1 pu, DC angles), zero-angles (1 pu, equal "
            "angles) or random.",
            "case",
        ),
    ]
    seed: Annotated[
        int | None,
        Option(
            "Which random start: a whole number. Default: 0.",
            read=v.count,
            metavar="N",
            example=0,
            needs=("start",),
        ),
    ]
    load_scale: Annotated[
        float, Option("Multiply every load, and every generator's P.", 1.0, v.not_negative, "FACTOR")
    ]
    controllable: Annotated[
        Literal["all", "source"] | None,
        Option(
            "all (the default), or source: hold the voltages that a net marks as no control.",
            example="source",
        ),
    ]
    area: Annotated[
        str | int | Sequence[str | int] | Mapping[str, Any] | None,
        Option(
            "Move only this area's controls, and minimise its own losses. The flag is repeatable.",
            read=v.area,
            metavar="N",
            example=[1],
            study="area",
            runs_on=("optimal", "best_effort"),
            excludes={"dispatch": "a dispatch moves the neighbours' plants too"},
        ),
    ]
    objective: Annotated[
        str | Objective | Mapping[Any, float],
        Option(
            f"One of {', '.join(AS_FLAG_VALUES)}, or FILE.py; or NAME=WEIGHT,NAME=WEIGHT. Default: losses.",
            {"losses": 1.0},
            read_objective,
            "NAME",
            refused_by={"certify": "it bounds the losses alone; give --objective losses"},
        ),
    ]
    cap: Annotated[
        str | Mapping[Any, float] | None,
        Option(
            "The most that these objectives may be, while another is minimised. The flag is repeatable.",
            read=read_caps,
            metavar="NAME=VALUE",
            example="voltage_deviation=0.2",
            refused_by=_BUILT_IN_LIMITS,
        ),
    ]
    limits: Annotated[
        str | Path | Limit | Sequence[str | Path | Limit] | None,
        Option(
            "Limits of your own: those that a Python file defines, or in Python a list of orpf.Limit. "
            "The flag is repeatable.",
            read=read_limits,
            metavar="FILE.py",
            refused_by=_BUILT_IN_LIMITS,
        ),
    ]
    secure: Annotated[
        str | Path | Sequence[str | Sequence[str]] | Mapping[str, Any] | None,
        Option(
            "Keep the emergency band after each outage: branches, all, or those that a file lists.",
            read=v.outages,
            metavar="branches|all|FILE",
            example="branches",
            refused_by=_INTACT_ONLY | _ONE_SOLVE,
            excludes={"outages": "that would be outages of outages; --hold checks given set-points"},
        ),
    ]
    emergency_band: Annotated[
        tuple[float, float] | None,
        Option(
            "The voltages allowed after an outage. Default: the source's, or else the band widened by 0.05.",
            read=v.span(v.wide_per_unit),
            metavar="LOW:HIGH",
            example=(0.9, 1.1),
            refused_by=_INTACT_ONLY,
            needs=("secure", "hold"),
        ),
    ]
    emergency_limits: Annotated[
        Literal["source", "ignore"],
        Option(
            "The source's emergency band and ratings: source (the default) uses them after outages; ignore "
            "does not.",
            "source",
            refused_by=_INTACT_ONLY,
            needs=("secure", "hold"),
        ),
    ]
    islands: Annotated[
        Literal["report", "secure"] | None,
        Option(
            "Outages that cut buses off: report (the default) only replays them; secure makes them count.",
            example="secure",
            refused_by=_INTACT_ONLY,
            needs=("secure",),
        ),
    ]
    soft_limits: Annotated[
        bool,
        Option(
            "If no setting meets every limit, give the best one, with the status best_effort.",
            False,
            v.truth,
            refused_by=dict.fromkeys(OTHER_JOBS, "its figures are those of settings that meet every limit"),
            excludes={
                "hold": "nothing is optimised then, and each row has its breaches anyway",
                "max_moves": "limits give way for each row alone, and moves tie the rows together",
                "shared": "limits give way for each row alone, and shared settings tie the rows together",
            },
            allows={"shared": ("sizes",)},
        ),
    ]
    violation_price: Annotated[
        float | None,
        Option(
            "The price of a limit that cannot be met, per unit. Default: 10. 0 leaves such outages out.",
            read=v.price,
            metavar="PRICE",
            example=10,
            refused_by=_INTACT_ONLY,
            needs=("secure", "soft_limits"),
            excludes={"hold": "nothing is optimised then"},
        ),
    ]
    max_actions: Annotated[
        int | None,
        Option(
            "Change at most this many controls from today's.",
            read=v.count,
            metavar="K",
            example=5,
            refused_by=_ANY_SETTINGS | _ONE_SOLVE | {"certify": "its bound is for all the controls"},
        ),
    ]
    dispatch: Annotated[
        Literal["source", "shared", "cost"],
        Option(
            "The active powers: source (the default), shared (spread the imbalance) or cost (least cost).",
            "source",
            excludes={
                "outages": "it is of the intact grid; solve with --save first, and batch the saved grid"
            },
        ),
    ]
    q_range: Annotated[
        bool,
        Option(
            "Also find the least and the most Q that the grid can draw from its slacks.",
            False,
            v.truth,
            study="q_range",
            excludes={
                "max_actions": "the range is that of all the controls",
                "max_moves": "each step has a range of its own, and moves tie the steps together",
                "shared": "each row has a range of its own, and shared settings tie the rows together",
            },
        ),
    ]
    margin: Annotated[
        bool,
        Option(
            "Also find how far load and generation can grow before the voltages collapse.",
            False,
            v.truth,
            study="margin",
            runs_on=_ANY_STATUS,
        ),
    ]
    min_margin: Annotated[
        float | None,
        Option(
            "Keep at least this margin to collapse in the intact grid: 0.3 is a growth of 30%.",
            read=v.margin,
            metavar="SHARE",
            example=0.3,
            study="margin",
            runs_on=_ANY_STATUS,
            excludes={"max_actions": "the search for actions judges them by one power flow; --margin works"},
        ),
    ]


class StudyKeywords(ModelKeywords, total=False):
    study: Annotated[
        str | PathLike[str] | Mapping[str, Any] | None,
        Option("Apply this study's options and rules to the case.", metavar="FILE"),
    ]


class ParameterKeywords(TypedDict, total=False):
    alpha: Annotated[float | None, Option("The rescaling's α, in [0, 1]. Default: 0.5.", metavar="A")]
    psi: Annotated[
        str | None,
        Option(
            "The rescaling function: log-quadratic, log, inverse, exponential, or your own in FILE.py.",
            metavar="NAME",
        ),
    ]
    parameters: Annotated[
        Mapping[str, Any] | None,
        Option(
            "The method's parameters, by name. The flag is repeatable.", metavar="NAME=VALUE", flag="--set"
        ),
    ]
    tol: Annotated[
        float, Option("Bound on each of the three residuals, per unit. Default: 1e-6.", 1e-6, metavar="TOL")
    ]
    stop: Annotated[
        Literal["gap", "first"] | None,
        Option(
            "gap: once a run has passed the test, go on until the objective is accurate too (the default on "
            "grids). first: end at the first iterate that passes.",
            metavar="RULE",
        ),
    ]
    max_iterations: Annotated[int | None, Option("Stop a run after this many outer iterations.", metavar="N")]
    time_limit: Annotated[float | None, Option("Stop a run after this many seconds.", metavar="SECONDS")]


class CompareKeywords(ParameterKeywords, StudyKeywords, total=False):
    pass


class _MethodKeyword(TypedDict, total=False):
    method: Annotated[
        str | Path | Any,
        Option(
            "A method or a preset (see 'orpf methods'), FILE.toml or FILE.py. Default: pdir.",
            "pdir",
            metavar="NAME",
        ),
    ]


class Keywords(_MethodKeyword, CompareKeywords, total=False):
    pass


_NOTHING_MOVES = "--hold optimises nothing"
_IN_TURN = "the rows depend on each other"


class ScenarioKeywords(TypedDict, total=False):
    """The options that say what a batch solves, and how."""

    profile: Annotated[
        Any,
        Option(
            "A row per time step: CSV, Excel, or controllers (a net's own); in Python also a DataFrame "
            "or SimBench's dictionary.",
            metavar="FILE",
            excludes={"outages": "give either --profile FILE or --outages all|FILE"},
        ),
    ]
    outages: Annotated[
        Any, Option("Every single outage (all, or branches), or those that a file lists.", metavar="all|FILE")
    ]
    step_hours: Annotated[
        float | None,
        Option("The length of every step. Default: from the times, or 1.", metavar="H", needs=("profile",)),
    ]
    cold: Annotated[bool, Option("Start no scenario from another's solution.", False, v.truth)]
    hold: Annotated[
        bool,
        Option(
            "Optimise nothing, and only replay the case's set-points.",
            False,
            v.truth,
            excludes=dict.fromkeys(("cold", "max_moves", "max_actions", "dispatch"), _NOTHING_MOVES),
        ),
    ]
    max_moves: Annotated[
        int | None,
        Option(
            "Each tap and shunt moves at most this many steps a day.",
            read=v.count,
            metavar="N",
            needs=("profile",),
            excludes=dict.fromkeys(("cold", "workers", "scheduler"), _IN_TURN)
            | {"max_actions": "moves count from the last row, and actions from today"},
        ),
    ]
    shared: Annotated[
        str | Sequence[str] | None,
        Option(
            "One setting for all rows, of any of taps, shunts, generators and sizes (of new banks).",
            read=v.some_of("taps", "shunts", "generators", "sizes"),
            metavar="KINDS",
            needs=("profile",),
            excludes=dict.fromkeys(("cold", "workers", "scheduler"), _IN_TURN)
            | {
                "hold": _NOTHING_MOVES,
                "max_moves": "one plans moves through a day, and the other a setting that never moves",
                "max_actions": "each row would choose its own actions",
            },
        ),
    ]
    workers: Annotated[
        int | None,
        Option(
            "Start a local Dask cluster of this many processes.",
            metavar="N",
            excludes={"scheduler": "one starts a cluster and the other joins one; give only one of them"},
        ),
    ]
    scheduler: Annotated[str | None, Option("Join a running Dask cluster.", metavar="ADDRESS")]


class BatchKeywords(ScenarioKeywords, Keywords, total=False):
    pass


MODEL_OPTIONS = entries(ModelKeywords)
STUDY_OPTIONS = {name: option for name, option in MODEL_OPTIONS.items() if option.study}
SCENARIO_OPTIONS = entries(ScenarioKeywords)
OPTIONS = entries(BatchKeywords)
