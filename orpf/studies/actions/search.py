"""Which few controls to change: add the best one at a time, and then try swaps.

A candidate is first tried alone, by power flows. The most promising are optimised along with those chosen.
"""

import logging
from math import inf
from typing import NamedTuple

import numpy as np

from orpf.arrays import Bools, Floats, Ints
from orpf.formulation.problem.restricted import RestrictedProblem
from orpf.power_flow.judge import Judge, Judged
from orpf.solvers.solution import Solution
from orpf.studies.pipeline.regulated_solves import Runner, relaxed

_log = logging.getLogger("orpf")

_PRICE, _RANK_PRICE = 100.0, 1e4  # of a broken limit per unit: in a solve, and between answers
_PROBE = 0.1  # of a control's range
_EPSILON, _TURNS = 1e-4, 4
_WORK = 6000  # buses times the candidates that are optimised in a round
_SWAP_WORK = 15_000  # buses times the swaps that are tried


class Choice(NamedTuple):
    knobs: tuple[int, ...]
    judged: Judged
    problem: RestrictedProblem
    solution: Solution


def cost_of(judge: Judge, judged: Judged, tol: float) -> float:
    """Broken limits come before the objective."""
    broken = np.abs(judged.past)
    return judged.objective / judge.problem.objective_scale + _RANK_PRICE * float(broken[broken > tol].sum())


def restricted(judge: Judge, knobs: tuple[int, ...], judged: Judged, tol: float) -> RestrictedProblem:
    own, plain = judge.knobs, judge.problem
    chosen = np.isin(np.arange(len(own)), knobs)
    # Steps are left to the power flows. So is a source beside a plant, since their bus has only one Q.
    smooth = ~own.discrete & (own.is_voltage | own.is_setting | ~plain.grid.regulated[own.bus])

    def by_row(flags: Bools) -> Bools:
        return np.isin(np.arange(len(plain.controls)), own.members[flags[own.knob]])

    past = judged.past * (np.abs(judged.past) > tol)
    return RestrictedProblem(plain, judge.grid(judged), by_row(chosen), by_row(chosen & smooth), past, _PRICE)


