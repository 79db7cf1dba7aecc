"""The verdict on each outage at an answer's set-points, and what keeping them secure costs."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from numpy import isfinite

from orpf.formulation.emergency import LimitsUsed
from orpf.grid.soft_limits import per_unit
from orpf.grid.tables import listing
from orpf.reports.sections import Alert, Item, Listing, Section, Sheet, Tile
from orpf.reports.tables.table import Column
from orpf.search.answer import Answer
from orpf.search.verify import Violation
from orpf.studies.results.limits import describe_violation
from orpf.studies.results.phrases import count, digits, in_units, limit_words, megawatts, saving_unit
from orpf.studies.results.result import Result
from orpf.wording import Worded, worded

_SHOWN = 5  # outages of each kind in the terminal
_NAMED = 10  # limits of one outage in a cell of the workbook
_VERDICTS = ("broken", "unchecked", "secure")  # in the order of the sheet
_OUTAGE = (Column("outage", "Outage"), Column("name", "Name", minor=True))
_FIGURES = (
    ("state", "State", ""),
    ("element", "Worst element", ""),
    ("limit", "Limit", ""),
    ("amount", "Missed by", ".4g"),
    ("unit", "Unit", ""),
    ("vm_pu", "Voltage (pu)", ".4f"),
    ("limits_broken", "Limits broken", "d"),
)  # of a ranked outage, in the sheet
Places = dict[str, dict[str, str]]  # the name and the location of each element, by its label


class BindingOutage(NamedTuple):
    outage: str
    element: str  # with the next three, the limit after this outage that costs most
    id: int | str
    limit: str
    unit: str
    saving_per_unit: float  # the fall in the objective for each `unit` by which that limit is widened


class Unsecured(NamedTuple):
    outage: str
    location: str
    reason: str
    blocked_by: tuple[Violation, ...]  # at the answer, the worst first; empty if it has no power flow


class Island(NamedTuple):
    """An outage that cuts buses off, and how the rest fares."""

    outage: str
    location: str
    status: str  # secure or broken; or unchecked, if the time ran out
    lost_load_mw: float
    lost_generation_mw: float
    violations: tuple[Violation, ...]  # empty if it is broken by having no power flow, or by a blackout
    stand_ins: tuple[int | str, ...] = ()  # the generators that became slacks
    blackout: bool = False  # the main part is cut off, as it has no plant that could stand in


class Counts(NamedTuple):
    secure: int
    broken: int
    unchecked: int


class Security(NamedTuple):
    """`security` has the verdicts of `--secure`.

    Keys:
        verified: Every outage was replayed at the answer, and kept all its limits but those that gave way.
        counts, outages: The summary's `secure`, `broken` and `unchecked`, which add up to `outages`.
        secured, islanding: The labels of those that are secured, and of those that did not count because they
            cut buses off.
        islands: For each outage that cuts buses off: its `status`, `lost_load_mw`, `lost_generation_mw`, the
            `violations` of the rest, its `stand_ins`, and whether it is a `blackout`.
        stand_ins: The ids of the generators that stand in as the slack, by outage.
        left_out: The outages that could not be secured, whether priced or not. Each has `outage`, `location`,
            `reason` and the violations at the answer that it is `blocked_by`.
        conflicts: Groups of outages in which each can be secured without the others.
        binding: The outages that the optimum rests on, each with its most costly limit and the
            `saving_per_unit` from widening it.
        unsecured_losses_mw, price_mw, price: The losses when outages are ignored, and what security adds to
            them and to the objective.
        in_problem: The outages that added constraints to the optimisation.
        limits_used: The `band_pu` of the option, or else the `widening_pu`; how many of the `buses` and the
            `rated_branches` have limits of the source, as `buses_from_source` and `branches_from_source`; and
            whether these were left aside, as `source_ignored`.
        violated, violations, unchecked: What still breaks a limit and how, or was never replayed. That
            happens when there are too few actions, or when `--time-limit`, `--max-iterations` or Ctrl-C ended
            the run, whose status is then `not_converged`.
    """

    verified: bool
    outages: int
    secured: tuple[str, ...]
    binding: tuple[BindingOutage, ...]
    left_out: tuple[Unsecured, ...]
    conflicts: tuple[tuple[str, ...], ...]
    islanding: tuple[str, ...]
    violated: tuple[str, ...]
    unchecked: tuple[str, ...]
    in_problem: tuple[str, ...]
    unsecured_losses_mw: float | None = None
    price_mw: float | None = None
    price: float | None = None
    violations: tuple[Unsecured, ...] = ()
    islands: tuple[Island, ...] = ()
    stand_ins: Mapping[str, tuple[int | str, ...]] = {}
    limits_used: LimitsUsed | None = None

    @property
    def counts(self) -> Counts:
        apart = set(self.islanding)
        statuses = [each.status for each in self.islands if each.outage in apart]
        secure = len(self.secured) + statuses.count("secure")
        broken = len(self.left_out) + len(self.violated) + statuses.count("broken")
        return Counts(secure, broken, self.outages - secure - broken)

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"counts": self.counts}

    def json_keys(self) -> dict[str, Any]:
        return {"security": self}

    def columns(self) -> dict[str, Any]:
        secure, broken, unchecked = self.counts
        verdict = "broken" if broken else "secure" if self.verified else "unchecked"
        counts = {"outages_secure": secure, "outages_broken": broken, "outages_unchecked": unchecked}
        return {"security": verdict} | counts

    def sections(self, result: Result) -> Iterator[Section]:
        secure, broken, unchecked = self.counts
        if broken and result.is_solved:
            warning = f"but NOT secure against {count(broken, 'outage')}"
            yield Section("Status", [worded(warning, Worded("; see below"))], "facts")
        places, title = result.names.cells_by_label(), "Security against outages"
        items: list[Item] = [*_describe(result, self), _binding(result, self, places)]
        if result.is_solved:
            remark, total = f"{broken:,} broken, {unchecked:,} unchecked", f"of {self.outages:,}"
            items.append(Tile("Outages secure", f"{secure:,}", total, remark, "bad" if broken else "good"))
        if broken:
            items.append(Alert(f"{count(broken, 'outage')} not secured", spoils_status=True))
        yield Section("Security", items, title=title)
        yield Section("Not secured", [])  # the place in the terminal of the ranking's lines
        yield Section("Islanding", _islanding(result, self, places))
        yield Section("Security", _sheet(result, self, places), "sheets")

    def prices_breaches(self, result: Result) -> bool:
        """Whether the optimum, and so each of its multipliers, counts breaches as well as the objective."""
        return bool(result.setup.price) and any(each.blocked_by for each in self.left_out)


def is_insecure(answer: Answer) -> bool:
    """Whether an outage that was not left out breaks a limit at this answer."""
    security = answer.finding(Security)
    return bool(security and security.violated)


def _describe(result: Result, security: Security) -> Iterator[str]:
    secure, broken, unchecked = security.counts
    outages = count(security.outages, "outage")
    yield f"of {outages}, {secure} secure, {broken} broken and {unchecked} unchecked"
    if security.limits_used:
        yield security.limits_used.sentence()
    units = result.grid.generators
    if isfinite(units.pmax_pu[units.is_slack]).any():
        yield "the slack makes up any lost power, even past its own active limits"
    for outage, ids in list(security.stand_ins.items())[:_SHOWN]:
        yield f"after {outage}, {_standing_in(result, ids)}"
    if not security.verified:
        causes = {"limits are broken after": security.violated, "not checked:": security.unchecked}
        yield "; ".join(["NOT secure", *(f"{cause} {listing(own)}" for cause, own in causes.items() if own)])
        return
    which = "each secure one" if 0 < secure < security.outages else "each"
    yield f"{which} was replayed by a power flow, and verified"
    yield from _describe_price(result, security)
    if security.prices_breaches(result):
        yield f"limits that cannot be met give way, at a price of {result.setup.price:g} per unit"


def _describe_price(result: Result, security: Security) -> Iterator[str]:
    if security.price is None or security.unsecured_losses_mw is None:
        return
    price = megawatts(security.price) if result.minimizes_losses else in_units(result, security.price)
    unsecured = f"the optimum that ignores outages loses {megawatts(security.unsecured_losses_mw)}"
    if result.setup.area:
        price, unsecured = f"the area {price}", f"{unsecured} in the whole grid"
    if abs(security.price) <= result.tol * result.objective_scale and not security.binding:
        yield "the outages did not move the optimum" if security.counts.broken else "security costs nothing"
    else:
        yield f"security costs {price}; {unsecured}" if security.price > 0 else unsecured


def _binding_cells(result: Result, each: BindingOutage) -> dict[str, Any]:
    step = per_unit(each.unit, 100.0) / 100
    return {
        "outage": each.outage,
        "binding_limit": f"{limit_words(each.limit)} of {result.names.full(each.element, each.id)}",
        "widened_by": f"{step:g} {each.unit}",
        "saving": saving_unit(result)[0] * step * each.saving_per_unit,
    }


def _binding(result: Result, security: Security, places: Places) -> Listing:
    rows = [_binding_cells(result, each) | places.get(each.outage, {}) for each in security.binding]
    columns = (
        Column("outage", "Binding outage"),
        Column("name", "Name", minor=True),
        Column("binding_limit", "Limit"),
        Column("widened_by", "Widened by", "s"),
        Column("saving", f"Saves ({saving_unit(result)[1]})", "s"),
    )
    rows = [row | {"saving": digits(float(row["saving"]))} for row in rows]
    remark = "The set-points rest on these limits, and widening one would save more."
    remark += " The savings count the breaches that remain at their price." * security.prices_breaches(result)
    return Listing(columns, rows, "Binding outages", remark, most=_SHOWN, has_sheet=True)


def _reason(result: Result, each: Unsecured) -> str:
    """Say why an outage is not secure, with the worst limits that it breaks."""
    limits = [describe_violation(result, violation) for violation in each.blocked_by[:_NAMED]]
    limits += [f"and {len(each.blocked_by) - _NAMED} more"] * (len(each.blocked_by) > _NAMED)
    return f"{each.reason}: {'; '.join(limits)}" if limits else each.reason


def _standing_in(result: Result, ids: tuple[int | str, ...]) -> str:
    names = " and ".join(result.names.full("generator", id_) for id_ in ids)
    return f"{names} {'stands' if len(ids) == 1 else 'stand'} in as the slack"


def _remainder(result: Result, island: Island) -> str:
    """Say how the part of the grid that is not cut off fares."""
    if island.blackout:
        return "there is a blackout, as the main part has no plant to stand in as the slack"
    if island.violations and island.status == "broken":
        return describe_violation(result, island.violations[0])
    words = {"broken": "it has no power flow", "secure": "it keeps its limits"}
    return words.get(island.status, "it was not checked")


def _islanding(result: Result, security: Security, places: Places) -> Iterator[Item]:
    if not (islands := security.islands):
        return
    statuses = Counter(each.status for each in islands)
    unchecked = f", and {statuses['unchecked']} were not checked" * bool(statuses["unchecked"])
    load, generation = (
        max(each.lost_load_mw for each in islands),
        max(each.lost_generation_mw for each in islands),
    )
    yield (
        f"buses are cut off by {count(len(islands), 'outage')}, with up to {load:.5g} MW of load "
        f"and {generation:.5g} MW of generation. "
        f"The rest breaks a limit after {statuses['broken'] or 'none'} of them{unchecked}"
    )
    columns = (
        *_OUTAGE,
        Column("lost_load_mw", "Load lost (MW)", ",.2f"),
        Column("lost_generation_mw", "Generation lost (MW)", ",.2f", minor=True),
        Column("rest", "The rest"),
    )
    rows = [
        each._asdict() | places.get(each.outage, {}) | {"rest": _remainder(result, each)}
        for each in sorted(islands, key=lambda each: (each.status != "broken", -each.lost_load_mw))
    ]
    remark = "These cut buses off. The rest was replayed, with a stand-in if it had no slack."
    yield Listing(columns, rows, remark=remark, most=0, counts_rest=False, has_sheet=True)
    apart = set(security.islanding)
    if any(each.outage in apart and each.status == "broken" and not each.blackout for each in islands):
        yield worded("they did not move the optimum", Worded("; --islands secure makes them count"))


def _sheet(result: Result, security: Security, places: Places) -> Iterator[Sheet]:
    """Yield the sheet that has every outage of the list, the broken ones first."""
    rows: dict[str, dict[str, Any]] = {outage: {"verdict": "secure"} for outage in security.secured}
    rows |= {outage: {"verdict": "unchecked"} for outage in (*security.unchecked, *security.islanding)}
    for island in security.islands:
        reason = f"buses are cut off; in the rest, {_remainder(result, island)}"
        rows[island.outage] = island._asdict() | {"verdict": island.status, "reason": reason}
    for each in (*security.violations, *security.left_out):
        own = {"verdict": "broken", "location": each.location, "reason": _reason(result, each)}
        rows[each.outage] = rows.get(each.outage, {}) | own
    for binding in security.binding:
        rows.setdefault(binding.outage, {"verdict": "secure"}).update(_binding_cells(result, binding))
    ranking = result._found_keys()["outage_ranking"]
    for each in ranking:
        rows[each.outage] |= each.cells(result)
    listed = [row | {"outage": outage} | places.get(outage, {}) for outage, row in rows.items()]
    ranked = [each.outage for each in ranking if each.reason]
    order = {outage: k for k, outage in enumerate([*ranked, *(each.outage for each in security.binding)])}
    listed.sort(key=lambda row: (_VERDICTS.index(row["verdict"]), order.get(row["outage"], len(order))))
    columns = (
        Column("outage", "Outage"),
        Column("name", "Name"),
        Column("location", "Where"),
        Column("verdict", "Verdict"),
        Column("reason", "What happens"),
        Column("lost_load_mw", "Load cut off (MW)", ".2f"),
        Column("lost_generation_mw", "Generation cut off (MW)", ".2f"),
        Column("binding_limit", "Binding limit"),
        Column("widened_by", "Widened by"),
        Column("saving", f"Saves ({saving_unit(result)[1]})", ".2f" if result.minimizes_losses else "g"),
        *(
            Column(f"{when}_{key}", f"{words} {when}", spec)
            for when in ("after", "today")
            for key, words, spec in _FIGURES
        ),
    )
    yield Sheet.of("outages", columns, listed, "gives the verdict on each")
