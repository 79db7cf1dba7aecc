"""The grid as per-unit arrays, with the user's own ids and names.

Every table holds in-service elements only, as equally long arrays. `id` is int64 or text, `name` is
text ("" for none), and the `bus` and `branch` columns are row numbers in those tables.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from orpf.arrays import Bools, Complexes, Floats, Ints


@dataclass(frozen=True, eq=False)
class Elements:
    id: NDArray[Any]
    name: NDArray[np.str_]

    def __len__(self) -> int:
        return len(self.id)

    def take(self, rows: Ints | Bools) -> Self:
        """The same table with only these rows."""
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})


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
    """The ratios that `--taps` frees, at most one to a branch. Today's value is the branch's own."""

    branch: Ints
    at_to_end: Bools  # it moves `to_ratio`, not `from_ratio`
    min_ratio: Floats  # NaN where the source gives no range
    max_ratio: Floats
    step: Floats  # signed change of ratio per position; NaN where the source gives no positions
    position: Floats  # today's; NaN likewise


@dataclass(frozen=True, eq=False)
class Shunts(Elements):
    """The admittances that `--shunts` frees: each runs from 0 to `full_pu`."""

    bus: Ints
    full_pu: Complexes  # a capacitor's imaginary part is positive
    fraction: Floats  # of `full_pu`, switched in today
    steps: Ints  # equal steps from 0 to full; 1 is on or off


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
        return replace(
            self,
            branches=replace(self.branches, from_ratio=from_ratio, to_ratio=to_ratio),
            taps=replace(taps, position=taps.position + (ratios - self.tap_ratios) / taps.step),
        )

    def with_shunt_fractions(self, fractions: Floats) -> Self:
        return replace(self, shunts=replace(self.shunts, fraction=fractions))

    def sum_at_buses(self, bus: Ints, values: NDArray[Any]) -> NDArray[Any]:
        """Add up one value per element into one per bus."""
        total = np.zeros(len(self.buses), values.dtype)
        np.add.at(total, bus, values)
        return total
