"""`--shared sizes`: the plan chooses the banks to install, and each row then switches in what it needs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.errors import InputError
from orpf.formulation.links.held import HeldSettings
from orpf.formulation.links.sizes import Installed, Sizes, in_use
from orpf.formulation.objectives.new_shunts import banks
from orpf.formulation.problem.states import WeightedState
from orpf.grid.tables import label
from orpf.search.answer import Answer
from orpf.studies.scenarios.solver import Outcome, Solver
from orpf.studies.shared.sizes import NOISE

_SLIGHT = 1e-4  # the share of their price that the Mvar in use keep, so that no bank is on for nothing
_DEAREST = 100.0  # the largest factor on the price of a bank that one row adds to the plan
_SOLE = 0.1, 10.0  # that share and that factor in a row that has no other objective
_FIRM = 1e5  # the price of a broken outage's row; less would make a small breach cheaper than one step
_OUTGROWN = 1e-3  # a plan is made again if its rows have added this share to its sizes


class Sizing:
    def __init__(self, solver: Solver, kinds: Sequence[str]) -> None:
        self._solver, grid, setup = solver, solver.problem.grid, solver.problem.setup
        self._shunts = grid.shunts.take(banks(grid))
        if not len(self._shunts):
            raise InputError("--shared sizes needs banks to size: give a study with a free [[new_shunt]]")
        if "shunts" in kinds:
            raise InputError("--shared cannot name both sizes and shunts: a bank is either switched or fixed")
        if "new_shunts" in (setup.cap or ()):
            raise InputError(
                "--shared sizes cannot be combined with --cap new_shunts: that caps each row's use, and not "
                "what is installed"
            )
        self._weight, self._is_sole = setup.objective.get("new_shunts", 0.0), len(setup.objective) == 1
        self._columns = [f"{label('shunt', id_)} q_mvar" for id_ in self._shunts.id.tolist()]
        self._full_mvar = grid.base_mva * np.abs(self._shunts.full_pu.imag)
        unpriced = (
            "the objective has no new_shunts, so the banks cost nothing and may be larger than is needed"
        )
        self.notes = [] if self._weight else [unpriced]
        self.link = Sizes(_SLIGHT, in_steps=True)

    def describe(self) -> dict[str, Any]:
        buses = self._solver.problem.grid.buses.take(self._shunts.bus)
        sites = zip(self._columns, buses.id.tolist(), buses.name.tolist(), strict=True)
        return {"new_shunts": [{"column": column, "bus": bus, "name": name} for column, bus, name in sites]}

    def within(
        self, row: Answer, held: HeldSettings, installed: Floats, share: float
    ) -> tuple[Answer, HeldSettings]:
        """Return a row's problem in which the installed banks are free of charge, and any more are dear.

        It may need more to get onto its steps, or to keep an outage's limits. `share` is its weight.
        """
        use, factor = _SOLE if self._is_sole else (_SLIGHT, min(1 / share, _DEAREST))
        held = replace(held, also=(Sizes(use, factor, installed),))
        problem = row.problem.with_states([firm(row.problem.states[0])], [held])
        objective, prices = problem.evaluate(problem.start).objective, np.zeros(problem.structure.size)
        solution = replace(row.solution, x=problem.start, objective=objective, multipliers=prices)
        return replace(row, problem=problem, solution=solution), held

    def needed(self, rows: Iterable[Answer], installed: Floats | float = 0.0) -> Floats:
        """Return the least sizes that serve these rows, and are no smaller than those that are installed."""
        least = np.full((2, len(self._shunts)), installed)
        return np.max([least, *(in_use(row.solved_grid()) for row in rows if row.is_optimal)], axis=0)

    def of_plan(self, whole: Answer) -> Floats:
        """Return the sizes that the joint problem has paid for. Without a price, every bank may be full."""
        if not self._weight:
            return np.ones((2, len(self._shunts)))
        return whole.problem.term(Installed).sizes(whole.solution.x)

    def is_outgrown(self, installed: Floats, rows: Sequence[Answer]) -> bool:
        before, after = (float((each * self._full_mvar).sum()) for each in (installed, self.needed(rows)))
        return bool(self._weight) and after > (1 + _OUTGROWN) * before + _OUTGROWN * self._full_mvar.min()

    def charged(self, outcomes: Sequence[Outcome]) -> Iterable[Outcome]:
        """Yield the rows with an objective that counts the Mvar installed, and not those in use."""
        places = [self._solver.setpoints.columns.index(column) for column in self._columns]
        used = {k: each.setpoints[places] for k, each in enumerate(outcomes) if each.setpoints is not None}
        every = np.nan_to_num([np.zeros(len(places)), *used.values()])
        every[np.abs(every) <= NOISE * self._solver.options.stopping.tol * self._solver.base_mva] = 0.0
        installed = float(np.ptp(every, axis=0).sum())
        for k, outcome in enumerate(outcomes):
            if k in used and (value := outcome.row.objective_value) is not None:
                others = 0.0 if self._is_sole else value - self._weight * float(np.nansum(np.abs(used[k])))
                value = others + self._weight * installed if self._weight else value
                outcome = outcome._replace(row=outcome.row._replace(objective_value=value))
            yield outcome


def firm(state: WeightedState) -> WeightedState:
    """Return the state with its outages' hard rows so dear that banks are bought to meet them."""
    rows = (replace(row, price=_FIRM) if row.is_hard else row for row in state.rows)
    return replace(state, rows=tuple(rows))
