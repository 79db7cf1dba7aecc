"""The grid as per-unit arrays, with the user's own ids and names.

Every table holds in-service elements only, as equally long arrays. `id` is int64 or text, `name` is
text ("" for none), and the `bus` and `branch` columns are row numbers in those tables. A column marked
`optional` may be left out, and then holds its default in every row.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from orpf.arrays import Bools, Complexes, Floats, Ints, Objects, Texts, has_any
from orpf.grid.curves import Curve
from orpf.grid.elements import Elements, optional, replace
from orpf.grid.generators import Generators
from orpf.grid.loads import Loads
from orpf.grid.soft_limits import LimitId


@dataclass(frozen=True, eq=False)
class Buses(Elements):
    """The electrical nodes. Several of the user's buses may be fused into one: see `Aliases`."""

    base_kv: Floats  # 0 where the source gives none
    vm_pu: Floats  # the source's voltages, as a start; a slack keeps its angle
    va_rad: Floats
    vmin_pu: Floats  # NaN where the source gives none
    vmax_pu: Floats
    fixed_shunt_pu: Complexes  # admittance to ground that is never a control
    is_slack: Bools
    is_internal: Bools  # a star point, an open line end or a ward's source: it is not reported
    x: Floats  # map coordinates, NaN where the source gives none
    y: Floats
    area: Texts = optional("")
    zone: Texts = optional("")
    target_vm_pu: Floats = optional(np.nan)  # what the voltage deviation is measured from; NaN: not counted
    emergency_vmin_pu: Floats = optional(np.nan)  # the source's band after an outage; NaN where it gives none
    emergency_vmax_pu: Floats = optional(np.nan)
    is_outside: Bools = optional(False)  # it is a neighbour's, and not in the area that is studied

    @property
    def has_emergency_band(self) -> Bools:
        return ~np.isnan(self.emergency_vmin_pu) | ~np.isnan(self.emergency_vmax_pu)

    def widened_from(self, vmin_pu: Floats, vmax_pu: Floats) -> Self:
        """Stretch the emergency band to cover each normal limit that was widened from these old values."""
        low, high = self.emergency_vmin_pu, self.emergency_vmax_pu
        return replace(
            self,
            emergency_vmin_pu=np.where(self.vmin_pu < np.minimum(low, vmin_pu), self.vmin_pu, low),
            emergency_vmax_pu=np.where(self.vmax_pu > np.maximum(high, vmax_pu), self.vmax_pu, high),
        )


@dataclass(frozen=True, eq=False)
class Aliases(Elements):
    """The user's further buses that closed switches fuse into a node."""

    bus: Ints


@dataclass(frozen=True, eq=False)
class Branches(Elements):
    """The lines and transformers, each a π section between two ideal transformers.

    from ──(from_ratio·e^{j·shift} : 1)──┬──[ impedance ]──┬──(1 : to_ratio)── to
                                    from_shunt         to_shunt
    """

    from_bus: Ints
    to_bus: Ints
    impedance_pu: Complexes
    reverse_impedance_pu: Complexes  # as seen from the to end: the same, unless the branch is asymmetric
    from_shunt_pu: Complexes
    to_shunt_pu: Complexes
    from_ratio: Floats  # 1 on a line
    to_ratio: Floats
    shift_rad: Floats
    from_rating_pu: Floats  # infinite where unrated
    to_rating_pu: Floats
    rates_current: Bools  # the ratings limit |I|, not |S|
    min_angle_rad: Floats = optional(-np.inf)  # limits on θ_from − θ_to, for the least-cost dispatch
    max_angle_rad: Floats = optional(np.inf)
    from_emergency_pu: Floats = optional(np.nan)  # the source's rating after an outage; NaN if it gives none
    to_emergency_pu: Floats = optional(np.nan)
    area_share: Floats = optional(1.0)  # of its losses, for the area that is studied: a half on a tie line

    @property
    def has_emergency_rating(self) -> Bools:
        return ~np.isnan(self.from_emergency_pu) | ~np.isnan(self.to_emergency_pu)

    @property
    def ratings_after_outage_pu(self) -> Floats:
        """A row for each end, with its emergency rating or else its normal one."""
        given = np.array([self.from_emergency_pu, self.to_emergency_pu])
        return np.where(np.isnan(given), [self.from_rating_pu, self.to_rating_pu], given)


