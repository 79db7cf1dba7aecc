"""Settings in, losses and broken limits out, by a plain power flow."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cache, partial
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.errors import InputError
from orpf.formulation.network.state import state_of
from orpf.formulation.objectives import OBJECTIVES
from orpf.grid.grid import Grid
from orpf.inputs.request import Options
from orpf.power_flow.judge import Judge, Judged
from orpf.search.budget import RunControl
from orpf.search.verify import Verification, verify
from orpf.studies.dispatch.stage import dispatched
from orpf.studies.pipeline import problem_of
from orpf.studies.security.stage import securable
from orpf.studies.security.verdicts import verdicts
from orpf.studies.solve.result import Measures


class _OnDemand(Mapping[str, Any]):
    """Figures by name, each worked out when it is first asked for."""

    def __init__(self, names: list[str], figure: Callable[[str], Any]) -> None:
        self._names, self._figure = names, figure

    def __getitem__(self, name: str) -> Any:
        return self._figure(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return repr(dict(self))


@dataclass(frozen=True, eq=False)
class Score:
    """The figures of one vector of settings; or of a population, with a first axis over its members.

    Where the flow does not converge, every figure is infinite, and nothing is raised.

    Attributes:
        converged: Whether the power flow has a solution.
        feasible: Whether no limit is broken by more than the evaluator's `tol`.
        objective: The study's objective.
        losses_mw: The losses.
        violation: The sum of `violations`.
        violations: How far each of the evaluator's `limits` is broken, per unit, or 0 where it is kept.
        measures: Every objective's value by its name, as `measures["voltage_deviation"]`. An objective of
            your own is there if the evaluator has it in its `objective` or `cap`.
    """

    converged: Any
    feasible: Any
    objective: Any
    losses_mw: Any
    violation: Any
    violations: Floats
    # Few searches want the voltages and outputs, and they take time, so they are worked out on demand.
    _flows: Callable[[], tuple[Floats, Floats]] = field(repr=False)
    measures: Mapping[str, Any] = field(repr=False)  # also on demand

    @property
    def vm_pu(self) -> Floats:
        """The voltage at each of the evaluator's `buses`."""
        return self._flows()[0]

    @property
    def q_mvar(self) -> Floats:
        """The reactive output of each of the evaluator's `generators`."""
        return self._flows()[1]

    def __getstate__(self) -> dict[str, Any]:
        measures = {str(name): value for name, value in self.measures.items()}
        return vars(self) | {"_flows": partial(tuple, self._flows()), "measures": measures}


