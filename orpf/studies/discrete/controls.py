"""A problem's discrete controls, as whole numbers."""

from functools import cached_property
from typing import Any

import numpy as np

from orpf.arrays import Floats, Ints
from orpf.cases.tables import label
from orpf.formulation.model import GridProblem
from orpf.formulation.steps import snapped, steps_within, tap_origins


class Controls:
    """At setting k, control i puts variable `entries[i]` at origin + k·step, for whole k in its range.

    A group of parallel taps is one control.
    """

    def __init__(self, problem: GridProblem) -> None:
        self.problem, grid, setup = problem, problem.grid, problem.setup
        taps = np.unique(problem.tap_groups, return_index=True)[1][
            : len(grid.taps) * (setup.taps == "discrete")
        ]
        shunts = problem.free_shunts[: len(grid.shunts) * (setup.shunts == "discrete")]
        self._taps, self._shunts = taps, shunts
        self.entries = np.concatenate(
            [problem.tap_entries.start + problem.tap_groups[taps], problem.shunt_entries.start + shunts]
        )
        self.origin = np.concatenate([tap_origins(grid)[taps], np.zeros(len(shunts))])
        self.step = np.concatenate([np.abs(grid.taps.step[taps]), 1 / grid.shunts.steps[shunts]])
        self.lowest, self.highest = steps_within(
            self.origin, self.step, problem.lower[self.entries], problem.upper[self.entries]
        )
        today = np.concatenate([grid.tap_ratios[taps], grid.shunts.fraction[shunts]])
        self.today = snapped((today - self.origin) / self.step)

    def __len__(self) -> int:
        return len(self.entries)

    def settings(self, x: Floats) -> Floats:
        return (x[self.entries] - self.origin) / self.step

    def rounded(self, settings: Floats) -> Floats:
        return np.clip(np.round(settings), self.lowest, self.highest)

    def restrict(self, low: Floats, high: Floats, start: Floats) -> GridProblem:
        """The problem with each control between two settings."""
        lower, upper, start = self.problem.lower.copy(), self.problem.upper.copy(), start.copy()
        lower[self.entries], upper[self.entries] = self.origin + self.step * np.array([low, high])
        start[self.entries] = np.clip(start[self.entries], lower[self.entries], upper[self.entries])
        return self.problem.with_changes(start=start, lower=lower, upper=upper)

    def name(self, control: int) -> str:
        grid, taps = self.problem.grid, len(self._taps)
        if control < taps:
            return label("tap", grid.taps.id[self._taps[control]])
        return label("shunt", grid.shunts.id[self._shunts[control - taps]])

    def by_distance(self, control: int) -> Ints:
        """This control, then the others from the electrically nearest to the farthest."""
        from scipy.sparse.csgraph import dijkstra

        distance = dijkstra(self._graph, directed=False, indices=self._buses[control], min_only=True)
        distance = distance[self._buses].sum(axis=1)
        distance[control] = -1.0
        return np.argsort(distance, kind="stable")

    @cached_property
    def _buses(self) -> Ints:
        grid, ends = self.problem.grid, self.problem.network.ends
        return np.concatenate(
            [ends[grid.taps.branch[self._taps]], grid.shunts.bus[self._shunts, None] * [1, 1]]
        )

    @cached_property
    def _graph(self) -> Any:
        from scipy.sparse import csr_matrix

        grid, ends = self.problem.grid, self.problem.network.ends
        admittance = 1 / np.abs(grid.branches.impedance_pu)  # summed over parallel branches; 0 if open
        graph = csr_matrix((admittance, tuple(np.sort(ends, axis=1).T)), shape=(len(grid.buses),) * 2)
        graph.eliminate_zeros()
        graph.data = 1 / graph.data
        return graph