@dataclass(frozen=True, eq=False)
class Taps(Elements):
    """The ratios that can be freed, at most one to a branch. Today's value is the branch's own."""

    branch: Ints
    at_to_end: Bools  # it moves `to_ratio`, not `from_ratio`
    min_ratio: Floats  # NaN where the source gives no range
    max_ratio: Floats
    step: Floats  # signed change of ratio per position; NaN where the source gives no positions
    position: Floats  # today's position; NaN where the source gives none
    free: Bools = optional(False)
    discrete: Bools = optional(False)
    group: Ints = optional(-1)  # free taps with the same number, if not -1, take the same ratio
    uneven: Objects = optional(None)  # in the place of `step`, a `Curve` from each ratio to its position
    locked: Bools = optional(False)  # the source locks it, so only a study's rule frees it
    whole_steps: Bools = optional(False)  # it has no data between its positions, so is never continuous
    magnetising_pu: Complexes = optional(0j)  # the part of the from shunt that sits outside the ratio
    correction: Objects = optional(None)  # a `Curve` from the ratio to a factor on the impedance


@dataclass(frozen=True, eq=False)
class Shunts(Elements):
    """The admittances that can be freed. Each is a fraction of its `full_pu`."""

    bus: Ints
    full_pu: Complexes  # a capacitor's imaginary part is positive
    fraction: Floats  # the share of `full_pu` that is switched in today
    steps: Ints  # equal steps from 0 to full; 1 is on or off
    min_fraction: Floats = optional(0.0)
    max_fraction: Floats = optional(1.0)
    free: Bools = optional(False)
    discrete: Bools = optional(False)
    uneven: Objects = optional(None)  # in the place of `steps`, a `Curve` from each fraction to its step
    is_new: Bools = optional(False)  # a study added it
    locked: Bools = optional(False)  # the source locks it, so only a study's rule frees it
    stepless: Bools = optional(False)  # it is continuous, even when the others are discrete

    @property
    def position(self) -> Floats:
        """The step that each shunt is on, which may be fractional."""
        return _positions(self.uneven, self.fraction, self.fraction * self.steps)


@dataclass(frozen=True, eq=False)
class Equipment(Elements):
    """PSS/E's names: a row for each record, in service or not, and each winding of a three-winding unit.

    `id` is the element's in the grid, as text, or "" if it has none. Buses go by number, not by row.
    """

    family: Texts  # branch, machine, load, shunt or switched shunt
    first: Ints  # its bus; a branch also has a `second`, and a three-winding transformer a `third`
    tag: Texts  # its circuit, or its id at its bus, in capitals
    second: Ints = optional(-1)
    third: Ints = optional(-1)
    live: Bools = optional(True)  # whether it is in service
    fixed_pu: Complexes = optional(0j)  # the part of a shunt that is in the `fixed_shunt_pu` of a bus
    node: Ints = optional(-1)  # the bus that holds it; open switches may part it from `first`


def _positions(curves: Objects, values: Floats, even: Floats) -> Floats:
    """Return the positions `even`, overwritten in each row that has a curve by that curve at its value."""
    for row in curves.nonzero()[0]:
        curve: Curve = curves[row]
        even[row] = curve.extended(values[row])
    return even


def _no_taps() -> Taps:
    rows, values = np.zeros(0, np.int64), np.zeros(0)
    return Taps(rows, np.zeros(0, str), rows, np.zeros(0, bool), values, values, values, values)


@dataclass(frozen=True, eq=False)
class Edits:
    """What a study changed in a grid's data, so that the same can be done to its source."""

    origin: "Grid"  # the grid before the edits
    scaled: bool  # whether the load was scaled
    ids: dict[tuple[str, str], list[Any]]  # the edited elements, by table and column


class Stress(NamedTuple):
    """What a second state of a grid must bear, so that the first has a margin to collapse."""

    growth: float  # of the load and the generation
    own_buses: tuple[int, ...] = ()  # the rows of those whose plants may leave their teams, to hold them