class Evaluator:
    """Scores vectors of settings, each by a power flow.

    The settings are voltages in pu, tap ratios and Mvar (at 1 pu, for a shunt), in the order of `names`.

    Attributes:
        names (list[str]): The name of each control.
        lower (numpy.ndarray): The least value of each control.
        upper (numpy.ndarray): The greatest value of each control.
        today (numpy.ndarray): The present value of each control.
        steps (numpy.ndarray): Each control's step, which is 0 if it is continuous and NaN if uneven.
        choices (dict[int, numpy.ndarray]): The allowed values of each discrete control, by its index.
        limits (list[str]): The name of each limit, in the order of a score's `violations`.
        left_out (list[str]): With `secure`, the outages that no settings can secure, which do not count.
        buses (list): The ids of the buses, in the order of a score's `vm_pu`.
        generators (list): The ids of the generators, in the order of a score's `q_mvar`.
        tol (float): How far feasible settings may break a limit, per unit.
    """

    def __init__(self, grid: Grid, options: Options, tol: float, run: RunControl | None = None) -> None:
        run = run or RunControl(options.method, options.stopping)
        problem = dispatched(problem_of(grid, options.setup), run)
        self.tol, self._watch = tol, securable(problem, run) if options.setup.secure else None
        self._judge = Judge(problem, q_limits=False, further=self._after_outages if self._watch else None)
        self._objectives = list(
            dict.fromkeys([*OBJECTIVES, *options.setup.objective, *(options.setup.cap or ())])
        )
        self.left_out = []
        if self._watch:
            guard = self._watch.guard
            self.left_out = [each.label for each in guard.outages.counted if each in guard.left_out]
        vector, grid = self._judge.vector, problem.grid
        self.names = vector.names
        self._units = np.where(vector.unit == 0, 1.0, vector.unit)
        self.lower, self.upper = np.sort([vector.low * self._units, vector.high * self._units], axis=0) + 0.0
        self.today = vector.today * self._units + 0.0
        self.choices = {k: np.sort(each * self._units[k]) + 0.0 for k, each in vector.choices.items()}
        self.steps = np.zeros(len(vector))  # 0 if continuous, and NaN if uneven
        for k, choices in self.choices.items():
            gaps = np.diff(choices)
            self.steps[k] = gaps[0] if len(gaps) and np.allclose(gaps, gaps[0]) else np.nan
        own = np.flatnonzero(~grid.buses.is_internal)
        self._buses = np.concatenate([own, grid.aliases.bus])
        self.buses = [*grid.buses.id[own].tolist(), *grid.aliases.id.tolist()]
        self.generators = grid.generators.id.tolist()
        outages = [f"outage of {each.label}" for each in self._watch.watched] if self._watch else []
        self.limits = [*self._judge.limits, *outages, *(f"{name} range" for name in self.names)]
        # A voltage's range is its bus's band, which is counted already.
        self._per_unit = np.where(vector.unit == 1, 1.0 * ~vector.is_voltage, 1 / problem.base_mva)

    def __repr__(self) -> str:
        return f"<Evaluator of {self._judge.problem.grid.name}: {len(self.names)} controls>"

    def __call__(self, settings: Any) -> Score:
        """Return the score of one vector, or of a population with a vector in each row."""
        try:
            given = np.array(settings, float)
        except (TypeError, ValueError):
            given = np.zeros(())
        if given.ndim not in (1, 2) or given.shape[-1] != len(self.names):
            raise InputError(
                f"settings are {len(self.names)} numbers in the order of `names`, or rows of that many"
            )
        with np.errstate(all="ignore"):
            scores = list(self._scores(np.atleast_2d(given)))
        if given.ndim == 1:
            return scores[0]
        figures = {
            own.name: np.array([getattr(each, own.name) for each in scores]) for own in fields(Score)[:-2]
        }
        flows = cache(
            lambda: (np.array([each.vm_pu for each in scores]), np.array([each.q_mvar for each in scores]))
        )
        measures = _OnDemand(
            self._objectives, lambda name: np.array([each.measures[name] for each in scores])
        )
        return Score(**figures, _flows=flows, measures=measures)

    def rounded(self, settings: Any) -> Floats:
        """Return the nearest settings that are within their ranges and on their steps."""
        vector, within = self._judge.vector, np.minimum(np.maximum(settings, self.lower), self.upper)
        if not self.choices:
            return within
        return np.where(vector.discrete, vector.rounded(within / self._units) * self._units + 0.0, within)

    def _values(self, settings: Floats) -> Floats:
        return np.where(settings == self.today, self._judge.vector.today, settings / self._units)

    def _judged(self, settings: Floats) -> Judged:
        return self._judge(self._values(settings))

    def _after_outages(self, judged: Judged) -> Floats:
        assert self._watch
        return self._watch.past(self._judge.as_set(judged))[0]

    def _scores(self, population: Floats) -> Iterator[Score]:
        sound: Any = np.isfinite(population).all(axis=1)
        judged = self._judge.many(self._values(population[sound]))
        outside = self._per_unit * np.abs(population - self.rounded(population))
        for is_sound, own in zip(sound, outside, strict=True):
            yield self._score(next(judged) if is_sound else None, own)

    def _score(self, judged: Judged | None, outside: Floats) -> Score:
        flows = cache(partial(self._flows, judged))
        if judged is None or not judged.point.converged:
            violations, measures = (
                np.full(len(self.limits), np.inf),
                _OnDemand(self._objectives, lambda _: np.inf),
            )
            return Score(False, False, np.inf, np.inf, np.inf, violations, flows, measures)
        measured = cache(partial(self._measures, judged))
        measures = _OnDemand(self._objectives, lambda name: measured()[name])
        violations = np.concatenate([judged.past, outside])
        feasible = bool(violations.max(initial=0.0) <= self.tol)
        return Score(
            True,
            feasible,
            judged.objective,
            judged.losses_mw,
            float(violations.sum()),
            violations,
            flows,
            measures,
        )

    def _measures(self, judged: Judged) -> Measures:
        problem = self._judge.problem
        return Measures(state_of(self._judge.grid(judged), problem.grid, problem.base_mva), self._objectives)

    def _flows(self, judged: Judged | None) -> tuple[Floats, Floats]:
        if judged is None or not judged.point.converged:
            return np.full(len(self.buses), np.inf), np.full(len(self.generators), np.inf)
        grid = self._judge.grid(judged)
        return grid.buses.vm_pu[self._buses], grid.base_mva * grid.generators.q_pu


def judge_of(evaluator: Evaluator) -> Judge:
    return evaluator._judge


def verified(evaluator: Evaluator, settings: Floats) -> Verification | None:
    """Verify the power flow of these settings. Return None if there is none, or an outage breaks a limit."""
    with np.errstate(all="ignore"):
        if not np.isfinite(settings).all() or not (judged := evaluator._judged(settings)).point.converged:
            return None
    judge, watch = evaluator._judge, evaluator._watch
    if watch and verdicts(watch.guard, judge.as_set(judged), evaluator.tol).violated:
        return None
    return verify(
        judge.grid(judged), judge.problem.setup, evaluator.tol, judge.problem.base_mva, judge.problem.grid
    )
