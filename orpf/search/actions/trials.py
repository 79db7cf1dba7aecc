"""The best values for a given choice of controls, while all the others stay as they are today."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from orpf.arrays import Bools, Floats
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
    from orpf.search.outages.watch import Watch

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


class Trials:
    def __init__(self, plain: GridProblem, run: RunControl, watch: "Watch | None") -> None:
        self._plain, self._run, self._watch = plain, run, watch
        self.judge = Judge(plain, q_limits=True, further=self._past_further_limits)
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
        return judged.objective / self._plain.objective_scale + float(self._prices @ broken)

    def broken(self, judged: Judged, tol: float) -> Floats:
        """Return the breach of each broken limit, but for those that give way after outages."""
        return judged.past[:-1][judged.past[:-1] > tol]

    def unmet(self, judged: Judged, tol: float | None = None) -> int:
        """Count the hard limits that are broken."""
        return int(np.count_nonzero(self._past_hard_limits(judged) > (tol or self._run.tol)))

    def _past_hard_limits(self, judged: Judged) -> Floats:
        return judged.past * self._is_hard if judged.point.converged else judged.past

    def moved(self, judged: Judged, control: int, value: float) -> Judged:
        """Judge the same settings with one control at another value."""
        self._run.check()
        values = judged.values.copy()
        values[control] = value
        return self.judge(values, judged)

    def unchanged(self, today: Judged) -> Choice:
        problem = self._problem((), today, ())
        regulation = problem.term(Regulation)
        problem = regulation.settled(problem, regulation.sides(problem.start))
        return Choice((), today, problem, self._run.solve(problem))

    def optimize(self, chosen: Chosen, start: Judged) -> Choice | None:
        """Find the best values of these controls. The rows of watched outages are remade until they hold."""
        if not start.point.converged:
            return None
        if not self._watch:
            return self._solve_under_rows(chosen, start, ())
        best, rows = None, []
        for margin in _MARGINS:
            rows += self._watch.rows(self.judge.as_set(start), self._moving(chosen), _PRICE, margin)
            found = self._solve_under_rows(chosen, start, tuple(rows))
            if found is None:
                break
            if best is None or self.cost(found.judged) < self.cost(best.judged):
                best = found
            if self._rows_are_decided(found):
                break
            moved = np.abs(found.judged.values - start.values).max()
            if moved < (margin if self.unmet(found.judged) else _SETTLED):
                break
            start = found.judged
        return best

    def unblocking(self, choice: Choice) -> Floats:
        """Return what moving each control would gain, to first order, if the chosen ones followed it."""
        problem, vector, multipliers = choice.problem, self.judge.vector, choice.solution.multipliers
        regulation, variables = problem.term(Regulation), problem.scenario.variables[vector.rows]
        prices = multipliers[: problem.structure.variables].copy()
        prices[problem.magnitude_entries] = 0.0
        np.add.at(prices, regulation.voltages, multipliers[problem.entries(regulation.rows)])
        price = np.where(variables >= 0, prices[variables], 0.0)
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

    def _past_further_limits(self, judged: Judged) -> Floats:
        """Return how far each device or source is outside its range, and each outage past a limit."""
        controls, values = self._plain.controls, self.judge.vector.spread(judged.values)
        outside = np.abs(values - np.clip(values, *controls.limits))
        outside[controls.generators] *= self._plain.mesh.scale * ~controls.grid.generators.holds_voltage
        worst, given = self._watch.past(self.judge.as_set(judged)) if self._watch else ((), 0.0)
        return np.concatenate([outside[controls.free], worst, [given]])

    def _moving(self, chosen: Chosen) -> Bools:
        """Mark the rows that a solve moves: not steps, nor a source beside a plant, whose bus has one Q."""
        own = self.judge.vector
        smooth = ~own.discrete & (own.is_voltage | own.is_device | ~self._plain.grid.regulated[own.bus])
        return own.by_row([k for k in chosen if smooth[k]])

    def _problem(self, chosen: Chosen, judged: Judged, rows: Rows, margin: float = 0.0) -> GridProblem:
        held = HeldAsToday(self.judge.grid(judged), self._moving(chosen))
        changed = self.judge.vector.by_row(list(chosen))
        state = WeightedState(held.grid(self._plain.grid, changed), 1.0, judged.point.voltages, rows)
        return self._plain.with_states([state], [held, Softened(_PRICE, self._run.tol, margin=margin)])

    def _solve_under_rows(self, chosen: Chosen, start: Judged, rows: Rows) -> Choice | None:
        """Solve a relaxation to find which plants end at a Q limit, and then the exact problem."""
        problem = self._problem(chosen, start, rows)
        relaxed = problem.term(Regulation).relaxed(problem, _EPSILON)
        rough = self._run.trial(relaxed, None, _ITERATIONS, _EPSILON)
        nearer = [self._replayed(chosen, problem, rough, start)] if rough.status == "optimal" else []
        for judged in (each for each in (*nearer, start) if each.point.converged):
            if found := self._solve_on_sides(chosen, judged, rows):
                return self._drawn_in(found, rows)
        return None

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

        term, start, solve = (
            problem.term(Regulation),
            problem.start,
            partial(self._run.trial, most=_ITERATIONS),
        )
        best, _ = solve_on_sides(problem, term, term.sides(start), start, solve, self._run.tol, _TURNS, cost)
        return tried.get(best)

    def _replayed(self, chosen: Chosen, problem: GridProblem, solution: Solution, near: Judged) -> Judged:
        own, values = self.judge.vector, near.values.copy()
        moved = [k for k in chosen if not own.discrete[k]]
        values[moved] = np.clip(own.values(problem.solved_grid(solution.x)), own.low, own.high)[moved]
        return self.judge(values, near)