@dataclass(frozen=True, eq=False)
class Grid:
    name: str
    base_mva: float
    buses: Buses
    aliases: Aliases
    loads: Loads
    generators: Generators
    branches: Branches
    taps: Taps
    shunts: Shunts
    slack_q: str = "limits"  # this source's default for `--slack-q`
    notes: tuple[str, ...] = ()  # what the reader approximated or left out, for the user
    spare_taps: Taps = field(default_factory=_no_taps)  # other transformers: only a study can free them
    edits: Edits | None = None
    enforces_q_limits: bool = False  # its owner's power flow does, so that is the state to compare with
    undispatched: Generators | None = None  # the generators before a dispatch moved them
    equipment: Equipment | None = None  # what a PSS/E source calls its elements
    soft_limits: Mapping[LimitId, float] = field(default_factory=dict)  # each may be broken, at its price
    tolerated: Mapping[LimitId, float] = field(default_factory=dict)  # each may be passed by so much
    stress: Stress | None = None

    @property
    def tap_ratios(self) -> Floats:
        rows = self.taps.branch
        return np.where(self.taps.at_to_end, self.branches.to_ratio[rows], self.branches.from_ratio[rows])

    def with_tap_ratios(self, ratios: Floats) -> Self:
        """Return this grid with every tap moved to `ratios`. Positions follow, and may be fractional."""
        taps, at_to = self.taps, self.taps.at_to_end
        from_ratio, to_ratio = self.branches.from_ratio.copy(), self.branches.to_ratio.copy()
        from_ratio[taps.branch[~at_to]] = ratios[~at_to]
        to_ratio[taps.branch[at_to]] = ratios[at_to]
        position = _positions(taps.uneven, ratios, taps.position + (ratios - self.tap_ratios) / taps.step)
        branches = replace(self.branches, from_ratio=from_ratio, to_ratio=to_ratio)
        if has_any(taps.magnetising_pu) or has_any(taps.correction):
            before, rows = self.tap_ratios, taps.branch
            pairs = zip(taps.correction, ratios, before, strict=True)
            factor = np.array([curve.at(new) / curve.at(old) if curve else 1 for curve, new, old in pairs])
            closed = np.isfinite(branches.impedance_pu[rows])
            outside = (taps.magnetising_pu * (ratios**2 - before**2))[closed]
            rows, factor = rows[closed], factor[closed]
            branches = branches.with_values(
                rows,
                impedance_pu=branches.impedance_pu[rows] * factor,
                reverse_impedance_pu=branches.reverse_impedance_pu[rows] * factor,
                from_shunt_pu=branches.from_shunt_pu[rows] + outside,
            )
        return replace(self, branches=branches, taps=replace(taps, position=position))

    def with_shunt_fractions(self, fractions: Floats) -> Self:
        return replace(self, shunts=replace(self.shunts, fraction=fractions))

    def with_load_scale(self, scale: float) -> Self:
        """Return this grid with every load's P and Q, and every generator's P, times `scale`."""
        loads = self.loads.scaled(scale)
        return replace(
            self, loads=loads, generators=self.generators.with_powers(scale * self.generators.p_pu)
        )

    def edited_ids(self, table: str, column: str) -> list[Any]:
        """Return the ids of the elements in which a study changed this column."""
        return self.edits.ids.get((table, column), []) if self.edits else []

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    @property
    def load_mw(self) -> float:
        """The total active power that the loads draw at the grid's present voltages."""
        return self.base_mva * float(self.loads.drawn_pu(self.buses.vm_pu).real.sum())

    @property
    def regulated(self) -> Bools:
        """Whether each bus has a generator that holds a voltage."""
        generators = self.generators
        return self.sum_at_buses(generators.bus, generators.holds_voltage)

    @property
    def local_set_points(self) -> Floats:
        """The voltage that each generator would hold at its own bus, if none could regulate another."""
        units = self.generators
        return np.where(units.regulates & (units.remote < 0), units.vm_pu, self.buses.vm_pu[units.bus])

    def sum_at_buses(self, bus: Ints, values: NDArray[Any]) -> NDArray[Any]:
        """Add up one value per element into one per bus."""
        count = len(self.buses.id)
        if values.dtype.char == "d" and len(bus):
            return np.bincount(bus, values, count)
        total = np.zeros(count, values.dtype)
        if values.dtype.char == "?":
            total[bus[values]] = True
        else:
            np.add.at(total, bus, values)
        return total
