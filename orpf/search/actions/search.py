"""Which few controls to change: add the best one at a time, and then try swaps.

Each candidate is optimised roughly along with those chosen, and the best of them exactly.

Parallel taps are one control. Those that stand apart today stay so, until an action brings them to one ratio.
The search is also run without the taps and without the shunts, so that freeing them gives no worse answer.
"""

from functools import partial
from itertools import combinations
from math import ceil, comb, inf

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.power_flow.judge import Judged
from orpf.search.actions.candidates import Candidates
from orpf.search.actions.trials import Choice, Chosen, Trials
from orpf.search.budget import RunControl

#: Buses × states × the candidates that are optimised for one more action. A state is the intact grid or a
#: watched outage. A large grid gets fewer candidates, so its actions may save a little less.
_CANDIDATE_WORK = 6000
#: The fewest and the most of those candidates, whatever the size.
_CANDIDATES = 2, 6
#: Buses × a third of the states × the attempts to swap one action for another. The largest grids get none.
_SWAP_WORK = 15_000
_FORETOLD = 3  # outages that cost a swap as much as one state, since most judgements only foretell them
#: The swaps that may fail in a row. The other actions then stay.
_FAILED_SWAPS = 10
_FINISHED = 2  # a usual round solves no further estimate exactly once so many have left limits broken
# While limits are broken, a round that gains less than this share is repeated with more candidates.
_PROGRESS, _WIDER = 0.01, 3
#: The sets of controls up to which all are tried as actions. Past it the actions are chosen one by one.
_MOST_ACTION_CHOICES = 70


