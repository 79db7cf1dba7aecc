"""Settings in, losses and broken limits out, by a plain power flow."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid
from orpf.cases.tables import label
from orpf.errors import InputError
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.study.setup import with_limits
from orpf.options.entry import flag_of
from orpf.power_flow.judge import Judge, Judged
from orpf.studies.conclusion.verify import Verification, verify
from orpf.studies.inputs.request import Options
from orpf.studies.pipeline.dispatch import dispatched


@dataclass(frozen=True, eq=False)
class Score:
    """Of one vector; or of a population, with a first axis over its members.

    Where the flow does not converge, every figure is infinite.
    """

    converged: Any
    feasible: Any
    objective: Any
    losses_mw: Any
    violation: Any  # the sum of `violations`
    violations: Floats  # per unit, one for each of the evaluator's `limits`; 0 where it is kept


class Evaluator:
    """Its controls are voltages in pu, tap ratios and Mvar (at 1 pu, for a shunt), ordered as `names`."""

    def __init__(self, grid: Grid, options: Options, tol: float) -> None:
        setup = options.setup
        for option in ("secure",):
            if getattr(setup, option) is not None:
                raise InputError(
                    f"settings are judged in the intact grid alone, so not with {flag_of(option)}"
                )
        problem = dispatched(GridProblem(with_limits(grid, setup), setup), options)
        self._judge, self.tol = Judge(problem, q_limits=False), tol
        knobs, grid = self._judge.knobs, problem.grid
        elements = map(knobs.element, range(len(knobs)))
        self.names = [f"{label(kind, ids[0])} {quantity}" for kind, ids, quantity in elements]
        self._units = np.where(knobs.unit == 0, 1.0, knobs.unit)
        self.lower, self.upper = np.sort([knobs.low * self._units, knobs.high * self._units], axis=0) + 0.0
        self.today = knobs.today * self._units + 0.0
        self.choices = {
            k: np.sort(knobs.choices(k) * self._units[k]) + 0.0
            for k in np.flatnonzero(knobs.discrete).tolist()
        }
        self.steps = np.zeros(len(knobs))  # 0 if continuous, and NaN if uneven
        for k, choices in self.choices.items():
            gaps = np.diff(choices)
            self.steps[k] = gaps[0] if len(gaps) and np.allclose(gaps, gaps[0]) else np.nan
        count, own = len(grid.buses), np.flatnonzero(~grid.buses.is_internal)
        plants, rated = np.flatnonzero(grid.regulated), grid.branches.id[problem.rated_branches].tolist()
        self._shown = np.concatenate([own, count + plants, 2 * count + np.arange(2 * len(rated))])
        self.limits = [
            *(f"bus {id_} voltage" for id_ in grid.buses.id[own].tolist()),
            *(f"generators at bus {id_} Q" for id_ in grid.buses.id[plants].tolist()),
            *(f"{label('branch', id_)} rating at its {end} end" for id_ in rated for end in ("from", "to")),
            *(f"{name} range" for name in self.names),
        ]
        # A voltage's range is its bus's band, which is counted already.
        self._per_unit = np.where(knobs.unit == 1, 1.0 * ~knobs.is_voltage, 1 / problem.base_mva)

    def __repr__(self) -> str:
        return f"<Evaluator of {self._judge.problem.grid.name}: {len(self.names)} controls>"

    def __call__(self, settings: Any) -> Score:
        """Of one vector, or of a population with a vector in each row."""
        try:
            given = np.array(settings, float)
        except (TypeError, ValueError):
            given = np.zeros(())
        if given.ndim not in (1, 2) or given.shape[-1] != len(self.names):
            raise InputError(
                f"settings are {len(self.names)} numbers in the order of `names`, or rows of that many"
            )
        with np.errstate(all="ignore"):
            if given.ndim == 1:
                return self._score(given)
            scores = [self._score(each) for each in given]
        return Score(*(np.array([getattr(each, field.name) for each in scores]) for field in fields(Score)))

    def rounded(self, settings: Any) -> Floats:
        """The nearest settings that are within their ranges and on their steps."""
        nearest = np.minimum(np.maximum(settings, self.lower), self.upper)
        for k, choices in self.choices.items():
            nearest[..., k] = choices[np.abs(nearest[..., k, None] - choices).argmin(axis=-1)]
        return nearest

    def _judged(self, settings: Floats) -> Judged:
        return self._judge(np.where(settings == self.today, self._judge.knobs.today, settings / self._units))

    def _score(self, settings: Floats) -> Score:
        if not np.isfinite(settings).all() or not (judged := self._judged(settings)).point.converged:
            return Score(False, False, np.inf, np.inf, np.inf, np.full(len(self.limits), np.inf))
        violations = np.abs(
            np.concatenate([judged.past[self._shown], self._per_unit * (settings - self.rounded(settings))])
        )
        feasible = bool(violations.max(initial=0.0) <= self.tol)
        return Score(True, feasible, judged.objective, judged.losses_mw, float(violations.sum()), violations)


def judge_of(evaluator: Evaluator) -> Judge:
    return evaluator._judge


def verified(evaluator: Evaluator, settings: Floats) -> Verification | None:
    """The independent check of these settings' power flow, if there is one."""
    with np.errstate(all="ignore"):
        if not np.isfinite(settings).all() or not (judged := evaluator._judged(settings)).point.converged:
            return None
    judge = evaluator._judge
    return verify(
        judge.grid(judged), judge.problem.setup, evaluator.tol, judge.problem.base_mva, judge.problem.grid
    )
