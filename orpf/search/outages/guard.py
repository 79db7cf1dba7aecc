"""The state of securing: what is known of the outages, as rows on the controls of the intact grid."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum, auto
from typing import NamedTuple, Self

from orpf.arrays import Floats
from orpf.formulation.terms.soft import ControlRow
from orpf.grid.outages import Outage
from orpf.grid.soft_limits import LimitId
from orpf.search.outages.screening import OutageList, Replay, Screen
from orpf.search.outages.slopes import Linearisation, Tangent
from orpf.search.verify import Violation

_SINGLE = 2  # the limits of one part that get a row of their own at a time
HARD_PRICE = 30.0  # per unit; nearly always enough to make a hard row hold, and low enough to solve quickly

Checked = dict[Outage, tuple[Violation, ...] | None]  # None if there is no power flow


class Kind(IntEnum):
    """The parts into which an outage's limits fall. Those that cannot be met are given up in this order."""

    FLOW = 0  # that it has a power flow at all
    POWER = 1  # the ratings, and the slack's limits
    VOLTAGE = 2
    NEIGHBOURS = 3  # all those outside the area that is studied
    GIVING = 4  # all that give way, at the user's price


class Alone(Enum):
    """How an outage fares at the setting that suits it best, with no regard for the others."""

    SECURE = auto()
    BETWEEN_STEPS = auto()  # secure with continuous controls, but not known to be so on their steps
    BROKEN = auto()
    COLLAPSED = auto()
    UNKNOWN = auto()


class Part(NamedTuple):
    outage: Outage
    kind: Kind


class Breach(NamedTuple):
    """How far the limits of one part are broken at some set-points."""

    part: Part
    replay: Replay
    limits: Mapping[LimitId, float]  # per unit past each, the worst first; negative if it is only near

    @property
    def weights(self) -> dict[LimitId, float]:
        is_priced = self.part.kind == Kind.GIVING
        return {each: each.weight if is_priced else 1.0 for each, past in self.limits.items() if past > 0}

    @property
    def total(self) -> float:
        if self.replay.borne:
            return 1 - self.replay.borne.share
        return sum(weight * self.limits[each] for each, weight in self.weights.items())


@dataclass(frozen=True, eq=False)
class OutageRow(ControlRow):
    """A tangent to one limit, or to the sum of the broken ones. The rows of a part share one excess."""

    owner: Part
    limit: LimitId | None  # if it has just one
    margin: float  # by which the bound is drawn in
    total: float  # the part's breach where this row was made
    is_hopeless: bool  # all the controls together could not mend half of it, to first order

    def value(self, controls: Floats) -> float:
        """Return the breach that it predicts at these controls."""
        return float(self.slopes @ controls[self.places]) - self.bound - self.margin


