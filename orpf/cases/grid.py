"""The grid as per-unit arrays, with the user's own ids and names.

Every table holds in-service elements only, as equally long arrays. `id` is int64 or text, `name` is
text ("" for none), and the `bus` and `branch` columns are row numbers in those tables. A column marked
`optional` may be left out, and then holds its default in every row.
"""

from dataclasses import MISSING, dataclass, field, fields, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from orpf.arrays import Bools, Complexes, Floats, Ints, Objects, Texts
from orpf.cases.curves import Curve


def optional(default: Any) -> Any:
    return field(default=default, kw_only=True)


@dataclass(frozen=True, eq=False)
class Elements:
    id: NDArray[Any]
    name: NDArray[np.str_]

    def __post_init__(self) -> None:
        columns = vars(self)
        for name in self.optional_columns():
            if type(columns[name]) is not np.ndarray:
                columns[name] = np.full(len(self.id), columns[name])

    @classmethod
    @cache
    def optional_columns(cls) -> tuple[str, ...]:
        return tuple(column.name for column in fields(cls) if column.default is not MISSING)

    def __len__(self) -> int:
        return len(self.id)

    def take(self, rows: Ints | Bools) -> Self:
        """The same table with only these rows."""
        return type(self)(**{name: values[rows] for name, values in vars(self).items()})

    def with_values(self, rows: Any, **values: Any) -> Self:
        """The same table with these values in some rows."""
        columns = {name: getattr(self, name).copy() for name in values}
        for name, value in values.items():
            columns[name][rows] = value
        return replace(self, **columns)


@dataclass(frozen=True, eq=False)
class Buses(Elements):
    """Electrical nodes."""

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
    target_vm_pu: Floats = optional(np.nan)  # of the voltage deviation; NaN where the bus does not count


@dataclass(frozen=True, eq=False)
class Aliases(Elements):
    """The user's further buses that closed switches fuse into a node."""

    bus: Ints


@dataclass(frozen=True, eq=False)
class Loads(Elements):
    bus: Ints
    p_pu: Floats  # consumed
    q_pu: Floats


@dataclass(frozen=True, eq=False)
class Generators(Elements):
    """Every slack bus has at least one. A source whose Q is no control has qmin = q = qmax."""

    bus: Ints
    p_pu: Floats  # produced
    q_pu: Floats
    qmin_pu: Floats  # infinite where the source gives none
    qmax_pu: Floats
    vm_pu: Floats  # the set-point, where it regulates
    regulates: Bools  # holds its bus at `vm_pu` in a plain power flow; otherwise injects `q_pu`
    is_slack: Bools  # takes up its slack bus's active balance
    held: Bools = optional(False)  # keeps today's set-point: its voltage if it regulates, or else its Q

    @property
    def adjustable(self) -> Bools:
        """Those that have a set-point, whether it is held or not."""
        return self.regulates | self.is_slack | self.held | (self.qmin_pu < self.qmax_pu)


@dataclass(frozen=True, eq=False)
class Branches(Elements):
    """A π section between two ideal transformers.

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


@dataclass(frozen=True, eq=False)
class Taps(Elements):
    """The ratios that can be freed, at most one to a branch. Today's value is the branch's own."""

    branch: Ints
    at_to_end: Bools  # it moves `to_ratio`, not `from_ratio`
    min_ratio: Floats  # NaN where the source gives no range
    max_ratio: Floats
    step: Floats  # signed change of ratio per position; NaN where the source gives no positions
    position: Floats  # today's; NaN likewise
    free: Bools = optional(False)
    discrete: Bools = optional(False)
    group: Ints = optional(-1)  # free taps with the same number, if not -1, take the same ratio
    uneven: Objects = optional(None)  # in the place of `step`, a `Curve` from each ratio to its position


@dataclass(frozen=True, eq=False)
class Shunts(Elements):
    """The admittances that can be freed. Each is a fraction of its `full_pu`."""

    bus: Ints
    full_pu: Complexes  # a capacitor's imaginary part is positive
    fraction: Floats  # of `full_pu`, switched in today
    steps: Ints  # equal steps from 0 to full; 1 is on or off
    min_fraction: Floats = optional(0.0)
    max_fraction: Floats = optional(1.0)
    free: Bools = optional(False)
    discrete: Bools = optional(False)
    uneven: Objects = optional(None)  # in the place of `steps`, a `Curve` from each fraction to its step
    is_new: Bools = optional(False)  # a study added it

    @property
    def position(self) -> Floats:
        """The step that each is on, which may be fractional."""
        return _along(self.uneven, self.fraction, self.fraction * self.steps)


def _along(curves: Objects, values: Floats, even: Floats) -> Floats:
    for row in np.flatnonzero(curves):
        curve: Curve = curves[row]
        even[row] = curve.extended(values[row])
    return even


def _no_taps() -> Taps:
    rows, values = np.zeros(0, np.int64), np.zeros(0)
    return Taps(rows, np.zeros(0, str), rows, np.zeros(0, bool), values, values, values, values)


@dataclass(frozen=True, eq=False)
class Edits:
    """What a study changed in a grid's data, so that the same can be done to its source."""

    origin: "Grid"
    scaled: bool  # the load
    ids: dict[tuple[str, str], list[Any]]  # by table and column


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
    slack_q: str = "limits"  # this source's default for that option
    notes: tuple[str, ...] = ()  # what the reader approximated or left out, for the user
    spare_taps: Taps = field(default_factory=_no_taps)  # other transformers: only a study can free them
    edits: Edits | None = None

    @property
    def tap_ratios(self) -> Floats:
        rows = self.taps.branch
        return np.where(self.taps.at_to_end, self.branches.to_ratio[rows], self.branches.from_ratio[rows])

    def with_tap_ratios(self, ratios: Floats) -> Self:
        """This grid with every tap moved to `ratios`; positions follow, and may be fractional."""
        taps, at_to = self.taps, self.taps.at_to_end
        from_ratio, to_ratio = self.branches.from_ratio.copy(), self.branches.to_ratio.copy()
        from_ratio[taps.branch[~at_to]] = ratios[~at_to]
        to_ratio[taps.branch[at_to]] = ratios[at_to]
        position = _along(taps.uneven, ratios, taps.position + (ratios - self.tap_ratios) / taps.step)
        return replace(
            self,
            branches=replace(self.branches, from_ratio=from_ratio, to_ratio=to_ratio),
            taps=replace(taps, position=position),
        )

    def with_shunt_fractions(self, fractions: Floats) -> Self:
        return replace(self, shunts=replace(self.shunts, fraction=fractions))

    def with_load_scale(self, scale: float) -> Self:
        """Every load's P and Q, and every generator's P, times `scale`."""
        loads = replace(self.loads, p_pu=scale * self.loads.p_pu, q_pu=scale * self.loads.q_pu)
        return replace(
            self, loads=loads, generators=replace(self.generators, p_pu=scale * self.generators.p_pu)
        )

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    @property
    def regulated(self) -> Bools:
        """The buses with a generator that holds a voltage."""
        generators = self.generators
        return self.sum_at_buses(generators.bus, generators.regulates | generators.is_slack)

    def sum_at_buses(self, bus: Ints, values: NDArray[Any]) -> NDArray[Any]:
        """Add up one value per element into one per bus."""
        total = np.zeros(len(self.buses), values.dtype)
        np.add.at(total, bus, values)
        return total
