"""Outages as limits of a search that judges its settings by power flows."""

from collections.abc import Sequence

import numpy as np

from orpf.arrays import Bools, Floats, has_any
from orpf.formulation.controls.table import ControlVector
from orpf.grid.elements import replace
from orpf.grid.grid import Grid
from orpf.grid.outages import Outage
from orpf.search.outages.guard import Guard, Kind, OutageRow
from orpf.search.outages.screening import Screen
from orpf.search.outages.slopes import Linearisation, controls_at

NO_FLOW = 1.0  # per unit: what an outage with no power flow counts as
_NEAR = 0.01  # per unit; a limit this near gets a row


class Watch:
    def __init__(self, guard: Guard, watched: Sequence[Outage]) -> None:
        self.guard, self.watched = guard, watched

    def past(self, solved: Grid) -> tuple[Floats, float]:
        """Return how far each outage breaks its worst hard limit, and the sum of the other breaches."""
        screen, worst, given = Screen(self.guard.outages, solved), [], 0.0
        for replay in screen.replays(self.watched):
            if replay.borne or replay.outage not in self.guard.giving:
                worst.append(replay.worst)
                continue
            found = list(self.guard.breaches(screen, replay, 0.0))
            given += sum(each.total for each in found if each.part.kind == Kind.GIVING)
            hard = (max(each.limits.values()) for each in found if each.part.kind != Kind.GIVING)
            worst.append(max(hard, default=0.0))
        return np.clip(worst, 0.0, NO_FLOW), given

    def forecast(self, solved: Grid, vector: ControlVector, values: Floats) -> "Forecast":
        """Return a linear model of the limits that are near or broken. `solved` has these `values`."""
        screen = Screen(self.guard.outages, solved)
        linear = Linearisation(screen, most=None)
        rows = [
            row
            for replay in screen.replays(self.watched)
            for breach in self.guard.breaches(screen, replay, -_NEAR)
            for row in self.guard.rows_for(linear, breach, 0.0, summed=False)
        ]
        return Forecast(self, rows, controls_at(solved, screen.problem.mesh.scale), vector, values)


class Forecast:
    """How the watched outages would fare at other values of the controls, without replaying them."""

    def __init__(
        self, watch: Watch, rows: list[OutageRow], now: Floats, vector: ControlVector, values: Floats
    ) -> None:
        mesh, first = watch.guard.outages.problem.mesh, vector.controls.devices.start
        self._rows, self._now, self._values, self._count = rows, now, values, len(watch.watched)
        of_devices, of_sources = 2 * mesh.buses + vector.rows - first, mesh.buses + vector.bus
        self._places = np.select([vector.is_voltage, vector.is_device], [vector.bus, of_devices], of_sources)
        self._sizes = np.where(vector.is_voltage | vector.is_device, 1.0, mesh.scale)
        slopes = np.zeros((len(rows), len(now)))
        for own, row in zip(slopes, rows, strict=True):
            own[row.places] = row.slopes
        self._slopes = slopes[:, self._places]
        self._breaches = np.array([row.value(now) for row in rows])
        numbers = {outage: k for k, outage in enumerate(watch.watched)}
        self._owners = np.array(
            [numbers[row.owner.outage] + self._count * (not row.is_hard) for row in rows], int
        )

    def blind(self, tol: float) -> Bools:
        """Mark the controls in which a broken limit has no slope, as for a plant that is at a Q limit."""
        if any(row.owner.kind == Kind.FLOW for row in self._rows):
            return np.ones(len(self._values), bool)
        return (self._slopes[self._breaches > tol] == 0).any(axis=0)

    def past(self, values: Floats) -> tuple[Floats, float]:
        """Foretell what `Watch.past` would return."""
        worst = np.zeros(2 * self._count)
        np.maximum.at(worst, self._owners, self._at(values))
        return np.minimum(worst[: self._count], NO_FLOW), float(worst[self._count :].sum())

    def rows(self, values: Floats, moving: Bools, price: float, margin: float) -> list[OutageRow]:
        """Return rows on the `moving` controls, with the others at `values`. The hard ones get this price."""
        places, columns = np.unique(self._places[moving], return_index=True)
        every, found = self._slopes[:, moving][:, columns], []
        bounds = every @ self._now[places] - self._at(np.where(moving, self._values, values))
        for row, slopes, bound in zip(self._rows, every, bounds.tolist(), strict=True):
            if has_any(used := slopes != 0):
                own = replace(row, places=places[used], slopes=slopes[used], bound=bound)
                found.append(
                    replace(own, bound=bound - margin, margin=margin, price=price) if row.is_hard else own
                )
        return found

    def _at(self, values: Floats) -> Floats:
        return self._breaches + self._slopes @ (self._sizes * (values - self._values))
