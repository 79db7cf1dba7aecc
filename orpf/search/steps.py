"""Trials of discrete settings, what all ways onto the steps share, and the default way: the search.

The search rounds, fixes the controls in turn, searches groups of neighbours, undoes idle moves, and polishes.
Each solve starts from a neighbouring solution, so it takes few iterations. With many controls, a solve that
only guides the search is rough, and a setting counts as the best only once it is solved to the tolerance.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, floor, inf
from typing import Any, NamedTuple

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.formulation.controls.steps import snapped
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.stiff_taps import follow_taps
from orpf.search.budget import RunControl
from orpf.solvers.problem import Problem
from orpf.solvers.solution import Solution

WHOLE = 1e-3  # of a step: a setting this near one is rounded without trying the other side
#: The discrete controls up to which every trial is solved exactly. With more, only a setting that may be the
#: best is.
_MANY = 64
_FIXING_TOL, _NEIGHBOUR_TOL = 1e-2, 1e-3  # the tolerances of the other solves
_UNDO_FAILURES = 3  # in a row; the controls that are left promise still less
#: The rounds in which that many controls are put on steps. Several are fixed in each.
_STEP_FIXING_ROUNDS = 24
_FIXING_SOLVES = 1000
#: Solves × variables and constraints, in improving a rounded setting. A large grid gets fewer tries, so its
#: steps may cost a little more.
_NEIGHBOUR_SEARCH_WORK = 1_000_000
#: The fewest and the most of those solves, whatever the size.
_NEIGHBOUR_SEARCH_SOLVES = 20, 300
_NEIGHBOURHOODS = (2, 4, 8, 16)  # controls that are searched together
_SOLVES_PER_CONTROL = 4  # of a neighbourhood
_FEW_SOLVES = 250  # for searching all the controls together, if they fit one neighbourhood
POLISH = 0.01  # of the tolerance, since a warm start ends a little above its optimum
_LEAST_ITERATIONS, _PATIENCE = 40, 3  # a trial gets this many, or this many times the continuous solve's


class OutOfSolves(Exception):
    """A stage of the search has used up its allowance."""


@dataclass(frozen=True, eq=False)
class Node:
    """A range of settings for each control, and the solve within them."""

    low: Floats
    high: Floats
    settings: Floats
    solution: Solution

    @property
    def cost(self) -> float:
        return self.solution.objective if self.solution.status == "optimal" else inf

    @property
    def distances(self) -> Floats:
        """How far each setting is from its nearest step."""
        return np.abs(self.settings - self.settings.round())

    @property
    def held(self) -> Bools:
        return self.low == self.high


def within(problem: GridProblem, entries: Ints, least: Floats, most: Floats, start: Floats) -> GridProblem:
    """Return the problem with these variables between these values, and a start that is moved to suit."""
    lower, upper, start = problem.lower.copy(), problem.upper.copy(), start.copy()
    lower[entries], upper[entries] = least, most
    start[entries] = np.clip(start[entries], least, most)
    follow_taps(problem.scenarios, start, lower == upper)
    return problem.with_changes(start=start, lower=lower, upper=upper)


class Trials:
    """Solves a problem with its discrete controls in given ranges. Ganged taps are one control.

    A *setting* is a control's count of `steps`, and `entries` has each control's variable.
    """

    def __init__(self, problem: GridProblem, run: RunControl, relaxed: Solution) -> None:
        self.problem, self._run = problem, run
        self.rows, self.entries, self.steps, today = problem.stepped()
        self.lowest, self.highest = self.steps.within(
            problem.lower[self.entries], problem.upper[self.entries]
        )
        self.today = snapped(self.steps.counts(today))
        self._iterations = max(_LEAST_ITERATIONS, _PATIENCE * relaxed.effort.iterations)
        self.solves, self.allowed = 1, inf

    def solve(
        self,
        near: Node,
        low: Floats,
        high: Floats,
        tol: float | None = None,
        *,
        patient: bool = False,
        instead: Problem | None = None,
    ) -> Node:
        """Solve within these ranges, starting from `near`.

        A `patient` solve gets all the method's iterations. A problem given `instead` has the same variables
        and rows, but another objective.
        """
        if self.solves >= self.allowed:
            raise OutOfSolves
        problem: Problem = self.restrict(low, high, near.solution.x)
        if instead:
            problem = instead.with_changes(start=problem.start, lower=problem.lower, upper=problem.upper)
        most = inf if patient else self._iterations
        solution = self._run.trial(problem, near.solution.multipliers, most, tol)
        self.solves += 1
        return self.node(low, high, solution)

    def node(self, low: Floats, high: Floats, solution: Solution) -> Node:
        return Node(low, high, np.clip(self.steps.counts(solution.x[self.entries]), low, high), solution)

    def rounded(self, settings: Floats) -> Floats:
        return np.clip(np.round(settings), self.lowest, self.highest)

    def restrict(self, low: Floats, high: Floats, start: Floats) -> GridProblem:
        """Return the problem with each control between two settings."""
        return within(self.problem, self.entries, self.steps.values(low), self.steps.values(high), start)

    def by_distance(self, control: int) -> Ints:
        """Return this control, and then the others from the electrically nearest to the farthest."""
        from scipy.sparse.csgraph import dijkstra

        buses = self.problem.controls.buses[self.rows]
        distance = dijkstra(self._graph, directed=False, indices=buses[control], min_only=True)
        distance = distance[buses].sum(axis=1)
        distance[control] = -1.0
        return np.argsort(distance, kind="stable")

    @cached_property
    def _graph(self) -> Any:
        from scipy.sparse import csr_matrix

        grid, ends = self.problem.grid, self.problem.mesh.ends
        admittance = 1 / np.abs(grid.branches.impedance_pu)  # summed over parallel branches; 0 if open
        graph = csr_matrix((admittance, tuple(np.sort(ends, axis=1).T)), shape=(len(grid.buses),) * 2)
        graph.eliminate_zeros()
        graph.data = 1 / graph.data
        return graph


class _Branched(NamedTuple):
    found: Node | None  # holds every control that was searched
    finished: bool  # no branch is left
    undecided: int  # how many branches were dropped though they may hold a better setting


class Way(ABC):
    """A way to a discrete setting. `best` is the best one so far, so it may be halted anywhere."""

    def __init__(self, trials: Trials, relaxed: Solution, tol: float) -> None:
        self._trials, self._count = trials, len(trials.entries)
        self._root = trials.node(trials.lowest, trials.highest, relaxed)
        self._tol = tol
        self._rough: float | None = None  # the tolerance to which each trial is solved first
        self._size = max(abs(relaxed.objective), 0.01)
        self._noise = tol * self._size  # a smaller difference in cost is none
        self.best: Node | None = None
        self.furthest = self._root  # the last feasible node on the way to the steps
        self.stuck: int | None = None  # the control at the last dead end
        self.impossible = False  # every branch of a search over all the controls ended infeasible
        self.finished: bool | None = None  # whether no better setting is left, for a way that can tell
        self.failure = ""  # why there is no `best`, for a way that tries only one setting
        self.gave_up = False  # it chose no setting, so there is only the continuous optimum to show
        self.notes: tuple[str, ...] = ()

    @abstractmethod
    def run(self) -> None: ...

    @property
    def _cutoff(self) -> float:
        """The cost that a node must stay below to be of use."""
        return self.best.cost - self._noise if self.best else inf

    def _solve(self, near: Node, controls: Ints | int, low: Floats | float, high: Floats | float) -> Node:
        """Solve with the ranges of `near`, but with new ones for these controls."""
        lows, highs = near.low.copy(), near.high.copy()
        lows[controls], highs[controls] = low, high
        if self._rough:
            near = self._trials.solve(near, lows, highs, max(self._rough, self._tol))
            if not (near.held.all() and near.cost < self._cutoff):
                return near
        return self._kept(self._trials.solve(near, lows, highs))

    def _kept(self, node: Node) -> Node:
        """Return the node, and keep it as the best if it is."""
        if node.held.all() and node.cost < self._cutoff:
            self.best = node
        return node

    def _hold(self, near: Node, controls: Ints, settings: Floats) -> Node:
        whole = self._trials.rounded(settings)[controls]
        return self._solve(near, controls, whole, whole)

    def _settle(self, near: Node, settings: Floats, what: str) -> None:
        """Make the steps nearest to these settings the answer, or else say that `what` failed."""
        whole = self._trials.rounded(settings)
        node = self._trials.solve(near, whole, whole, patient=True)
        self.best, self.furthest = node if node.cost < inf else None, replace(near, settings=whole)
        if node.solution.status == "infeasible":
            self.failure = f"{what} is infeasible"
        elif not self.best:
            self.failure = f"no optimum was found at {what}"
        elif self._trials.problem.grid.soft_limits:
            self.notes += (f"limits gave way for {what}; another setting may break them less",)

    def _round(self) -> None:
        """Try the rounded optimum and today's steps, so that even an early stop has an answer."""
        trials, everything = self._trials, np.arange(self._count)
        self._hold(self._root, everything, self._root.settings)
        if (trials.rounded(trials.today) == trials.today).all():
            self._hold(self._root, everything, trials.today)

    def _branch(
        self, near: Node, controls: Ints, solves: float, first: bool = False, complete: bool = False
    ) -> _Branched:
        """Branch and bound depth first over these controls' full ranges, perhaps only to the `first` find.

        To be `complete`, it repeats a solve that gave no verdict, and branches even on a setting that is
        nearly whole if rounding that costs something.
        """
        end, undecided = self._trials.solves + solves, 0
        stack = [(near, -inf, controls, self._trials.lowest[controls], self._trials.highest[controls])]
        while stack and self._trials.solves < end:
            parent, bound, changed, low, high = stack.pop()
            if bound >= self._cutoff:
                continue
            node = self._solve(parent, changed, low, high)
            if complete and node.solution.status == "not_converged":
                node = self._kept(self._trials.solve(self._root, node.low, node.high, patient=True))
            undecided += node.solution.status == "not_converged"
            if not node.cost < self._cutoff:
                continue
            distance = np.where(node.held, -1.0, node.distances)[controls]
            if distance.max() < WHOLE:
                held = node if node.held[controls].all() else self._hold(node, controls, node.settings)
                if first and held.cost < inf:
                    return _Branched(held, False, undecided)
                undecided += not complete
                if not (complete and node.cost < self._cutoff):
                    continue
            control = controls[distance.argmax()]
            setting = node.settings[control]
            below = min(floor(setting), node.high[control] - 1)
            sides = [(node.low[control], below), (below + 1, node.high[control])]
            sides = sides if setting - below > 0.5 else sides[::-1]  # the nearer is tried first
            stack += [(node, node.cost, control, *side) for side in sides]
        return _Branched(None, not stack, undecided)

    def _polish(self) -> None:
        """Solve the best setting more finely, since a warm start ends a little above its optimum."""
        if self.best:
            node = self._trials.solve(self.best, self.best.low, self.best.high, POLISH * self._tol)
            self.best = node if node.cost < inf else self.best


