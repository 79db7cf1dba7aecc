"""The steps of one day as one problem, in which each tap and shunt has a budget of moves."""

from collections.abc import Sequence

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.formulation.problem.assembly import NONE, Assembled, Assembly
from orpf.formulation.problem.model import GridProblem
from orpf.formulation.problem.scenario import Scenario
from orpf.formulation.terms.linear import Linear

_SPARE = 1e-5  # of a step, so that neither the tolerance nor rounding in a file overdraws a budget


class DayProblem(Assembled):
    """A move is up − down steps, both at least 0, and a device's budget bounds the sum of them all."""

    def __init__(
        self,
        hours: Sequence[GridProblem],
        lengths: Floats,
        devices: Ints,
        sizes: Floats,
        moves: int,
        previous: Floats | None,
    ) -> None:
        """`devices` are variables of each of `hours`, with steps of these `sizes`.

        They come from `previous`.
        """
        model, first = Assembly(), None
        places: list[Ints] = []
        for hour, length in zip(hours, lengths / lengths.mean(), strict=True):
            begin, like = len(model.start), first if moves == 0 else None
            scenario: Scenario = hour.add_state(
                model, hour.grid, hour.start[hour.scenario.network.voltages], length, like
            )
            own = np.full(hour.structure.variables, -1)
            if like:
                own[devices] = places[0][devices]
            own[own < 0] = np.arange(begin, len(model.start))
            model.start[own], first = hour.start, first or scenario
            places.append(own)
        self.places = np.array(places)  # of each hour's variables
        self.settings, self._budgets = self.places[:, devices], NONE
        model.link(self.settings.ravel())
        if moves == 0 and previous is not None:
            model.lower[self.settings] = model.upper[self.settings] = previous
        elif moves and (len(hours) > 1 or previous is not None):
            self._add_budgets(model, sizes, moves, previous)
        self.assemble(model)

    def _add_budgets(self, model: Assembly, sizes: Floats, moves: int, previous: Floats | None) -> None:
        after = self.settings[1:] if previous is None else self.settings
        blocks, origins = model.blocks(after.size), np.zeros(after.shape)
        if previous is not None:
            origins[0] = previous / sizes
        up, down = (
            model.variables(np.zeros(after.size), 0.0, blocks=blocks).reshape(after.shape) for _ in range(2)
        )
        rows = model.rows(origins.ravel(), origins.ravel(), blocks).reshape(after.shape)
        self._budgets = model.rows(-np.inf, moves - _SPARE, model.blocks(len(sizes)))
        model.add(
            Linear(
                rows,
                np.array([after, up, down]),
                np.array([1 / sizes, 0 * sizes - 1, 0 * sizes + 1])[:, None],
            )
        )
        model.add(Linear(rows[previous is not None :], self.settings[:-1], -1 / sizes))
        model.add(Linear(self._budgets, np.array([up, down]), 1.0))

    def holding(self, paths: dict[int, Floats], start: Floats | None) -> "DayProblem":
        """With these devices on these paths, whose moves the caller has counted."""
        lower, upper = self.lower.copy(), self.upper.copy()
        for device, path in paths.items():
            lower[self.settings[:, device]] = upper[self.settings[:, device]] = path
            if len(self._budgets):  # a budget that is spent to the last step would leave no interior
                budget = self.entries(self._budgets)[device]
                upper[budget] = 10 * upper[budget] + 1
        return self.with_changes(start=start, lower=lower, upper=upper)