class Choosing:
    """`best` has the best choice so far for each number of actions, so it may be halted anywhere."""

    def __init__(self, judge: Judge, runner: Runner, today: Choice) -> None:
        self._judge, self._knobs, self._runner, self._tol = (
            judge,
            judge.knobs,
            runner,
            runner.options.stopping.tol,
        )
        self._buses = len(judge.problem.grid.buses)
        self._width = int(np.clip(_WORK // self._buses, 2, 6))
        self._promise, self._age = np.zeros(len(self._knobs)), inf
        self.best = [today]

    def cost(self, judged: Judged) -> float:
        return cost_of(self._judge, judged, self._tol)

    def _gains(self, new: Choice | None, old: Choice) -> bool:
        return new is not None and self.cost(new.judged) < self.cost(old.judged) - self._tol

    def run(self, most: int) -> None:
        while len(self.best) <= most:
            _log.info(f"choosing action {len(self.best)} of {most}")
            found = self._extend(self.best[-1].knobs, self.best[-1].judged)
            if found is None or not self._gains(found, self.best[-1]):
                break
            self.best.append(self._step_again(found))
        failures, turn = 0, 0
        while failures < len(self.best) - 1 > 1 and turn < min(_SWAP_WORK // self._buses, 4 * most):
            _log.info(f"trying swap {turn + 1}")
            choice, turn = self.best[-1], turn + 1
            dropped, *rest = choice.knobs
            values = choice.judged.values.copy()
            values[dropped] = self._knobs.today[dropped]
            without = self._judge(values, choice.judged)
            fewer = self._optimize(tuple(rest), without)
            found = self._extend(tuple(rest), fewer.judged if fewer else without, dropped)
            if fewer and self._gains(fewer, self.best[-2]):
                self.best[-2] = fewer
            if found and self._gains(found, choice):
                self.best[-1], failures = self._step_again(found), 0
            else:
                self.best[-1], failures = choice._replace(knobs=(*rest, dropped)), failures + 1

    def _extend(self, knobs: tuple[int, ...], judged: Judged, barred: int = -1) -> Choice | None:
        """On a large grid, most rounds probe only the candidates that promised most before."""
        others = np.setdiff1d(np.arange(len(self._knobs)), [*knobs, barred])
        listed = 4 * self._width
        if self._age < self._buses // 500:
            others = others[np.argsort(-self._promise[others], kind="stable")[: 3 * listed]]
            self._age += 1
        else:
            self._age = 0
        probes = {int(k): self._probe(judged, k) for k in others}
        for k, probe in probes.items():
            self._promise[k] = max(self._gain(judged, each) for each in probe)
        promising = sorted(probes, key=lambda k: -self._promise[k])[:listed]
        alone = {k: self._line_search(judged, k, probes[k]) for k in promising}
        order = sorted(alone, key=lambda k: self.cost(alone[k]))
        # Those that limits hold back alone may do better with the help of the others.
        tried = dict.fromkeys([*order[: self._width - 1], *promising])
        found = (self._optimize((*knobs, k), alone[k]) for k in list(tried)[: self._width])
        return min(filter(None, found), key=lambda choice: self.cost(choice.judged), default=None)

    def _gain(self, old: Judged, new: Judged) -> float:
        """What it would gain if it broke no further limit."""
        if not (old.point.converged and new.point.converged):
            return inf if new.point.converged else -inf
        return self.cost(old) - self.cost(new._replace(past=new.past * (np.abs(old.past) > self._tol)))

    def _moved(self, judged: Judged, knob: int, value: float) -> Judged:
        values = judged.values.copy()
        values[knob] = np.clip(value, self._knobs.low[knob], self._knobs.high[knob])
        return self._judge(values, judged)

    def _present(self, judged: Judged, knob: int) -> float:
        """A plant at a Q limit is not at its set-point."""
        at_bus = self._knobs.is_voltage[knob] and judged.point.converged
        return float(judged.point.voltages[2 * self._knobs.bus[knob] + 1] if at_bus else judged.values[knob])

    def _probe(self, judged: Judged, knob: int) -> list[Judged]:
        self._runner.check()
        now, knobs = self._present(judged, knob), self._knobs
        if knobs.discrete[knob]:
            choices = knobs.choices(knob)
            nearby = [*choices[choices < now - 1e-9][-1:], *choices[choices > now + 1e-9][:1]]
            return [self._moved(judged, knob, value) for value in nearby or choices]
        size = _PROBE * min(knobs.high[knob] - knobs.low[knob], 0.2 if knobs.is_voltage[knob] else 1.0)
        return [self._moved(judged, knob, now + side * size) for side in (-1, 1)]

    def _line_search(self, judged: Judged, knob: int, probes: list[Judged]) -> Judged:
        """Doubles the better probe's move while that gains, and then halves the last stretch twice."""
        best, now = max(probes, key=lambda each: self._gain(judged, each)), self._present(judged, knob)
        if self._knobs.discrete[knob]:
            choices = self._knobs.choices(knob)
            ahead = (
                choices[choices > best.values[knob] + 1e-9]
                if best.values[knob] > now
                else choices[choices < best.values[knob] - 1e-9][::-1]
            )
            for value in ahead[:: 1 + len(choices) // 40]:
                if self.cost(trial := self._moved(best, knob, value)) >= self.cost(best):
                    break
                best = trial
            return best
        trial = best
        best = min(best, self._moved(judged, knob, now), key=self.cost)
        while trial is best and self._knobs.low[knob] < best.values[knob] < self._knobs.high[knob]:
            trial = self._moved(best, knob, 2 * best.values[knob] - now)
            best = trial if self.cost(trial) < self.cost(best) - self._tol else best
        for _ in range(2):
            middle = self._moved(best, knob, (best.values[knob] + trial.values[knob]) / 2)
            best, trial = (middle, trial) if self.cost(middle) < self.cost(best) else (best, middle)
        return best

    def _step_again(self, choice: Choice) -> Choice:
        """Each chosen control that a solve cannot move tries its neighbouring steps."""
        for knob in (k for k in choice.knobs if self._knobs.discrete[k]):
            while True:
                found = (
                    self._optimize(choice.knobs, each)
                    for each in self._probe(choice.judged, knob)
                    if self._gain(choice.judged, each) > 0
                )
                better = min(filter(None, found), key=lambda each: self.cost(each.judged), default=None)
                if better is None or not self._gains(better, choice):
                    break
                choice = better
        return choice

    def _optimize(self, knobs: tuple[int, ...], start: Judged) -> Choice | None:
        """A relaxation finds which plants end at a limit, and the exact problem for those follows."""
        if not start.point.converged:
            return None
        problem = restricted(self._judge, knobs, start, self._tol)
        rough = self._runner.solve(relaxed(problem, problem.regulation, _EPSILON), tol=_EPSILON)
        nearer = [self._replayed(knobs, problem, rough, start)] if rough.status == "optimal" else []
        for judged in (each for each in (*nearer, start) if each.point.converged):
            if found := self._exactly(knobs, judged):
                return found
        return None

    def _exactly(self, knobs: tuple[int, ...], judged: Judged) -> Choice | None:
        problem, best, near = restricted(self._judge, knobs, judged, self._tol), None, None
        sides = problem.regulation.sides(problem.start)
        for _ in range(_TURNS):
            exact = settled(problem, sides, near.x if near else None)
            if (near := self._runner.solve(exact, near.multipliers if near else None)).status != "optimal":
                break
            found = Choice(knobs, self._replayed(knobs, exact, near, judged), exact, near)
            if best and not self._gains(found, best):
                break
            best, before = found, sides
            if ((sides := problem.regulation.pushed(sides, near.x, near.multipliers, 1e-4)) == before).all():
                break
        return best

    def _replayed(
        self, knobs: tuple[int, ...], problem: RestrictedProblem, solution: Solution, near: Judged
    ) -> Judged:
        own, values = self._knobs, near.values.copy()
        moved = [k for k in knobs if not own.discrete[k]]
        values[moved] = np.clip(own.values(problem.solved_grid(solution.x)), own.low, own.high)[moved]
        return self._judge(values, near)


def settled(problem: RestrictedProblem, sides: Ints, start: Floats | None = None) -> RestrictedProblem:
    lower, upper = problem.lower.copy(), problem.upper.copy()
    problem.regulation.settle(lower, upper, sides)
    return problem.with_changes(start=start, lower=lower, upper=upper)
