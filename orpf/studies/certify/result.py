"""How far an answer can be from the global optimum."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from orpf._version import __version__
from orpf.reports.records import FORMAT_VERSION, json_ready
from orpf.studies.results.result import Result

CLOSED_GAP_PERCENT = 1e-3  # an answer this near its bound counts as the global optimum

Verdict = Literal["global_optimum", "bounded", "proved_infeasible", "no_answer"]


class Relaxation(NamedTuple):
    status: str  # Clarabel's; the bound holds whatever it is
    cliques: int
    largest_clique: int
    complete: bool  # False if large cliques gave way to small ones, which may weaken the bound
    raised: tuple[int, ...] = ()  # the buses at the second order


class Tree(NamedTuple):
    """How far the branch and bound over the steps came."""

    nodes: int  # the ranges of settings that were bounded
    open: int  # the ranges whose bounds are not yet within the wanted gap
    finished: bool  # none is open
    improved: bool  # it found the answer, as the solve's was worse or there was none
    settings: dict[str, float] | None  # the answer's value of each discrete control


def gap_scale_mw(result: Result) -> float:
    """Return what a gap is a share of: the losses, or the tolerance on a grid that loses less than that."""
    return max(abs(result.losses_mw), result.tol * result.base_mva)


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """These are the keys of `orpf certify --json`, and attributes of a certificate in Python. The JSON also
    has the solve's `case`, `method`, `tol`, `setup`, `study`, `status` and `message`.

    Keys:
        verdict: `global_optimum`, `bounded`, `proved_infeasible` or `no_answer`.
        losses_mw: The answer's losses, or `null` without an answer.
        lower_bound_mw: The bound, or `null` if none was proved or no point is feasible.
        gap_mw, gap_percent: The losses less the bound, and that as a share of the losses.
        proof: What gave the bound: `multipliers`, `semidefinite`, `moments`, `branch-and-bound` or `null`.
        wanted_gap_percent: The value of `--gap`, or `null`.
        relaxation: Clarabel's `status`, `cliques`, `largest_clique`, `complete` (no clique was split) and
            `raised` (the buses at the second order), or `null` if it was not run. With a tree, it is that of
            the whole range.
        tree: With discrete controls: `nodes` (bounded), `open` (parts not yet within the gap), `finished`
            (none is open), `improved` (the search found the answer) and `settings` (each discrete control's
            value in the answer).
        seconds: Those of the `solve` and of the `bound`.
        notes: What orpf assumed, and why the proof ended.
    """

    result: Result  # the local solve, or a better discrete setting that the proof found
    lower_bound_mw: float | None
    proved_infeasible: bool
    proof: Literal["multipliers", "semidefinite", "moments", "branch-and-bound"] | None
    relaxation: Relaxation | None
    notes: tuple[str, ...]
    seconds: dict[str, float]
    wanted_gap_percent: float | None = None
    tree: Tree | None = None

    def __repr__(self) -> str:
        gap = "" if self.gap_percent is None else f", gap {self.gap_percent:.3g}%"
        return f"<Certificate of {self.result.case}: {self.verdict}{gap}>"

    @property
    def losses_mw(self) -> float | None:
        return self.result.losses_mw if self.result.status == "optimal" else None

    @property
    def gap_mw(self) -> float | None:
        if self.losses_mw is None or self.lower_bound_mw is None:
            return None
        return self.losses_mw - self.lower_bound_mw

    @property
    def gap_percent(self) -> float | None:
        """The gap as a share of the losses, or of the tolerance on a grid that loses less than that."""
        return None if self.gap_mw is None else 100 * self.gap_mw / gap_scale_mw(self.result)

    @property
    def verdict(self) -> Verdict:
        if self.gap_percent is not None:
            return "global_optimum" if self.gap_percent <= CLOSED_GAP_PERCENT else "bounded"
        return "proved_infeasible" if self.proved_infeasible else "no_answer"

    def to_dict(self) -> dict[str, Any]:
        """What `orpf certify --json` prints."""
        own = ("verdict", "losses_mw", "lower_bound_mw", "gap_mw", "gap_percent", "proof", "relaxation")
        return json_ready(
            {"format_version": FORMAT_VERSION, "orpf_version": __version__}
            | {key: getattr(self.result, key) for key in ("case", "method", "tol", "status", "message")}
            | {key: getattr(self, key) for key in (*own, "tree", "wanted_gap_percent", "notes", "seconds")}
            | {"setup": self.result.setup.options, "study": self.result.study}
        )