class Search(Way):
    """Rounds, fixes the controls in turn, and searches the neighbours of the best setting."""

    def run(self) -> None:
        """Run the stages, each with its own allowance of solves."""
        trials = self._trials
        improving = np.clip(
            _NEIGHBOUR_SEARCH_WORK // trials.problem.structure.size, *_NEIGHBOUR_SEARCH_SOLVES
        )
        for stage, solves, rough in (
            (self._round, 2, None),
            (self._fix, _FIXING_SOLVES, _FIXING_TOL),
            (self._search_neighbours, improving, _NEIGHBOUR_TOL),
            (self._undo_idle_moves, improving, None),
            (self._polish, 1, None),
        ):
            trials.allowed, self._rough = trials.solves + solves, rough if self._count > _MANY else None
            with suppress(OutOfSolves):
                stage()

    def _fix(self) -> None:
        """Fix the controls. A rough solve may hide a broken limit, so its dead end calls for exact ones."""
        if not self._fix_progressively() and self._rough:
            self._rough = None
            self._fix_progressively()

    def _fix_progressively(self) -> bool:
        """Hold the controls in turn, the nearest to a step first, so that the others make up for them.

        Return False at a dead end.
        """
        node, batch = self._root, None
        loose = int((node.distances >= WHOLE).sum())
        usual = 1 + loose // _STEP_FIXING_ROUNDS if self._count > _MANY else 1
        while not node.held.all() and node.cost < self._cutoff:
            distance = np.where(node.held, inf, node.distances)
            order = np.argsort(distance, kind="stable")[: (~node.held).sum()]
            chosen = order[: batch or max(usual, int((distance < WHOLE).sum()))]
            trial: Node | None
            if len(chosen) > 1:
                trial = self._hold(node, chosen, node.settings)
                if trial.cost == inf:
                    batch = len(chosen) // 2
                    continue
            else:
                trial = self._either_side(node, chosen[0])
                if trial is None and not self._rough:
                    trial = self._backtrack(node, chosen[0])
            if trial is None:
                return False
            node = self.furthest = trial
            batch = 2 * batch if batch and 2 * batch < usual else None
        return True

    def _either_side(self, node: Node, control: int) -> Node | None:
        setting, trials = node.settings[control], []
        for side in sorted({floor(setting), ceil(setting)}, key=lambda side: abs(side - setting)):
            trials.append(self._solve(node, control, side, side))
            if trials[0].cost < (inf if abs(side - setting) < WHOLE else node.cost + self._noise):
                break
        better = min(trials, key=lambda trial: trial.cost)
        return better if better.cost < inf else None

    def _backtrack(self, node: Node, control: int) -> Node | None:
        """Escape an infeasible `control` by branching again on ever more of the fixed controls near it."""
        self.stuck = control
        order = self._trials.by_distance(control)
        order = order[node.held[order] | (order == control)]
        size = 1
        while True:
            size *= 2
            last = size >= len(order)
            solves = inf if last else 2 * _SOLVES_PER_CONTROL * size
            found, finished, undecided = self._branch(node, order[:size], solves, first=True)
            if found or last:
                self.impossible = finished and not (found or undecided or self.best)
                return found

    def _search_neighbours(self) -> None:
        """Improve the best setting by branching on small groups of nearby controls, most promising first."""
        count = self._count
        if self.best is None or self._cutoff <= self._root.cost:
            return
        if count <= _NEIGHBOURHOODS[-1] and self._branch(self.best, np.arange(count), _FEW_SOLVES).finished:
            return
        searched: set[frozenset[int]] = set()
        for size in _NEIGHBOURHOODS:
            covered = np.zeros(self._count, bool)
            while self._cutoff > self._root.cost:
                promise = np.where(covered, 0.0, self._promise(self.best))
                if promise.max() <= self._noise:
                    break
                controls = self._trials.by_distance(int(promise.argmax()))[:size]
                covered[controls[: size // 2]] = True
                if frozenset(controls.tolist()) not in searched:
                    searched.add(frozenset(controls.tolist()))
                    self._branch(self.best, controls, _SOLVES_PER_CONTROL * size)

    def _slopes(self, node: Node) -> Floats:
        """Return the objective's slope in each held control."""
        return -node.solution.multipliers[self._trials.entries]

    def _change(self, node: Node, settings: Floats) -> Floats:
        values = self._trials.steps.values
        return np.abs(self._slopes(node) * (values(settings) - values(node.low)))

    def _promise(self, node: Node) -> Floats:
        return self._change(node, self._trials.rounded(node.low + np.where(self._slopes(node) > 0, -1, 1)))

    def _undo_idle_moves(self) -> None:
        """Leave a control where it is today if moving it gains nothing."""
        if self.best is None:
            return
        allowed, today = self.best.cost + self._noise, self._trials.rounded(self._trials.today)
        change = self._change(self.best, today)
        idle = np.flatnonzero((today != self.best.low) & (change <= self._noise))
        idle, size, failures = idle[np.argsort(change[idle], kind="stable")], 1, 0
        while len(idle) and (failures < _UNDO_FAILURES or self._count <= _MANY):
            node = self._solve(self.best, idle[:size], today[idle[:size]], today[idle[:size]])
            if node.cost <= allowed:
                self.best, idle, size, failures = node, idle[size:], 2 * size, 0
            elif size > 1:
                size = 1
            else:
                idle, failures = idle[1:], failures + 1