class Choosing:
    """The greedy search for actions. `best` keeps the best choice so far for each number of actions."""

    def __init__(self, trials: Trials, run: RunControl, first: Choice) -> None:
        self._trials, self._run, self._first = trials, run, first
        self._judge, self._vector, self._cost = trials.judge, trials.judge.vector, trials.cost
        self._buses = self._judge.problem.mesh.buses
        self._width = int(np.clip(_CANDIDATE_WORK // (self._buses * trials.states), *_CANDIDATES))
        self.best = {len(first.chosen): first}

    def run(self, most: int) -> None:
        """Search among all controls, and then without some kinds, which may mislead a greedy choice."""
        vector, left = self._vector, most - len(self._first.chosen)
        self._greedy(np.ones(len(vector), bool), most)
        if 1 < left < len(vector) and comb(len(vector), left) <= _MOST_ACTION_CHOICES:
            self._every_choice(left)
            return
        kinds = (vector.kind == each for each in np.unique(vector.kind[vector.is_device]))
        left_out = {each.tobytes(): each for each in (vector.is_device, *kinds)}  # without repeats
        for allowed in (~each for each in left_out.values() if each.any() and not each.all()):
            self._greedy(allowed, most)

    def _is_better(self, new: Choice, old: Choice) -> bool:
        return self._cost(new.judged) < self._cost(old.judged) - self._run.tol

    def _is_progress(self, new: Choice | None, old: Choice) -> bool:
        return new is not None and self._cost(new.judged) < (1 - _PROGRESS) * self._cost(old.judged)

    def _kept(self, choice: Choice) -> Choice:
        size = len(choice.chosen)
        if size not in self.best or self._is_better(choice, self.best[size]):
            self.best[size] = choice
        return choice

    def _greedy(self, allowed: Bools, most: int) -> None:
        self._candidates, choice = Candidates(self._trials, self._run), self._first
        while (size := len(choice.chosen)) < most:
            self._run.report(f"choosing action {size + 1} of {most}", size, most)
            found = self._extend(choice.chosen, choice.judged, np.flatnonzero(allowed), choice)
            if self._trials.unmet(choice.judged) and not self._is_progress(found, choice):
                found = self._extend(choice.chosen, choice.judged, np.flatnonzero(allowed), choice, _WIDER)
            if found is None or not self._is_better(found, choice):
                break
            choice = self._kept(self._step_again(self._kept(found)))
        work = self._buses * ceil(self._trials.states / _FORETOLD)
        self._swap(choice, allowed, min(_SWAP_WORK // work, 4 * most))

    def _swap(self, choice: Choice, allowed: Bools, turns: int) -> None:
        """Drop a control for the best other: by turns the one that is missed least, and the oldest."""
        kept: set[int] = set()  # those that nothing has bettered since the last swap
        for turn in range(turns):
            if len(kept) >= min(len(choice.chosen), _FAILED_SWAPS) or len(choice.chosen) < 2:
                break
            self._run.report(f"trying swap {turn + 1}")
            due = [k for k in choice.chosen if k not in kept]
            dropped = due[0] if turn % 2 else min(due, key=partial(self._cost_without, choice.judged))
            rest = tuple(k for k in choice.chosen if k != dropped)
            without = self._trials.moved(choice.judged, dropped, self._vector.today[dropped])
            if fewer := self._trials.optimize(rest, without):
                without = self._kept(fewer).judged
            others = np.setdiff1d(np.flatnonzero(allowed), [dropped])
            found = self._extend(rest, without, others, fewer, to_beat=self._cost(choice.judged))
            if found and self._is_better(found, choice):
                choice, kept = self._kept(self._step_again(self._kept(found))), {found.chosen[-1]}
            else:
                choice, kept = choice._replace(chosen=(*rest, dropped)), kept | {dropped}

    def _cost_without(self, judged: Judged, control: int) -> float:
        """Return the cost with one control put back. A breach counts little, as the others may mend it."""
        back = self._trials.moved(
            judged, control, self._vector.today[control], self._trials.foreseeing(judged)
        )
        return back.objective / self._judge.problem.objective_scale + float(back.past.sum())

    def _every_choice(self, size: int) -> None:
        known: dict[Chosen, Choice | None] = {(): self._first}
        others = np.setdiff1d(np.arange(len(self._vector)), self._first.chosen).tolist()
        for chosen in (each for count in range(size) for each in combinations(others, count + 1)):
            fewer = known[chosen[:-1]]
            found = fewer and self._extend(fewer.chosen, fewer.judged, np.array(chosen[-1:]))
            known[chosen] = found and self._kept(found)
        ranked = sorted(filter(None, known.values()), key=lambda each: self._cost(each.judged))
        for choice in ranked[: self._width]:
            self._kept(self._step_again(choice))

    def _extend(
        self,
        chosen: Chosen,
        judged: Judged,
        candidates: Ints,
        solved: Choice | None = None,
        wider: int = 1,
        to_beat: float = inf,
    ) -> Choice | None:
        """Add the best of these candidates to the chosen controls, if it may cost less than `to_beat`."""
        tried = self._candidates.best(judged, np.setdiff1d(candidates, chosen), solved, self._width, wider)
        estimates = [self._trials.estimate((*chosen, k), alone, near) for k, alone, near in tried]
        best, unmet = None, 0
        for estimate in sorted(estimates, key=lambda each: each.cost):
            if wider == 1 and to_beat <= estimate.cost < inf:
                break
            if choice := self._trials.finish(estimate):
                best = min(best or choice, choice, key=lambda each: self._cost(each.judged))
                to_beat = min(to_beat, self._cost(choice.judged))
                unmet += bool(self._trials.unmet(choice.judged))
                if wider == 1 and (unmet == _FINISHED or (estimate.is_sure and not unmet)):
                    break
        return best

    def _step_again(self, choice: Choice) -> Choice:
        """Try the neighbouring steps of each discrete control of the choice, which a solve cannot move."""
        for control in (k for k in choice.chosen if self._vector.discrete[k]):
            while True:
                # Where few controls are chosen, a step that loses alone is worth trying with their help.
                probes = self._candidates.neighbours(choice.judged, control)
                few = len(choice.chosen) == 2
                hopeful = (each for each in probes if few or self._candidates.gain(choice.judged, each) > 0)
                found = (self._trials.optimize(choice.chosen, each) for each in hopeful)
                better = min(filter(None, found), key=lambda each: self._cost(each.judged), default=None)
                if better is None or not self._is_better(better, choice):
                    break
                choice = better
        return choice


def rescue(trials: Trials, run: RunControl, optimum: Floats | None) -> Choice | None:
    """Find actions that give an unsolvable grid a power flow: one, or else few of the moves to `optimum`."""
    judge, vector = trials.judge, trials.judge.vector
    tried: list[tuple[int, Judged]] = []
    for control in range(len(vector)):
        run.check()
        ends = vector.choices.get(control, np.array([vector.low[control], vector.high[control]]))[[0, -1]]
        for value in [*ends, *([] if optimum is None else [optimum[control]])]:
            values = vector.today.copy()
            values[control] = value
            if np.isfinite(value) and (judged := judge(values)).point.converged:
                tried.append((control, judged))
    for control, judged in sorted(tried, key=lambda each: trials.cost(each[1])):
        if found := trials.optimize((control,), judged):
            return found
    if optimum is None or not (judged := judge(optimum)).point.converged:
        return None
    for control in np.argsort(np.abs(optimum - vector.today) / np.maximum(vector.high - vector.low, 1e-9)):
        if (fewer := trials.moved(judged, control, vector.today[control])).point.converged:
            judged = fewer
    return trials.optimize(tuple(np.flatnonzero(judged.values != vector.today).tolist()), judged)
