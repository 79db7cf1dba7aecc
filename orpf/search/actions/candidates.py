"""Which controls are worth optimising with those already chosen: each is tried alone, by power flows."""

from math import inf
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.power_flow.judge import Judge, Judged
from orpf.search.actions.trials import Choice, Trials
from orpf.search.budget import RunControl

_PROBE = 0.1  # of a control's range
_PROBE_TOL = 1e-5  # of a probe's power flow, which only ranks
_LEAST_PRICE = 1e-3  # a control with a higher price is probed only on the side that gains
_LISTED = 4  # line searches for each candidate that is wanted
#: Probing every control takes a flow or two each. So for each this many buses, one further action is chosen
#: among only the controls that promised most before, and one that has become useful is noticed later.
_BUSES_PER_SHORT_ROUND = 500
_UNBLOCKING = 2  # further candidates in a round, while limits stand in the way


class Candidate(NamedTuple):
    control: int
    alone: Judged  # at its best value while the others stay
    near: Judged  # the settings from which its outages can be foretold


class Candidates:
    """Finds the candidates of each round of one search, and remembers what each control promised."""

    def __init__(self, trials: Trials, run: RunControl) -> None:
        self._trials, self._run, self._vector, self._cost = trials, run, trials.judge.vector, trials.cost
        self._promise, self._age = np.zeros(len(self._vector)), inf

    def best(
        self, judged: Judged, others: Ints, solved: Choice | None, width: int, wider: int
    ) -> list[Candidate]:
        """Return about `width` times `wider` of the `others`. A wider round foretells no outage."""
        trials, width = self._trials, wider * width
        quick, blind = trials.foreseeing(judged), trials.unforeseeable(judged) | (wider > 1)
        others = self._due(others, 3 * _LISTED * width)
        # The prices leave out the outages' rows, which hold only the chosen controls.
        prices = trials.prices(solved) if solved and trials.states == 1 else np.zeros(len(self._vector))
        probes = self._probes(judged, others[~blind[others]].tolist(), quick, prices)
        probes |= self._probes(judged, others[blind[others]].tolist(), trials.judge, prices)
        for k, own in probes.items():
            self._promise[k] = max(self.gain(judged, each) for each in own)

        def searched(k: int) -> Judged:
            return self._line_search(judged, k, probes[k], trials.judge if blind[k] else quick)

        promising = sorted(probes, key=lambda k: -self._promise[k])[: _LISTED * width]
        alone = {k: searched(k) for k in promising}
        order = sorted(alone, key=lambda k: self._cost(alone[k]))
        # Those that limits hold back alone may do better with the help of the others.
        tried = list(dict.fromkeys([*order[: width - 1], *promising]))[:width]
        # A control that gains nothing alone may free a chosen one from its limit. The multipliers show that.
        if solved and (trials.states > 1 or len(trials.broken(judged, self._run.tol))):
            gains = trials.unblocking(solved)
            freeing = sorted((k for k in probes if gains[k] > 0), key=lambda k: -gains[k])
            tried += [k for k in freeing[: wider * _UNBLOCKING] if k not in tried]
        starts = {k: alone.get(k) or searched(k) for k in sorted(tried, key=lambda k: blind[k])}
        return [Candidate(k, start, start if blind[k] else judged) for k, start in starts.items()]

    def neighbours(self, judged: Judged, control: int) -> list[Judged]:
        """Judge a discrete control on the steps beside its present one."""
        return [self._trials.moved(judged, control, value) for value in self._nearby(judged, control, 0.0)]

    def gain(self, old: Judged, new: Judged) -> float:
        """Return what going from `old` to `new` would gain if it broke no further limit."""
        if not (old.point.converged and new.point.converged):
            return inf if new.point.converged else -inf
        return self._cost(old) - self._cost(new._replace(past=new.past * (old.past > self._run.tol)))

    def _due(self, others: Ints, few: int) -> Ints:
        """Return the controls to probe: on a large grid, mostly just the `few` that promised most before."""
        if self._age < self._trials.judge.problem.mesh.buses // _BUSES_PER_SHORT_ROUND:
            self._age += 1
            return others[np.argsort(-self._promise[others], kind="stable")[:few]]
        self._age = 0
        return others

    def _reached(self, judged: Judged, control: int) -> float:
        """Return a control's present value, which for a plant at a Q limit is not its set-point."""
        if self._vector.is_voltage[control] and judged.point.converged:
            return float(judged.point.voltages[2 * self._vector.bus[control] + 1])
        return float(judged.values[control])

    def _within(self, control: int, value: float) -> float:
        return float(min(max(value, self._vector.low[control]), self._vector.high[control]))

    def _probes(
        self, judged: Judged, controls: list[int], judge: Judge, prices: Floats
    ) -> dict[int, list[Judged]]:
        """Judge each control moved a little, all in one batch of power flows."""
        self._run.check()
        moves = [(k, value) for k in controls for value in self._nearby(judged, k, prices[k])]
        population = np.tile(judged.values, (len(moves), 1))
        for values, (control, value) in zip(population, moves, strict=True):
            values[control] = value
        found: dict[int, list[Judged]] = {control: [] for control in controls}
        for (control, _), each in zip(moves, judge.many(population, judged, _PROBE_TOL), strict=True):
            self._run.check()
            found[control].append(each)
        return found

    def _nearby(self, judged: Judged, control: int, price: float) -> list[float]:
        now, vector = self._reached(judged, control), self._vector
        if vector.discrete[control]:
            choices = vector.choices[control]
            return [*choices[choices < now - 1e-9][-1:], *choices[choices > now + 1e-9][:1]] or [*choices]
        widest = 0.2 if vector.is_voltage[control] else 1.0
        size = _PROBE * min(vector.high[control] - vector.low[control], widest)
        sides = (-1, 1) if abs(price) < _LEAST_PRICE else (np.sign(price),)
        return [self._within(control, now + side * size) for side in sides]

    def _line_search(self, judged: Judged, control: int, probes: list[Judged], judge: Judge) -> Judged:
        """Double the better probe's move while that gains, and then halve the last stretch."""

        def moved(near: Judged, value: float) -> Judged:
            return self._trials.moved(near, control, self._within(control, value), judge)

        best, now = max(probes, key=lambda each: self.gain(judged, each)), self._reached(judged, control)
        if self._vector.discrete[control]:
            choices, value = self._vector.choices[control], best.values[control]
            ahead = choices[choices > value + 1e-9] if value > now else choices[choices < value - 1e-9][::-1]
            for value in ahead[:: 1 + len(choices) // 40]:
                if self._cost(trial := moved(best, value)) >= self._cost(best):
                    break
                best = trial
            return best
        stays = judged if judged.values[control] == self._within(control, now) else moved(judged, now)
        trial, best = best, min(best, stays, key=self._cost)
        while trial is best and self._vector.low[control] < best.values[control] < self._vector.high[control]:
            trial = moved(best, 2 * best.values[control] - now)
            best = trial if self._cost(trial) < self._cost(best) - self._run.tol else best
        return min(best, moved(best, (best.values[control] + trial.values[control]) / 2), key=self._cost)
