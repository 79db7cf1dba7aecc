"""The one loop that runs every method, and the one test that stops it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from orpf.arrays import Floats
from orpf.compiled import clock
from orpf.errors import InputError
from orpf.solvers.newton import NewtonSystem
from orpf.solvers.problem import Problem
from orpf.solvers.problems.scaling import Scaled
from orpf.solvers.solution import Effort, LogEntry, OuterEntry, Solution, Stop
from orpf.solvers.standard_form import Iterate, Point, StandardForm

Observer = Callable[[LogEntry, Iterate], None]
OuterObserver = Callable[[OuterEntry, Iterate], None]

# The max-norm test lets many small products λ·h add up to a visible error in f. With `close_gap`, a run
# that has passed goes on, for a few iterations at most, until that error is this many tolerances of f.
_GAP_TOLERANCES, _GAP_ITERATIONS, _SMALL_OBJECTIVE = 0.3, 12, 0.01
_WARM_GAP_TOLERANCES = 3.0  # a warm start is one of thousands, and needs only two or three iterations
_LOOSEST_GAP = 1e-5  # relative to f, whatever the tolerance: a table of losses is read to five or six digits
_RESCALINGS = 2  # the most fresh starts in new units, after a method has given up
_LEAST_TOL = 1e-13  # the tightest tolerance that a scaled problem is given


@dataclass(frozen=True)
class Stopping:
    tol: float = 1e-6
    max_iterations: int | None = None  # outer iterations; None leaves it to the method
    time_limit: float | None = None  # seconds
    close_gap: bool = False
    at_first: bool = False  # end at the first iterate that passes, even within an outer iteration

    def __post_init__(self) -> None:
        if not 0 < self.tol < np.inf:
            raise InputError(f"--tol must be a positive number, not {self.tol}")
        if self.max_iterations is not None and not self.max_iterations >= 0:
            raise InputError(f"--max-iterations must be 0 or more, not {self.max_iterations}")
        if self.time_limit is not None and not self.time_limit >= 0:
            raise InputError(f"--time-limit must be 0 seconds or more, not {self.time_limit}")

    @property
    def rule(self) -> str:
        """The name of this stopping rule, in the words of --stop."""
        return "first" if self.at_first else "gap" if self.close_gap else "outer"


class _Passed(BaseException):
    """Ends an outer iteration at an iterate that passes. A method's own error handling must not catch it."""

    def __init__(self, iterate: Iterate) -> None:
        self.iterate = iterate


