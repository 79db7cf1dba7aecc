"""Branch and bound over the steps of taps and shunts, on proved bounds.

The leaves together hold every discrete setting, so the least of their bounds is a bound on all. No leaf is
ever dropped. Local solves only choose where to split, and offer better answers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.formulation.problem.quadratic import QuadraticModel
from orpf.search.budget import RunControl
from orpf.search.steps import WHOLE
from orpf.solvers.proofs.semidefinite import Relaxed, relax
from orpf.solvers.solution import Solution
from orpf.studies.certify.improving import Improver
from orpf.studies.certify.ranges import Ranges
from orpf.studies.certify.result import CLOSED_GAP_PERCENT, gap_scale_mw
from orpf.studies.certify.tightening import has_stalled, mismatches, tightenings
from orpf.studies.results.result import Result

_WORTHWHILE = 0.1  # of its parent's gap: a split that gains less is idle
_IDLE_SPLITS = 3  # after this many in a row, the far dearer second order is tried
_INSIDE = 1 - 1e-9  # of the wanted gap, so that rounding cannot leave a closed leaf outside it


@dataclass(frozen=True, eq=False)
class Leaf:
    """A range of settings for each control, and a proved bound on the losses within them."""

    low: Ints
    high: Ints
    bound_mw: float  # infinite if no point is feasible
    near: Solution | None  # a local optimum to start from
    first_order_mw: float = -inf  # the bound of the last plain relaxation, its own or its parent's
    idle_splits: int = 0
    is_spent: bool = False  # it holds one setting, and its bound can be raised no further


@dataclass(frozen=True, eq=False)
class Progress:
    """The state of the search. Each is a whole proof, so the search may end at any of them."""

    leaves: tuple[Leaf, ...]
    best: Result
    gap_percent: float
    nodes: int  # that have been bounded

    @property
    def bound_mw(self) -> float:
        return min(leaf.bound_mw for leaf in self.leaves)

    @property
    def cutoff_mw(self) -> float:
        """The bound that closes a leaf."""
        if self.best.status != "optimal":
            return inf
        return self.best.losses_mw - _INSIDE * self.gap_percent / 100 * gap_scale_mw(self.best)

    @property
    def open(self) -> list[Leaf]:
        cutoff = self.cutoff_mw
        return [leaf for leaf in self.leaves if leaf.bound_mw < cutoff]


class Search:
    """Splits the leaf of least bound until all are closed. Only with a `gap` does it use the second order."""

    def __init__(self, ranges: Ranges, improver: Improver, run: RunControl, gap: float | None) -> None:
        self._ranges, self._improver, self._run, self._gap = ranges, improver, run, gap

    def start(self, result: Result, bound_mw: float, nodes: int) -> Progress:
        """Return the state whose one leaf holds every setting."""
        highest, near = self._ranges.highest, result.solution if result.status == "optimal" else None
        root = Leaf(0 * highest, highest, bound_mw, near)
        return Progress((root,), result, self._gap or CLOSED_GAP_PERCENT, nodes)

    def steps(self, state: Progress, root: Relaxed, most_nodes: float) -> Iterator[Progress]:
        """Yield ever better states, from one whose only leaf has been bounded by the relaxation `root`."""
        states = self._settle(state, state.leaves[0], self._ranges.whole, root, is_root=True)
        while True:
            for state in states:
                yield state
            waiting = [leaf for leaf in state.open if not leaf.is_spent]
            if not waiting or state.nodes >= most_nodes:
                return
            self._run.check()
            leaf = min(waiting, key=lambda leaf: (leaf.bound_mw, leaf.first_order_mw))
            model = self._ranges.model(leaf.low, leaf.high)
            relaxed = relax(model.program, self._run.seconds_left)
            states = self._settle(replace(state, nodes=state.nodes + 1), leaf, model, relaxed)

    def _settle(
        self, state: Progress, leaf: Leaf, model: QuadraticModel, relaxed: Relaxed, is_root: bool = False
    ) -> Iterator[Progress]:
        """Raise one leaf's bound by its relaxation. If that does not close it, tighten it or split it."""
        others = tuple(each for each in state.leaves if each is not leaf)
        leaf = _with_first_order(leaf, proved_mw(model, relaxed), state.cutoff_mw)
        yield (state := replace(state, leaves=(*others, leaf)))
        if leaf.bound_mw >= state.cutoff_mw:
            return

        local = self._improver.solve(leaf.low, leaf.high, leaf.near)
        if local:
            leaf = replace(leaf, near=local)
            yield (state := replace(state, best=self._improver.better(state.best, local)))
        if leaf.bound_mw >= state.cutoff_mw:
            return

        # No bound can pass a point that is feasible between the steps, so only a split helps there.
        must_split = local is not None and self._ranges.problem.losses_mw(local.x) < state.cutoff_mw
        is_single = bool((leaf.low == leaf.high).all())
        is_due = is_single or (leaf.idle_splits >= _IDLE_SPLITS and state.cutoff_mw < inf)
        if self._gap and is_due and not (must_split or is_root):
            for bound_mw in self._tightened(leaf, model, relaxed, state.cutoff_mw):
                leaf = replace(leaf, bound_mw=max(leaf.bound_mw, bound_mw), idle_splits=0)
                yield (state := replace(state, leaves=(*others, leaf)))
                if leaf.bound_mw >= state.cutoff_mw:
                    return
        self._run.check()
        if is_single:
            yield replace(state, leaves=(*others, replace(leaf, is_spent=True)))
            return

        settings = self._ranges.settings(local.x) if local else (leaf.low + leaf.high) / 2
        worth = np.abs(settings - settings.round()) * (leaf.low < leaf.high)
        if not (must_split and worth.max() > WHOLE):
            worth = self._looseness(leaf, model, relaxed)
        control = int(worth.argmax())
        yield replace(state, leaves=(*others, *_split(leaf, control, settings[control])))

    def _tightened(
        self, leaf: Leaf, model: QuadraticModel, first: Relaxed, cutoff_mw: float
    ) -> Iterator[float]:
        """Yield the bounds of the second order, for as long as they gain on the cutoff."""
        # With no answer, only infeasibility closes a leaf. A bound that keeps rising may end there.
        goal_mw = cutoff_mw if cutoff_mw < inf else 2 * max(leaf.bound_mw, 0.0)
        gaps = [goal_mw - leaf.first_order_mw]
        for _, relaxed in tightenings(model, first, goal_mw, self._run):
            yield (bound_mw := proved_mw(model, relaxed))
            gaps.append(min(gaps[-1], goal_mw - bound_mw))
            if has_stalled(gaps):
                return

    def _looseness(self, leaf: Leaf, model: QuadraticModel, relaxed: Relaxed) -> Floats:
        """Rank the controls by their range, and by how far the relaxation is from a real state there."""
        errors = np.nan_to_num(mismatches(model, relaxed.products), posinf=0.0)
        return (leaf.high - leaf.low) * (errors[self._ranges.buses].sum(axis=1) + 1e-12)


