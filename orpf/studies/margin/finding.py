"""The margins to voltage collapse, the weakest buses and the PV curves."""

from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

from orpf.grid.tables import listing
from orpf.power_flow.continuation import LARGEST
from orpf.reports.sections import AFTER, ALERT, BEFORE, Alert, Chart, Item, Listing, Section, Sheet, Tile
from orpf.reports.tables.table import Column
from orpf.studies.margin.outages import Least
from orpf.studies.results.result import Result

TITLE = "The margin to voltage collapse"
KEYS = "load_margin", "today_load_margin", "outage_load_margin", "today_outage_load_margin"


class WeakBus(NamedTuple):
    id: int | str
    vm_pu: float  # where the curve begins
    collapse_vm_pu: float


class Collapse(NamedTuple):
    """The way to the collapse at one choice of set-points."""

    margin: float  # infinite if there is none; negative if the present load has no power flow
    limiting_generator: int | str | None  # the one whose Q limit brings it at once; None at a nose
    weakest_buses: tuple[WeakBus, ...]
    growths: tuple[float, ...]  # the PV curve, with the next
    vm_pu: tuple[float, ...]


def percent(margin: float | None) -> str:
    if margin is None:
        return "unknown"
    return f"more than {LARGEST:,.0%}" if margin == inf else f"{margin:z.2%}"


class Margins(NamedTuple):
    """`--margin` and `--min-margin` add these keys.

    Keys:
        load_margin, today_load_margin: The margin of the intact grid. It is negative if the load must fall to
            have a power flow. It is `null` if a tenth of the load has none, and infinite (in JSON also
            `null`) if 100 times the load still has one. Today's is given even when the optimisation fails.
        outage_load_margin, today_outage_load_margin: With `--secure`, the least over all the listed outages,
            including those that cut buses off or stay broken.
        margin: It has `after` and `today`, each with its `weakest_buses`, `limiting_generator` and curve; and
            `after_outages` and `today_after_outages`, each with the worst `outage`.
    """

    after: Collapse | None  # None with no answer, or if not even a tenth of the load has a power flow
    today: Collapse | None
    curve_bus: int | str  # whose voltage the curves have
    after_outages: Least | None = None
    today_after_outages: Least | None = None

    def _figures(self) -> dict[str, float | None]:
        found = self.after, self.today, self.after_outages, self.today_after_outages
        return {key: each.margin if each else None for key, each in zip(KEYS, found, strict=True)}

    def json_keys(self) -> dict[str, Any]:
        return self._figures() | {"margin": self}

    def columns(self) -> dict[str, Any]:
        worst = self.after_outages and self.after_outages.outage
        return self._figures() | {"weakest_bus": str(self.curve_bus), "margin_outage": worst or ""}

    def sections(self, result: Result) -> Iterator[Section]:
        after, today, *_ = self._figures().values()
        tile = Tile("Load margin", percent(after), "", f"{percent(today)} before")
        yield Section("What to do", [tile] * result.is_solved, "task")
        yield Section("Margin", self._margins(result), title=TITLE)
        yield Section("Weakest", [self._weakest(result), self.chart(result)], title=TITLE)
        rows = [
            (name, self.curve_bus, *point)
            for name, each in self._curves()
            for point in zip(each.growths, each.vm_pu, strict=True)
        ]
        columns = [Column(key, key) for key in ("set_points", "bus", "load_growth", "vm_pu")]
        yield Section("Margin", [Sheet("pv_curves", columns, rows, "has the PV curves")], "sheets")

    def _curves(self) -> list[tuple[str, Collapse]]:
        return [(name, each) for name, each in (("before", self.today), ("after", self.after)) if each]

    def _margins(self, result: Result) -> Iterator[Item]:
        after, today, worst, today_worst = map(percent, self._figures().values())
        growth = (
            f"{after} after, and by {today} before" if result.is_solved else f"{today} at today's set-points"
        )
        yield f"load and generation can grow by {growth}"
        if not self.today or self.today.margin < 0:
            yield "today's set-points have no power flow at the present load, within the generators' Q limits"
        if self.after and self.after.limiting_generator is not None:
            plant = result.names.full("generator", self.after.limiting_generator)
            yield f"the voltages then collapse at once, as {plant} reaches its Q limit"
        if not (self.after_outages and self.today_after_outages):
            return
        least, earlier = self.after_outages, self.today_after_outages
        if least.outage:
            before = f"{today_worst} before" + f" ({earlier.outage})" * bool(earlier.outage)
            yield f"the least margin with an outage is {worst} after ({least.outage}), and {before}"
        if least.margin is not None and least.margin < 0:
            yield "a margin below 0 means that the load must fall by that much"
            yield Alert("collapse after an outage")
        if least.without_flow:
            yield f"no margin was found for {listing(least.without_flow)}: no load has a power flow then"
        if result.setup.min_margin is not None:
            yield "the margin that was asked for is a limit of the intact grid alone"

    def _weakest(self, result: Result) -> Listing:
        buses = shown.weakest_buses if (shown := self.after or self.today) else ()
        rows = [each._asdict() | {"name": result.names.of_buses[each.id]} for each in buses]
        columns = (
            Column("id", "Bus"),
            Column("name", "Name"),
            Column("vm_pu", "At first (pu)", ".4f"),
            Column("collapse_vm_pu", "At the collapse (pu)", ".3f"),
        )
        whose = "the new" if self.after else "today's"
        remark = f"With {whose} set-points, their voltages fall furthest on the way to the collapse."
        return Listing(columns, rows, "The weakest buses", remark, most=3, counts_rest=False)

    def chart(self, result: Result) -> Chart:
        least = result.setup.min_margin

        def draw(axes: Any) -> None:
            for name, each in self._curves():
                growths, colour = (
                    [100 * growth for growth in each.growths],
                    AFTER if name == "after" else BEFORE,
                )
                axes.plot(growths, each.vm_pu, color=colour, label=name)
                if each.margin < inf:
                    axes.plot(growths[-1], each.vm_pu[-1], "o", color=colour, markersize=4)
            if least is not None:
                axes.axvline(100 * least, color=ALERT, linewidth=1, linestyle="--", label="least margin")

        title = f"PV curves of {result.names.full('bus', self.curve_bus)}"
        return Chart(title, "Growth of load and generation (%)", "Voltage (pu)", draw, "A dot is a collapse.")