class Run:
    """What a method works with: the problem in standard form, the Newton system and the log.

    Attributes:
        problem (Problem): The problem, whose `start` is the start point.
        tol (float): The tolerance.
        parameter: Set it in each `step` to the value that this iteration uses, and `--table iterations` shows
            it.
    """

    def __init__(
        self, problem: Problem, stopping: Stopping, multipliers: Floats | None, observer: Observer | None
    ) -> None:
        self.problem, self.form, self.tol = problem, StandardForm(problem), stopping.tol
        self.multipliers = multipliers  # a neighbouring solution's, which a method may start warm from
        self.parameter: float | None = None  # the ρ, μ or c of this outer iteration, if the method says
        self.effort = Effort()
        self.log: list[LogEntry] = []
        self.shown: Callable[[Iterate], Iterate] = lambda iterate: iterate
        self._observer, self._judged, self._stopping = observer, self.form, stopping
        self._latest: dict[StandardForm, Iterate] = {}  # the last one recorded, of each formulation
        self._deadline = clock() + (np.inf if stopping.time_limit is None else stopping.time_limit)

    @cached_property
    def newton(self) -> NewtonSystem:
        """The Newton system. The method supplies its linearised rule for λ, as `sigma` ≥ 0 and `offset`.

            ∇²L dx + ∇gᵀdy + ∇hᵀdλ = −∇L
            ∇g dx = −g
            dλ = sigma·dh + offset,  with dh = ∇h dx

        `newton.factorize(iterate, sigma)` factorises it, adding a multiple of I to ∇²L until the step leads
        towards a minimum. `newton.solve(offset, g)` then returns `dx`, `dy` and `dh`. One factorisation
        serves any number of solves.
        """
        return NewtonSystem(self.form, self.effort, self._deadline)

    def on(self, problem: Problem) -> "Run":
        """Return a run on a reformulation, which shares this one's counts, log and clock."""
        inner = copy(self)
        inner.problem, inner.form, inner.multipliers = problem, StandardForm(problem), None
        vars(inner).pop("newton", None)
        return inner

    def scaled(self, start: Floats) -> "Run":
        """Return a run on the scaled problem, or this one if none is needed. It logs in this one's units."""
        if self.problem.is_scaled or (problem := Scaled(self.problem, start)).least_share == 1:
            return self
        inner = self.on(problem)
        inner.shown = partial(problem.unscaled, self.form)
        inner.tol = max(self.tol * problem.least_share, _LEAST_TOL)
        if self.multipliers is not None and start is self.problem.start:
            inner.multipliers = self.multipliers * problem.units / problem.unit
        return inner

    def evaluate(self, x: Floats) -> Point:
        """Return the point at x, which has `x`, `f`, `g`, `h` and the `gradient` of f."""
        began, point = clock(), self.form.evaluate(x)
        self.effort.spent("derivatives", began)
        return point

    def iterate(self, point: Point, y: Floats, lam: Floats) -> Iterate:
        """Return an `orpf.Iterate`, which has these three, `lagrangian_gradient` and `residuals`."""
        return Iterate(self.form, point, y, lam)

    def warm_start(self) -> Iterate | None:
        """Return the start point with a neighbouring solution's y and λ, or None if the start is cold.

        They are in the method's own units. Most of those λ are 0 or nearly so, and some limits may be broken,
        so a method that needs room must make it.
        """
        if self.multipliers is None:
            return None
        return self.iterate(self.evaluate(self.problem.start), *self.form.split(self.multipliers))

    def record(self, iterate: Iterate, step_length: float = 1.0, phase: str = "") -> None:
        """Count and log one Newton step. Inner loops must call this too: it enforces the time limit."""
        self.effort.newton_steps += 1
        iterate = self._write_log(iterate, step_length, phase)
        is_judged = self._stopping.at_first and iterate.form is self._judged
        if is_judged and iterate.residuals.worst <= self._stopping.tol:
            raise _Passed(iterate)
        self.check_time()

    def check_time(self) -> None:
        if clock() >= self._deadline:
            raise Stop("stopped at the time limit", by_request=True)

    def _write_log(self, iterate: Iterate, step_length: float, phase: str) -> Iterate:
        """Log the iterate, and return it in the units of the user's problem."""
        iterate = self.shown(iterate)
        self._latest[iterate.form] = iterate
        counts = self.effort.iterations, self.effort.newton_steps
        self.log.append(LogEntry(*counts, iterate.point.f, *iterate.residuals, step_length, phase))
        if self._observer:
            self._observer(self.log[-1], iterate)
        return iterate


class _OuterLog:
    """Tells an observer how each outer iteration ended, and what work it took."""

    def __init__(self, observer: OuterObserver | None) -> None:
        self._observer, self._told = observer, Effort()

    def tell(self, run: Run, iterate: Iterate) -> None:
        now, told = run.effort, self._told
        if self._observer and now.iterations > told.iterations:
            work = now.newton_steps - told.newton_steps, now.factorizations - told.factorizations
            entry = OuterEntry(now.iterations, run.parameter, iterate.point.f, iterate.residuals, *work)
            self._told = Effort(now.iterations, now.newton_steps, now.factorizations)
            self._observer(entry, iterate)


class Method(ABC):
    """A frozen dataclass of parameters, with `start` and `step`.

    Both return the method's own state: any object whose `iterate` is its present estimate of the answer.

    Each field needs a default. `--set` reads its value by its annotation: `float`, `int`, `bool`, `str`, a
    `Literal`, or a union of the first four and `None`. Check ranges in `__post_init__`, and raise
    `orpf.InputError`.

    Attributes:
        name: What tables call the method. The other attributes are optional.
        default_max_iterations: The limit on outer iterations when the user sets none.
        wants_scaling: Whether the method is given the scaled problem; see `orpf.minimize`.
        starts_warm: Whether it uses the multipliers of a warm start. Tables report it.
        parameter_name: The name of what `step` puts in `run.parameter`, such as `"mu"`.
    """

    name: ClassVar[str]
    default_max_iterations: ClassVar[int] = 300
    wants_scaling: ClassVar[bool] = False
    starts_warm: ClassVar[bool] = False  # it takes a neighbouring solution's multipliers, and not only its x
    parameter_name: ClassVar[str] = ""  # the name of what `step` puts in `run.parameter`

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "name" not in vars(cls) and built_in_base(cls):  # no table may show a variant as its original
            cls.name = cls.__name__

    def idle_parameters(self) -> dict[str, str]:
        """Return the parameters that have no effect beside the others' values, each with the reason.

        A user who changes one of them gets a note.
        """
        return {}

    @abstractmethod
    def start(self, run: Run) -> Any:
        """Return the first state."""

    @abstractmethod
    def step(self, run: Run, state: Any) -> Any:
        """Take one outer iteration, and return the new state. Raise `Stop` to give up."""