def proved_mw(model: QuadraticModel, relaxed: Relaxed) -> float:
    """Return what a relaxation proves: a bound, inf if no point is feasible, or -inf for nothing."""
    bound = relaxed.program.bound(relaxed.multipliers).value
    if relaxed.multipliers[0]:
        return float(model.problem.base_mva * bound) if bound < inf else -inf  # NaN proves nothing
    return inf if bound > 0 else -inf  # 0·losses ≥ bound > 0 at every feasible point


def _with_first_order(leaf: Leaf, bound_mw: float, cutoff_mw: float) -> Leaf:
    """Return the leaf with the bound of its own plain relaxation, unless its parent's is better."""
    is_idle = bound_mw - leaf.first_order_mw < _WORTHWHILE * (cutoff_mw - leaf.first_order_mw)
    return replace(
        leaf,
        bound_mw=max(leaf.bound_mw, bound_mw),
        first_order_mw=bound_mw,
        idle_splits=leaf.idle_splits + 1 if is_idle else 0,
    )


def _split(leaf: Leaf, control: int, setting: float) -> tuple[Leaf, Leaf]:
    """Share a leaf's settings between two leaves, which part at this setting of one control."""
    high, low = leaf.high.copy(), leaf.low.copy()
    high[control] = np.clip(int(setting), leaf.low[control], leaf.high[control] - 1)
    low[control] = high[control] + 1
    return replace(leaf, high=high), replace(leaf, low=low)
