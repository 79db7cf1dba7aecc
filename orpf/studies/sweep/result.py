"""Grids solved at several values of one key, or of two."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from orpf.solvers.driver import Stopping
from orpf.studies.experiments.runs import MethodRecord
from orpf.studies.results.result import Result

Kind = Literal["parameter", "tol", "load", "weight"]


class Axis(NamedTuple):
    """One of the ways in which a sweep varies."""

    key: str
    kind: Kind
    values: tuple[Any, ...]

    @property
    def is_numeric(self) -> bool:
        return all(isinstance(value, int | float) and not isinstance(value, bool) for value in self.values)


class Place(NamedTuple):
    """Where a result lies in its sweep."""

    case: str
    values: tuple[Any, ...]  # one for each axis


class PublishedRow(NamedTuple):
    iterations: int
    losses_mw: float
    lagrangian_mw: float
    gradient_norm: float


@dataclass(frozen=True, eq=False)
class Sweep:
    """A row of `orpf sweep` has the keys of a comparison's row, and each varied value under its own key.

    Keys:
        alpha, weight: The α of the row, and the weight of an objective that is varied.
        lagrangian_mw: The method's Lagrangian L at its last iterate.
        gradient_norm, gradient_norm_without_z: For `pdir-paper`, the largest derivative of L, with and
            without that in the slacks.
        paper_iterations, paper_losses_mw, paper_lagrangian_mw, paper_gradient_norm: With `--published`, the
            figures of `pdir-paper`. L is the paper's equation (17), and the norm is its largest derivative.
        paper_status, paper_solves: How `pdir-paper` ended, and how often it was run.
        paper_gradient_norm_without_z: That norm without the derivative in the slacks.
        published_iterations, published_losses_mw, published_lagrangian_mw, published_gradient_norm: The
            paper's own figures. The last is also there as `published_residual`. The keys that start with
            `preset_` are runs of the preset `pdir-published`.
        point, membership, is_compromise, remark: On a front, the point's number from 1, its fuzzy membership,
            whether it is the best compromise, and what the table says of it.
        vary, front, compromise: Beside the rows: what was varied, a front's two objectives, and the `point`
            of its best compromise.
        standing, cap, price: On a front, whether the point is `efficient`, `dominated`, `repeated`, `less
            secure` or `failed`; the cap that gave it; and that cap's price, which is the front's steepness
            there.
    """

    results: tuple[Result, ...]
    places: tuple[Place, ...]  # one for each result
    axes: tuple[Axis, ...]
    record: MethodRecord  # the method, before any of its parameters is varied
    stopping: Stopping
    interrupted: bool
    notes: tuple[str, ...]  # on keys that have no effect
    published: dict[float, PublishedRow]  # by α; empty unless asked for
    published_source: str
    is_another_problem: bool = False  # the set-up differs from that of the published figures
    paper_results: tuple[Result, ...] = ()  # with `published`, one for each result, by pdir-paper
    preset_results: tuple[Result, ...] = ()  # with `published`, the same by the preset pdir-published
    columns: tuple[str, ...] = ()  # the keys of the table's columns; empty for its usual ones

    @property
    def key(self) -> str:
        """The key of the first axis."""
        return self.axes[0].key

    @property
    def values(self) -> tuple[Any, ...]:
        """Each result's value on the first axis."""
        return tuple(place.values[0] for place in self.places)

    @property
    def cases(self) -> list[str]:
        return list(dict.fromkeys(place.case for place in self.places))