@dataclass(frozen=True, eq=False)
class Guard:
    outages: OutageList
    watched: tuple[Outage, ...] = ()  # in the order in which they came near a limit
    rows: tuple[OutageRow, ...] = ()
    solved: tuple[OutageRow, ...] | None = ()  # the rows that the answer was solved under
    solves: int = 0  # since a limit was last given up
    turns: Mapping[Part, int] = field(default_factory=dict)  # how often each part has got new rows
    giving: Mapping[Outage, frozenset[LimitId]] = field(default_factory=dict)  # these may be broken
    left_out: frozenset[Outage] = frozenset()  # these no longer count at all
    alone: Mapping[Outage, Alone] = field(default_factory=dict)  # for those that were tried so
    solves_alone: int = 0  # that those trials took
    rivals: Mapping[Outage, tuple[Outage, ...]] = field(default_factory=dict)  # what then stood in its way
    judged: frozenset[Outage] = frozenset()  # those that the last search for actions replayed
    doubtful: tuple[Outage, ...] = ()  # those that a move is likeliest to break, of a long list

    # The rest is what the last screening found.
    unmet: tuple[Breach, ...] = ()  # the hard limits that are broken
    paid: float = 0.0  # for the limits that give way, in per unit of the objective
    checked: Checked | None = None  # if it was of all outages, with the independent check

    @property
    def price(self) -> float:
        return float(self.outages.problem.setup.price)

    @property
    def has_news(self) -> bool:
        return self.rows != self.solved

    def paying(self, controls: Floats, tol: float) -> list[Part]:
        """Return the hard parts whose rows the answer was solved under, and yet breaks at these controls."""
        solved = set(self.solved or ())
        hard = (row for row in self.rows if row.is_hard and row in solved)
        return list(dict.fromkeys(row.owner for row in hard if row.value(controls) > tol))

    def breaches(self, screen: Screen, replay: Replay, beyond: float) -> Iterator[Breach]:
        """Yield each part of this outage in which some limit is broken by more than `beyond`."""
        if replay.borne:
            yield Breach(Part(replay.outage, Kind.FLOW), replay, {})
        elif replay.worst > beyond:
            parts: dict[Kind, dict[LimitId, float]] = {}
            giving = self.giving.get(replay.outage, ())
            for limit, past in screen.past(replay, beyond):
                kind = Kind.GIVING if limit in giving else self._kind_of(limit)
                parts.setdefault(kind, {})[limit] = past
            yield from (Breach(Part(replay.outage, kind), replay, own) for kind, own in parts.items())

    def _kind_of(self, limit: LimitId) -> Kind:
        if limit in self.outages.neighbours:
            return Kind.NEIGHBOURS
        return Kind.POWER if limit.yields_first else Kind.VOLTAGE

    def rows_for(self, linear: Linearisation, breach: Breach, margin: float, summed: bool) -> list[OutageRow]:
        """Return rows for the part's worst limits, and if `summed`, one for all that are broken."""
        kind, total = breach.part.kind, breach.total
        price = self.price if kind == Kind.GIVING else HARD_PRICE

        def row(tangent: Tangent, limit: LimitId | None, value: float) -> OutageRow:
            places, slopes, bound, reach = tangent
            own = 0.0 if kind == Kind.GIVING else margin
            is_hard, is_hopeless = kind != Kind.GIVING, value > 2 * reach + 0.005
            return OutageRow(
                places, slopes, bound - own, price, breach.part, is_hard, limit, own, total, is_hopeless
            )

        if kind == Kind.FLOW:
            return [row(linear.of_collapse(breach.replay), None, total)]
        worst = list(breach.limits)[: 1 if kind == Kind.GIVING else _SINGLE]
        sizes = {each: each.weight if kind == Kind.GIVING else 1.0 for each in worst}
        sums = [({each: size}, size * breach.limits[each]) for each, size in sizes.items()]
        if len(breach.weights) > 1 and (summed or kind == Kind.GIVING):
            sums.append((breach.weights, total))
        tangents = linear.of_sums(breach.replay, sums)
        return list(map(row, tangents, [*worst, None], (value for _, value in sums)))

    def forgetting(self, outages: set[Outage]) -> Self:
        """Return the guard without these outages' rows."""
        rows = tuple(row for row in self.rows if row.owner.outage not in outages)
        turns = {part: count for part, count in self.turns.items() if part.outage not in outages}
        return replace(self, rows=rows, turns=turns, solves=0 if outages else self.solves)

    def leaving_out(self, outages: set[Outage]) -> Self:
        watched = tuple(each for each in self.watched if each not in outages)
        return replace(self.forgetting(outages), watched=watched, left_out=self.left_out | outages)

    def giving_way(self, limits: Mapping[Outage, set[LimitId]]) -> Self:
        """Return the guard with these limits soft. With no price, their outages are left out instead."""
        if not self.price:
            return self.leaving_out(set(limits))
        more = {outage: self.giving.get(outage, frozenset()) | own for outage, own in limits.items()}
        return replace(self.forgetting(set(limits)), giving={**self.giving, **more})