def built_in_base(kind: type[Method]) -> type[Method] | None:
    """Return the built-in method that this class is or derives from, if any."""
    return next((each for each in kind.__mro__ if each.__module__.startswith("orpf.solvers.methods.")), None)


def optimize(
    problem: Problem,
    method: Method,
    stopping: Stopping = Stopping(),
    *,
    multipliers: Floats | None = None,
    observer: Observer | None = None,
    outer_observer: OuterObserver | None = None,
) -> Solution:
    """Run `method` from `problem.start` until the stopping test passes or something else ends it."""
    own = run = Run(problem, stopping, multipliers, observer)
    outer_log = _OuterLog(outer_observer)
    requested = stopping.max_iterations is not None
    limit = method.default_max_iterations if stopping.max_iterations is None else stopping.max_iterations
    last, passed, passes = None, None, 0
    stop, interrupted = Stop(""), False
    with np.errstate(all="ignore"):  # trial points may overflow; the methods test for that
        try:
            own = run.scaled(problem.start) if method.wants_scaling else run
            rescalings = _RESCALINGS * method.wants_scaling
            state = method.start(own)
            own._write_log(state.iterate, 0.0, "")
            while True:
                last = own.shown(state.iterate)
                outer_log.tell(own, last)
                if last.residuals.worst <= stopping.tol:
                    passed = last
                    if not stopping.close_gap or _gap_is_closed(last, stopping.tol, multipliers is not None):
                        break
                passes += passed is not None
                if passes > _GAP_ITERATIONS:
                    break
                if last.residuals.worst == np.inf:
                    raise Stop("the functions are not finite at the last point")
                if run.effort.iterations >= limit:
                    raise Stop(stopped_after(limit), by_request=requested)
                run.check_time()
                run.effort.iterations += 1
                own.parameter, steps = None, run.effort.newton_steps
                try:
                    state = method.step(own, state)
                except Stop as error:
                    # The sizes at the start may say nothing of those where the method has ended up.
                    again = run.scaled(last.point.x) if rescalings and not error.by_request else run
                    if not (isinstance(again.problem, Scaled) and again.problem.differs(own.problem)):
                        if run.effort.newton_steps == steps:  # an iteration that only gives up is none
                            run.effort.iterations -= 1
                        raise
                    own, state, rescalings = again, method.start(again), rescalings - 1
        except _Passed as found:
            passed = last = found.iterate
        except Stop as error:
            stop = error.with_traceback(None)  # which would hold this frame, and so the run, in a cycle
        except KeyboardInterrupt:
            stop, passed, interrupted = Stop("interrupted", by_request=True), None, True
        if stop.by_request:  # perhaps in the middle of an outer iteration
            last = run._latest.get(run.form, last)
        if last is not None:
            outer_log.tell(own, last)  # an iteration that was cut short is reported too
        if passed is not None:
            last, stop = passed, Stop("the stopping test passed", "optimal")
        if last is None:
            last = run.iterate(run.evaluate(problem.start), *run.form.split(np.zeros(problem.structure.size)))
        return _solution(run, last, stop, interrupted, is_rescaled=own is not run)


def stopped_after(iterations: float) -> str:
    return f"stopped at the limit of {iterations:.0f} iteration{'' if iterations == 1 else 's'}"


def _gap_is_closed(iterate: Iterate, tol: float, is_warm: bool) -> bool:
    share = min((_WARM_GAP_TOLERANCES if is_warm else _GAP_TOLERANCES) * tol, _LOOSEST_GAP)
    return iterate.gap <= share * max(abs(iterate.point.f), _SMALL_OBJECTIVE)


def _solution(run: Run, last: Iterate, stop: Stop, interrupted: bool, is_rescaled: bool) -> Solution:
    point = last.point
    return Solution(
        status=stop.status,
        message=str(stop),
        x=point.x,
        objective=point.f,
        multipliers=last.whole_multipliers,
        lagrangian=last.lagrangian,
        residuals=last.residuals,
        effort=run.effort,
        log=tuple(run.log),
        stopped_by_request=stop.by_request,
        interrupted=interrupted,
        gradient_norms=last.gradient_norms,
        is_rescaled=is_rescaled,
    )
