"""The best values for a given choice of controls, while all the others stay as they are today."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from orpf.arrays import Bools, Floats, dot, has_any
from orpf.formulation.links.held import HeldAsToday
from orpf.formulation.links.softened import Softened
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.states import WeightedState
from orpf.formulation.terms.regulation import Regulation
from orpf.formulation.terms.soft import ControlRow, ControlRows, Soft
from orpf.power_flow.judge import Judge, Judged
from orpf.search.budget import RunControl
from orpf.search.corners import solve_on_sides
from orpf.solvers.solution import Solution

if TYPE_CHECKING:
    from orpf.search.outages.watch import Forecast, Watch

_PRICE, _RANK_PRICE = 100.0, 1e4  # of a broken limit per unit: in a solve, and between answers
_EPSILON, _TURNS, _ITERATIONS = 1e-4, 3, 150  # of the relaxation; of plants' sides; of one solve
_SETTLED = 1e-3  # rows that were made this near to the answer need not be made again
_MARGINS = 2e-6, 2e-6, 1e-5, 1e-4  # of the outages' rows, each time that they are made

Chosen = tuple[int, ...]  # places in the vector of controls
Rows = tuple[ControlRow, ...]


class Choice(NamedTuple):
    """Some controls at their best values, with the power flow there and the solve that found them."""

    chosen: Chosen
    judged: Judged
    problem: GridProblem
    solution: Solution


class Estimate(NamedTuple):
    """Some controls near their best values, by one rough solve."""

    chosen: Chosen
    starts: tuple[Judged, ...]  # for the exact solve, the better first
    rows: Rows
    cost: float = np.inf  # where it ended, but for small and new breaches, which an exact solve may mend
    is_sure: bool = False  # it broke no further limit by much, so the exact solve will end near it


class Trials:
    def __init__(self, plain: GridProblem, run: RunControl, watch: "Watch | None") -> None:
        self._plain, self._run, self._watch = plain, run, watch
        self.judge = Judge(plain, q_limits=True, further=self._past_further_limits)
        self._last: tuple[Judged, Forecast] | None = None
        self.states = 1 + (len(watch.watched) if watch else 0)  # the power flows that one judgement takes
        own = np.minimum(self.judge.prices, _RANK_PRICE)
        self._own_limits = len(own)
        further = np.full(np.count_nonzero(plain.controls.free) + self.states - 1, _RANK_PRICE)
        # There is a price for each figure of `past`. The last is the sum of the outages' priced breaches.
        self._prices = np.concatenate([own, further, [watch.guard.price if watch else 0.0]])
        self._is_hard = np.append(np.isinf(self.judge.prices), np.r_[further, 0] > 0)

    def cost(self, judged: Judged) -> float:
        """Return the figure that ranks answers, in which broken hard limits count before the objective."""
        if not judged.point.converged:
            return np.inf
        broken = judged.past * (judged.past > self._run.tol)
        return judged.objective / self._plain.objective_scale + dot(self._prices, broken)

    def broken(self, judged: Judged, tol: float) -> Floats:
        """Return the breach of each broken limit, but for those that give way after outages."""
        return judged.past[:-1][judged.past[:-1] > tol]

    def unmet(self, judged: Judged, tol: float | None = None) -> int:
        """Count the hard limits that are broken."""
        return int(np.count_nonzero(self._past_hard_limits(judged) > (tol or self._run.tol)))

    def _past_hard_limits(self, judged: Judged) -> Floats:
        return judged.past * self._is_hard if judged.point.converged else judged.past

    def foreseeing(self, near: Judged) -> Judge:
        """Return a quick judge of settings near these, which foretells the outages and replays none."""
        if not (self._watch and near.point.converged):
            return self.judge
        return self.judge.with_further(partial(self._past_further_limits, forecast=self._forecast(near)))

    def unforeseeable(self, near: Judged) -> Bools:
        """Mark the controls whose effect on the outages only a replay would show."""
        if not (self._watch and near.point.converged):
            return np.zeros(len(self.judge.vector), bool)
        return self._forecast(near).blind(self._run.tol)

    def _forecast(self, near: Judged) -> "Forecast":
        assert self._watch
        if not (self._last and (self._last[0].values == near.values).all()):
            self._last = near, self._watch.forecast(self.judge.as_set(near), self.judge.vector, near.values)
        return self._last[1]

    def moved(self, judged: Judged, control: int, value: float, judge: Judge | None = None) -> Judged:
        """Judge the same settings with one control at another value."""
        self._run.check()
        values = judged.values.copy()
        values[control] = value
        return (judge or self.judge)(values, judged)

    def unchanged(self, today: Judged) -> Choice:
        problem = self._problem((), today, ())
        regulation = problem.term(Regulation)
        problem = regulation.settled(problem, regulation.sides(problem.start))
        return Choice((), today, problem, self._run.solve(problem))

    def optimize(self, chosen: Chosen, start: Judged) -> Choice | None:
        """Find the best values of these controls."""
        return self.finish(self.estimate(chosen, start, start))

    def estimate(self, chosen: Chosen, start: Judged, near: Judged) -> Estimate:
        """Solve a relaxation to see which plants end at a Q limit. Outages are foretold from `near`."""
        if not start.point.converged:
            return Estimate(chosen, (), ())
        near = near if near.point.converged else start
        rows = self._rows(chosen, start, near, _MARGINS[0])
        problem = self._problem(chosen, start, rows)
        rough = self._run.trial(
            problem.term(Regulation).relaxed(problem, _EPSILON), None, _ITERATIONS, _EPSILON
        )
        if rough.status != "optimal":
            return Estimate(chosen, (start,), rows)
        nearer = self._replayed(chosen, problem, rough, start)
        if not nearer.point.converged:
            return Estimate(chosen, (start,), rows)
        is_small, is_new = nearer.past <= _SETTLED, start.past <= self._run.tol
        cost = self.cost(nearer._replace(past=nearer.past * ~(is_small | is_new)))
        return Estimate(chosen, (nearer, start), rows, cost, not has_any(is_new & ~is_small))

    def finish(self, estimate: Estimate) -> Choice | None:
        """Find the best values from an estimate. The rows of watched outages are remade until they hold."""
        chosen, starts, rows = estimate[:3]
        best = None
        for margin in _MARGINS if starts else ():
            rows += self._rows(chosen, starts[0], starts[0], margin)
            found = next(filter(None, (self._solve_on_sides(chosen, each, rows) for each in starts)), None)
            if found is None:
                break
            found = self._drawn_in(found, rows)
            if best is None or self.cost(found.judged) < self.cost(best.judged):
                best = found
            if not (self._watch and found.judged.point.converged) or self._rows_are_decided(found):
                break
            moved = np.abs(found.judged.values - starts[0].values).max()
            if moved < (margin if self.unmet(found.judged) else _SETTLED):
                break
            starts = (found.judged,)
        return best

    def _rows(self, chosen: Chosen, start: Judged, near: Judged, margin: float) -> Rows:
        if not self._watch:
            return ()
        return tuple(self._forecast(near).rows(start.values, self._moving(chosen), _PRICE, margin))

    def prices(self, choice: Choice) -> Floats:
        """Return what raising each control would gain, per unit, if the chosen ones followed it.

        It is 0 where the solve does not tell: for a source's Q, and for a plant at a Q limit.
        """
        problem, vector, multipliers = choice.problem, self.judge.vector, choice.solution.multipliers
        regulation, variables = problem.term(Regulation), problem.scenario.variables[vector.rows]
        prices = multipliers[: problem.structure.variables].copy()
        prices[problem.magnitude_entries] = 0.0
        np.add.at(prices, regulation.voltages, multipliers[problem.entries(regulation.rows)])
        return np.where(variables >= 0, prices[variables], 0.0)

    def unblocking(self, choice: Choice) -> Floats:
        """Return what a small move of each control would gain at its price."""
        vector, price = self.judge.vector, self.prices(choice)
        room = np.where(price > 0, vector.high - vector.today, vector.today - vector.low)
        gains = np.abs(price) * np.clip(room, 0.0, np.where(vector.is_voltage, 0.02, 0.05))
        gains[list(choice.chosen)] = 0.0
        return gains

    def _rows_are_decided(self, choice: Choice) -> bool:
        """Whether new outage rows would change little: some are far from being met, or none is needed."""
        problem, solution = choice.problem, choice.solution
        if not problem.states[0].rows:
            return not self.unmet(choice.judged)
        term, is_hard = problem.term(ControlRows), [row.is_hard for row in problem.states[0].rows]
        binds = solution.multipliers[problem.entries(term.rows)][is_hard].max(initial=0.0) > _SETTLED
        return term.unmet(solution.x) > _SETTLED or not (binds or self.unmet(choice.judged))

    def _past_further_limits(self, judged: Judged, forecast: "Forecast | None" = None) -> Floats:
        """Return how far each device or source is outside its range, and each outage past a limit."""
        controls, values = self._plain.controls, self.judge.vector.spread(judged.values)
        outside = np.abs(values - np.clip(values, *controls.limits))
        outside[controls.generators] *= self._plain.mesh.scale * ~controls.grid.generators.holds_voltage
        if forecast:
            worst, given = forecast.past(judged.values)
        else:
            worst, given = self._watch.past(self.judge.as_set(judged)) if self._watch else (outside[:0], 0.0)
        return np.concatenate([outside[controls.free], worst, [given]])

    def _moving(self, chosen: Chosen) -> Bools:
        """Mark the controls that a solve moves: not steps, nor a source at a plant's bus, which has one Q."""
        own, moving = self.judge.vector, np.zeros(len(self.judge.vector), bool)
        moving[list(chosen)] = True
        return (
            moving & ~own.discrete & (own.is_voltage | own.is_device | ~self._plain.grid.regulated[own.bus])
        )

    def _problem(self, chosen: Chosen, judged: Judged, rows: Rows, margin: float = 0.0) -> GridProblem:
        held = HeldAsToday(self.judge.grid(judged), self.judge.vector.by_row(self._moving(chosen)))
        changed = self.judge.vector.by_row(list(chosen))
        state = WeightedState(held.grid(self._plain.grid, changed), 1.0, judged.point.voltages, rows)
        return self._plain.with_states([state], [held, Softened(_PRICE, self._run.tol, margin=margin)])

    def _drawn_in(self, choice: Choice, rows: Rows) -> Choice:
        """Solve again with a margin, if the power flow just breaks a limit that the solve just keeps."""
        past = self._past_hard_limits(choice.judged)[: self._own_limits].max()
        # The link's term comes after that of any soft limits.
        paid = [each for each in choice.problem.terms if isinstance(each, Soft)][-1].excess(choice.solution.x)
        if not self._run.tol < past < _SETTLED or paid > past / 2:
            return choice
        again = self._solve_on_sides(choice.chosen, choice.judged, rows, 2 * past)
        return again if again and self.cost(again.judged) < self.cost(choice.judged) else choice

    def _solve_on_sides(
        self, chosen: Chosen, judged: Judged, rows: Rows, margin: float = 0.0
    ) -> Choice | None:
        problem, tried = self._problem(chosen, judged, rows, margin), {}

        def cost(exact: GridProblem, solution: Solution) -> float:
            tried[exact] = Choice(chosen, self._replayed(chosen, exact, solution, judged), exact, solution)
            return self.cost(tried[exact].judged)

        term, start = problem.term(Regulation), problem.start
        solve = partial(self._run.trial, most=_ITERATIONS)
        best, _ = solve_on_sides(problem, term, term.sides(start), start, solve, self._run.tol, _TURNS, cost)
        return tried.get(best)

    def _replayed(self, chosen: Chosen, problem: GridProblem, solution: Solution, near: Judged) -> Judged:
        own, values = self.judge.vector, near.values.copy()
        moved = [k for k in chosen if not own.discrete[k]]
        values[moved] = np.clip(own.values(problem.solved_grid(solution.x)), own.low, own.high)[moved]
        return self.judge(values, near)
