"""Screen every outage, add the worst to one coupled problem, and repeat until none breaks a limit."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from orpf.arrays import Floats
from orpf.cases.profiles.outages import Outage
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.secure import SecureProblem
from orpf.solvers.solution import Solution
from orpf.studies.discrete import Answer, optimize_grid
from orpf.studies.discrete.trials import Halt
from orpf.studies.pipeline.regulated_solves import ROUGH_TOL, Runner, relaxed
from orpf.studies.results.limits import Violation
from orpf.studies.security.screening import Replay, Screen, in_emergency

_log = logging.getLogger("orpf")

_FIRST, _PATH = (1e-3, 1e-2), (1e-4, 1e-5, 1e-6)  # of ε
_PRICE, _DEARER = 30.0, 10.0  # of a broken limit, per unit; and its factor when that proves too cheap
_BROKEN = 2e-5  # per unit, in a relaxation
_GRAVE = 0.02  # per unit; such an outage is first tried alone, as it might only pull the others off course
_NEAR, _NEAR_IN_STEPS = 0.002, 0.03  # per unit from a limit
_ADDED, _CORRECTIONS, _REPEATS = 4, 8, 3


class Standing(NamedTuple):
    answer: Answer
    held: tuple[Outage, ...]  # those in its problem
    is_whole: bool  # its controls are on their steps


class _Trial(NamedTuple):
    problem: SecureProblem
    solution: Solution

    @property
    def keeps_limits(self) -> bool:
        return self.solution.status == "optimal" and self.problem.excess(self.solution.x) <= _BROKEN


class Securing:
    """`best` is always the screened answer that the fewest outages break, so it may be halted anywhere."""

    def __init__(
        self,
        plain: GridProblem,
        first: Answer,
        outages: Sequence[Outage],
        simple: set[Outage],
        runner: Runner,
    ) -> None:
        self._plain, self._outages, self._simple, self._runner = plain, outages, simple, runner
        self._tol, self._price = runner.options.stopping.tol, _PRICE
        self._in_steps = bool(
            plain.controls.discrete.any()
            or (plain.grid.taps.correction.astype(bool) & plain.grid.taps.free).any()
        )
        self._held: list[Outage] = []
        self._securable: set[Outage] = set()
        self._repeats: dict[Outage, list[Replay]] = {}  # each time that one in the problem broke a limit
        self.best = Standing(first, (), True)
        self.broken: list[Outage] | None = None  # at `best`
        self.left_out: dict[Outage, tuple[str, tuple[Violation, ...] | None]] = {}
        self.conflicts: list[tuple[Outage, ...]] = []

    def screen(self, problem: GridProblem, solution: Solution) -> Screen:
        grid = in_emergency(problem.solved_grid(solution.x), problem.setup)
        return Screen(grid, problem.mesh, problem.ratings is not None, self._simple)

    def run(self) -> Answer | None:
        """Returns the answer of a search over steps, if that failed."""
        first = standing = self.best
        while True:
            solution = standing.answer.solution
            screen = self.screen(standing.answer.problem, solution)
            broken = self._broken(screen)
            if standing.is_whole:
                rivals = [each for each in self.broken or () if each not in self.left_out]
                if self.broken is None or len(broken) <= len(rivals):
                    self.best, self.broken = standing, list(broken)
                if not broken:
                    return None
            _log.info(
                f"securing: {len(broken)} outages break a limit, {len(self._held)} are in the "
                f"problem, {len(self.left_out)} are left out"
            )
            in_steps = not broken
            if broken and not self._add(broken, screen, solution):
                continue
            if not (trial := self._solve_held(screen, solution, 0.0 if in_steps else _NEAR)):
                standing = first
                continue
            answer = Answer(*trial, trial.solution)
            if in_steps and (answer := self._on_steps(trial)).solution.status != "optimal":
                # With their limits for sale, the search shows which outages stand in the way.
                soft = self._begin(self._held, screen, solution, _NEAR_IN_STEPS, self._price)
                if (
                    soft.solution.status != "optimal"
                    or (answer := self._on_steps(soft)).solution.status != "optimal"
                ):
                    return answer
            standing = Standing(self._corrected(answer), tuple(self._held), in_steps or not self._in_steps)

    def _broken(self, screen: Screen) -> dict[Outage, tuple[float, int]]:
        """The worst first, each with how far it breaks which limit."""
        found = {}
        for k, outage in enumerate(self._outages):
            if outage not in self.left_out and (replay := screen.replay(outage)).worst > self._tol:
                found[outage] = replay.worst, replay.place
            if k % 32 == 0:
                self._runner.check()
                _log.info(f"securing: {k} of {len(self._outages)} outages screened")
        return dict(sorted(found.items(), key=lambda item: -item[1][0]))

    def _add(self, broken: dict[Outage, tuple[float, int]], screen: Screen, solution: Solution) -> bool:
        """One outage for each limit that is broken most. False if all were left out instead."""
        places: set[int] = set()
        for outage, (worst, place) in broken.items():
            if outage in self._held:
                self._repeats.setdefault(outage, []).append(screen.replay(outage))
                self._price = max(self._price, _PRICE * _DEARER)
                if len(self._repeats[outage]) > _REPEATS:
                    kind = "discrete setting" if self._plain.controls.discrete.any() else "setting"
                    self._leave_out(
                        outage, f"no {kind} was found that survives it, though one may exist", None
                    )
            elif place in places or len(places) >= _ADDED + len(self._held) // 2:
                continue
            elif worst < _GRAVE or self._survives_alone(outage, screen, solution):
                places.add(place)
                self._held.append(outage)
        return bool(self._held)

    def _leave_out(self, outage: Outage, reason: str, blocked_by: tuple[Violation, ...] | None) -> None:
        self.left_out[outage] = reason, blocked_by
        self._held = [each for each in self._held if each != outage]
        _log.info(f"securing: {len(self.left_out)} outages are left out so far")

    def _begin(
        self, outages: Sequence[Outage], screen: Screen, solution: Solution, near: float, price: float
    ) -> _Trial:
        contingencies = [screen.contingency(each, near) for each in outages]
        problem = SecureProblem(self._plain, solution.x, contingencies, price)
        for epsilon in _FIRST:
            loose = relaxed(problem, problem.regulation, epsilon)
            if (found := self._runner.solve(loose, tol=ROUGH_TOL / 10)).status == "optimal":
                break
        trial = _Trial(loose, found)
        for epsilon in _PATH:
            if trial.keeps_limits:
                trial = _Trial(
                    *self._runner.tighten(trial.problem, problem.regulation, trial.solution, [epsilon])
                )
        return trial

    def _least_violation(self, outages: Sequence[Outage], screen: Screen, solution: Solution) -> _Trial:
        trial = self._begin(outages, screen, solution, _NEAR, _PRICE)
        if (
            trial.keeps_limits
            or trial.solution.status != "optimal"
            or trial.problem.excess(trial.solution.x) > _GRAVE
        ):
            return trial
        dearer = self._begin(outages, screen, solution, _NEAR, _PRICE * _DEARER**2)
        return dearer if dearer.solution.status == "optimal" else trial

    def _survives_alone(self, outage: Outage, screen: Screen, solution: Solution) -> bool:
        if outage in self._securable:
            return True
        trial = self._least_violation([outage], screen, solution)
        if trial.keeps_limits:
            self._securable.add(outage)
        elif trial.solution.status == "optimal":
            found = self.screen(
                *self._runner.tighten(trial.problem, trial.problem.regulation, trial.solution, _PATH[:2])
            )
            self._leave_out(outage, "no setting keeps its limits", found.violations(outage, self._tol))
        elif trial.solution.status == "infeasible" or not screen.replay(outage).point.converged:
            self._leave_out(outage, "no setting was found at which it has a power flow", ())
        else:
            self._leave_out(outage, "no setting was found that survives it, though one may exist", None)
        return trial.keeps_limits

    def _solve_held(self, screen: Screen, solution: Solution, near: float) -> _Trial | None:
        """Leaves outages out until the rest can be secured together. None if there is no rest."""
        while self._held:
            trial = self._begin(self._held, screen, solution, near, self._price)
            if trial.keeps_limits:
                exact = self._runner.solve(
                    trial.problem.with_changes(start=trial.solution.x), trial.solution.multipliers
                )
                if exact.status == "optimal":
                    return _Trial(trial.problem, exact)
            before, solved = [*self._held], trial.solution.status == "optimal"
            there = self.screen(*trial) if solved else screen
            order = sorted(before, key=lambda each: -there.replay(each).worst)
            suspects = (each for each in order if there.replay(each).worst > _BROKEN)
            if sum(not self._survives_alone(each, screen, solution) for each in suspects):
                continue
            together = self._least_violation(self._held, screen, solution)
            if together.keeps_limits and self._price < _PRICE * _DEARER**2:
                self._price *= _DEARER
            elif together.keeps_limits or together.solution.status != "optimal":
                self._leave_out(
                    order[0],
                    "no setting was found that survives it and the others, though one may exist",
                    None,
                )
            else:
                self._resolve_conflict(order, screen, solution)
        return None

    def _resolve_conflict(self, order: list[Outage], screen: Screen, solution: Solution) -> None:
        """Drop outages while the rest still conflict. The worst of those that remain is left out."""
        group = order
        for outage in order[::-1]:
            rest = [each for each in group if each != outage]
            if rest and (trial := self._least_violation(rest, screen, solution)).solution.status == "optimal":
                group = group if trial.keeps_limits else rest
        if len(group) > 1 or self._survives_alone(group[0], screen, solution):
            self.conflicts += [tuple(group)] * (len(group) > 1)
            others = " and ".join(each.label for each in group[1:]) or "the others"
            self._leave_out(group[0], f"it can be secured alone, but not together with {others}", None)

    def _on_steps(self, trial: _Trial) -> Answer:
        lower, upper, runner = trial.problem.lower.copy(), trial.problem.upper.copy(), self._runner
        for k, outage in enumerate(self._held):
            for replay in self._repeats.get(outage, ()):  # or the same search would fail the same way
                self._draw_in(lower, upper, trial.problem, k, replay, 2.0)
        problem = trial.problem.with_changes(
            start=trial.solution.x, lower=lower, upper=np.maximum(lower, upper)
        )
        _log.info("securing: searching the steps")
        answer = optimize_grid(
            problem, runner.limited, multipliers=trial.solution.multipliers, observer=runner.account.observer
        )
        runner.account.count(answer.solution)
        if answer.solution.interrupted:
            raise Halt("interrupted")
        if answer.solution.status != "optimal":
            runner.check()
        return answer

    def _corrected(self, answer: Answer) -> Answer:
        """The relaxation errs a little, so a limit that a replay breaks is drawn in."""
        for attempt in range(_CORRECTIONS):
            problem, solution = answer.problem, answer.solution
            assert isinstance(problem, SecureProblem)
            screen, lower, upper = self.screen(problem, solution), problem.lower.copy(), problem.upper.copy()
            for k, outage in enumerate(self._held):
                self._draw_in(lower, upper, problem, k, screen.replay(outage), 1.1 + attempt / 2)
            if ((lower == problem.lower) & (upper == problem.upper)).all() or (lower > upper).any():
                break
            problem = problem.with_changes(start=solution.x, lower=lower, upper=upper)
            if (solution := self._runner.solve(problem, solution.multipliers)).status != "optimal":
                break
            answer = replace(answer, problem=problem, solution=solution)
        return answer

    def _draw_in(
        self, lower: Floats, upper: Floats, problem: SecureProblem, outage: int, replay: Replay, factor: float
    ) -> None:
        if self._tol / 2 < replay.worst < _GRAVE:
            low, high, branches, ends = problem.limit_entries(outage)
            lower[low] -= factor * replay.voltages * (replay.voltages < -self._tol / 4)
            upper[high] -= factor * replay.voltages * (replay.voltages > self._tol / 4)
            upper[ends] -= factor * replay.flows[branches]
