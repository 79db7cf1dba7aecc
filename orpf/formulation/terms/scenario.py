"""One state of a grid inside a problem, which may hold several."""

from functools import cached_property
from typing import TypeVar

import numpy as np

from orpf.arrays import Floats, Ints, has_any
from orpf.formulation.assembly import NONE, Assembly
from orpf.formulation.controls.kinds import SHUNTS, device_values, further_kinds
from orpf.formulation.controls.table import Controls
from orpf.formulation.network.admittances import Mesh
from orpf.formulation.network.generator_outputs import share_generation, with_shares, with_sources_first
from orpf.formulation.terms.capabilities import slack_capabilities
from orpf.formulation.terms.converters import CurrentLimits, Positions
from orpf.formulation.terms.defined import Defined
from orpf.formulation.terms.following import FollowingQ
from orpf.formulation.terms.network import Network
from orpf.formulation.terms.shunts import Compensators, TiedOutputs, drawing
from orpf.grid.demand import follows_voltage
from orpf.grid.elements import replace
from orpf.grid.grid import Grid

_WIDENING_PU = 1e-10
AnyDefined = TypeVar("AnyDefined", bound=Defined)


class Scenario:
    """The network and the controls of `grid`: what objectives and limits are added to.

    With `like`, a scenario of the same grid in another state, the two have the controls that it `shares`.
    """

    def __init__(
        self,
        model: Assembly,
        grid: Grid,
        controls: Controls,
        mesh: Mesh,
        start: Floats,
        like: "Scenario | None",
        dispatches: bool,  # another term makes every P a variable
        shares: tuple[str, ...],
    ) -> None:
        for kind in further_kinds():
            if kind.draws:  # the free ones draw by their variables instead
                grid = kind.with_values(grid, kind.values(grid) * ~controls.free[controls.rows[kind.name]])
        self.model, self.grid, self.controls, self.mesh = model, grid, controls, mesh
        shared = dict.fromkeys(shares, like.network) if like else {}
        self.network: Network = model.add(Network(model, grid, controls, mesh, start, shared.get("taps")))
        self._widen_pinned_exchanges()
        for kind in (SHUNTS, *further_kinds()):
            if len(rows := controls.free[controls.rows[kind.name]].nonzero()[0]):
                variables = self.network.add_devices(kind, rows, controls, shared.get(kind.name))
                if kind.shifts:
                    self.network.free_shifts(kind.shifts(grid)[rows], variables)
                else:
                    model.add(drawing(self.network, kind, rows, variables))
        varying = controls.grid.generators.q_exponent.nonzero()[0]
        self.compensators = model.add(Compensators(self.network, varying)) if len(varying) else None
        self.slack_powers = None if dispatches else slack_capabilities(self.network, controls.grid.generators)
        units = controls.grid.generators
        self._current_limits: CurrentLimits | None = None
        self.positions: list[Positions] = []
        if len(rated := units.imax_pu.nonzero()[0]):
            self._current_limits = model.add(CurrentLimits(self.network, rated, self.plant_outputs(rated)))
        self.following: FollowingQ | None = None
        if len(rows := follows_voltage(units).nonzero()[0]):
            rows = rows[(units.qmin_pu < units.qmax_pu)[rows] | units.capability[rows].astype(bool)]
        if len(rows):
            self.following = model.add(FollowingQ(self.network, rows, self.plant_outputs(rows), grid))
        if like:
            settings = self.variables[controls.devices]
            model.link(settings[(settings >= 0) & (settings < self.network.voltages.start)])
        self.limit_rows = NONE  # the rows of the optional limits
        self.defined: list[Defined] = []

    def define(self, term: AnyDefined) -> AnyDefined:
        """Add a term whose variables follow from the others, and start them there."""
        self.defined.append(self.model.add(term))
        term.fit(self.model.start)
        return term

    def _widen_pinned_exchanges(self) -> None:
        """Widen a held slack's fixed Q to a tiny range, or its block of the Newton matrix has no pivot."""
        model, units = self.model, self.grid.generators
        if not has_any(units.held):
            return
        rows = self.network.q_rows[units.bus[units.is_slack & units.held]]
        rows = rows[model.row_lower[rows] == model.row_upper[rows]]
        model.row_lower[rows] -= _WIDENING_PU
        model.row_upper[rows] += _WIDENING_PU

    @cached_property
    def variables(self) -> Ints:
        """The variable of each control, or -1 if it is held or is a generator's Q."""
        controls, generators = self.controls, self.controls.grid.generators
        variables = np.full(len(controls), -1)
        regulates = generators.holds_voltage & controls.free[controls.generators]
        variables[controls.generators][regulates] = self.network.magnitudes[generators.target[regulates]]
        for kind, rows, own in self.network.devices:
            variables[controls.rows[kind.name]][rows] = own
        return variables

    def add_compensators(self, buses: Ints, rows: Ints, sign: float = 1.0) -> None:
        """Add to the row of each of these sorted buses the Q that `reactive_output` leaves out.

        That is the Q of its SVCs and STATCOMs that hold no voltage.
        """
        units = self.grid.generators
        own = np.flatnonzero((units.q_exponent > 0) & ~units.holds_voltage & np.isin(units.bus, buses))
        if len(own):
            places = rows[np.searchsorted(buses, units.bus[own])]
            self.model.add(TiedOutputs(self.network, units.take(own), self.plant_outputs(own), places, sign))

    def plant_outputs(self, rows: Ints) -> Ints:
        """Return for each of these generators the variable that carries its plant's Q limits."""
        generators, outputs = self.grid.generators, np.empty(len(rows), np.int64)
        own = generators.q_exponent[rows] > 0
        buses, place = np.unique(generators.bus[rows[~own]], return_inverse=True)
        outputs[~own] = self.network.reactive_output(buses)[place]
        if self.compensators:
            outputs[own] = self.compensators.variables[np.searchsorted(self.compensators.rows, rows[own])]
        return outputs

    def plant_positions(self, rows: Ints) -> Ints:
        """Return for each generator a variable that is on a bound just when its plant is at a Q limit.

        Call it once for a plant, since it may add a term.
        """
        units, positions = self.grid.generators, self.plant_outputs(rows)
        rated = np.isin(units.bus[rows], units.bus[units.imax_pu > 0]) & (units.q_exponent[rows] == 0)
        if self._current_limits and rated.any():
            buses, place = np.unique(units.bus[rows[rated]], return_inverse=True)
            self._current_limits.release(buses)
            term = self.model.add(Positions(self.network, buses, self.network.reactive_output(buses)))
            self.positions.append(term)
            positions[rated] = term.variables[place]
        return positions

    def start_at(self, solved: Grid) -> None:
        """Start its voltages, settings and reactive outputs where this solved grid has them."""
        start, network, units = self.model.start, self.network, solved.generators
        start[network.angles], start[network.magnitudes] = solved.buses.va_rad, solved.buses.vm_pu
        variables = self.variables[self.controls.devices]
        start[variables[variables >= 0]] = device_values(solved)[variables >= 0]
        outputs, buses = self.mesh.scale * units.q_pu, np.flatnonzero(network.q_variables >= 0)
        of_buses = solved.sum_at_buses(units.bus, outputs * (units.q_exponent == 0))
        start[network.q_variables[buses]] = of_buses[buses]
        if self.compensators:
            at_one_pu = outputs / solved.buses.vm_pu[units.bus] ** units.q_exponent
            start[self.compensators.variables] = (at_one_pu * (units.q_exponent > 0))[self.compensators.rows]
        for each in self.positions:
            each.fit(start)
        for term in self.defined:
            term.fit(start)

    def solved_grid(self, x: Floats, c: Floats) -> Grid:
        """Return the grid with the voltages, settings and generation of x, whose constraints are c."""
        solved, given = self.network.with_settings(self._with_generation(x, c), x), self.grid.generators
        if not has_any(given.as_today):
            return solved
        kept = {name: getattr(given, name)[given.yields] for name in ("vm_pu", "remote", "share")}
        return replace(solved, generators=solved.generators.with_values(given.yields, **kept))

    def _with_generation(self, x: Floats, c: Floats) -> Grid:
        grid, network = self.grid, self.network
        grid = replace(grid, buses=replace(grid.buses, vm_pu=x[network.magnitudes], va_rad=x[network.angles]))
        sent, variables = c[network.balances].view(complex), network.q_variables
        outputs = np.where(variables < 0, 0.0, x[variables])  # the Q that other terms took off the rows
        if self.compensators:
            self.compensators.add_outputs(x, outputs)
        if self.slack_powers:
            sent = self.slack_powers.with_supplies(x, sent)
        sent = (sent + 1j * outputs) / self.mesh.scale
        if self.slack_powers:  # their limits need their P first
            grid = share_generation(grid, sent)
        if not self.following:
            return self._handed_over(share_generation(grid, sent))
        # These units must keep the Q that the balances were made with.
        units, q = grid.generators, self.following.set_points_pu(grid.generators, x)
        pinned = units.with_values(self.following.rows, qmin_pu=q, qmax_pu=q)
        shared = share_generation(replace(grid, generators=pinned), sent).generators
        units = replace(shared, qmin_pu=units.qmin_pu, qmax_pu=units.qmax_pu, capability=units.capability)
        return self._handed_over(replace(grid, generators=units))

    def _handed_over(self, solved: Grid) -> Grid:
        return with_shares(solved if solved.stress is None else with_sources_first(solved))
