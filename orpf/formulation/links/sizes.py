"""Switched banks: each new shunt has one installed size each way, of which a state uses what it needs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from orpf.arrays import Floats
from orpf.formulation.assembly import Assembly
from orpf.formulation.controls.steps import Stepped, Steps
from orpf.formulation.objectives.new_shunts import InUse, banks
from orpf.formulation.problem.states import Link
from orpf.formulation.terms.linear import Linear
from orpf.formulation.terms.scenario import Scenario
from orpf.grid.curves import Curve
from orpf.grid.grid import Grid

_SIGNS = np.array([1.0, -1.0])


def in_use(solved: Grid) -> Floats:
    """Return the fraction of each bank that is switched in: a row for above 0, and one for below."""
    return np.maximum(np.outer(_SIGNS, solved.shunts.fraction[banks(solved)]), 0.0)


@dataclass(frozen=True, eq=False)
class Sizes(Link):
    """Makes the objective `new_shunts` pay for the sizes, in the place of what each state uses."""

    use: float  # the share of its price that the Mvar in use still cost
    factor: float = 1.0  # on the price of the sizes
    installed: Floats | float = 0.0  # the sizes that are there anyway, in the shape of `in_use`
    in_steps: bool = False  # whether the sizes of discrete banks are discrete variables

    def add(self, model: Assembly, scenarios: Sequence[Scenario]) -> None:
        if terms := [term for term in model.terms if isinstance(term, InUse)]:
            prices = self.factor * np.sum([term.discount(self.use) for term in terms], axis=0)
            model.add(Installed(model, scenarios, prices, self))


class Installed(Linear):
    """A variable for each size, and in each state a row that keeps its bank's use within it."""

    def __init__(self, model: Assembly, scenarios: Sequence[Scenario], prices: Floats, link: Sizes) -> None:
        controls = scenarios[0].controls
        rows = controls.shunts.start + banks(controls.grid)
        ends = controls.limits[::-1, rows] * _SIGNS[:, None]
        self._has_size = ends > 0
        sides, own = np.nonzero(self._has_size)
        settings = np.array([scenario.variables[rows[own]] for scenario in scenarios])
        least = np.broadcast_to(link.installed, ends.shape)[sides, own]
        start = np.maximum((_SIGNS[sides] * model.start[settings]).max(axis=0), least)
        self._sizes, self._prices, self._least = model.variables(start, least), prices[own], least
        if len(scenarios) > 1:
            model.link(self._sizes)
        within = model.rows(-np.inf, 0.0, model.blocks(settings.size)).reshape(settings.shape)
        variables = np.array([settings, np.broadcast_to(self._sizes, settings.shape)])
        super().__init__(within, variables, np.array([_SIGNS[sides], -np.ones(len(own))])[:, None])

        self._stepped = None
        if link.in_steps and (discrete := controls.discrete[rows[own]]).any():
            curves = np.full(np.count_nonzero(discrete), None)
            for k, (row, sign) in enumerate(zip(rows[own][discrete], _SIGNS[sides][discrete], strict=True)):
                choices = sign * controls.steps.choices(row, *controls.limits[:, row])
                curves[k] = Curve.counting([0.0, *choices[choices > 0]])
            model.upper[self._sizes[discrete]] = [curve.x[-1] for curve in curves]
            none = np.zeros(len(curves))
            self._stepped = Stepped(
                rows[own][discrete], self._sizes[discrete], Steps(none, none + 1, curves), none
            )

    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        super().evaluate(x, c, gradient, jacobian)
        gradient[self._sizes] += self._prices
        return self.slack(x)

    def slack(self, x: Floats) -> float:
        return float(self._prices @ (x[self._sizes] - self._least))

    def sizes(self, x: Floats) -> Floats:
        """Return the sizes at x, in the shape of `in_use`."""
        sizes = np.zeros(self._has_size.shape)
        sizes[self._has_size] = np.maximum(x[self._sizes], 0.0)
        return sizes

    def stepped(self) -> Stepped | None:
        return self._stepped
