"""The active power that must give way, when overloads make a grid infeasible."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from orpf.grid.names import full_name
from orpf.grid.tables import listing
from orpf.reports.sections import Listing, Section
from orpf.reports.tables.table import Column
from orpf.studies.results.result import Result

_NAMED_SHARE = 1e-3  # of the whole; a sentence leaves out smaller cuts


class Cut(NamedTuple):
    element: str  # "generator" or "load"
    id: int | str
    bus: int | str
    mw: float  # by which it produces or consumes less
    name: str = ""


class Curtailment(NamedTuple):
    """`curtailment` is the least active power that must give way for every limit to hold.

    Keys:
        mw: That power.
        overloaded: The overloaded branches, the worst first.
        cuts: Where it gives way, the largest first. Each has `element`, `id`, `bus`, `mw` and `name`.
        where: The same in words, in Python only.
    """

    mw: float
    overloaded: tuple[int | str, ...]
    cuts: tuple[Cut, ...]

    @property
    def where(self) -> str:
        cuts = [cut for cut in self.cuts if cut.mw >= _NAMED_SHARE * self.mw] or self.cuts
        places = [full_name(cut.element, cut.id, cut.name, [cut.bus]) for cut in cuts]
        if len(places) == 1:
            return places[0]
        return listing(f"{cut.mw:.4g} of {place}" for cut, place in zip(cuts, places, strict=True))

    def json_keys(self) -> dict[str, Any]:
        return {"curtailment": self}

    def columns(self) -> dict[str, Any]:
        return {"curtailment_mw": self.mw, "curtailment_at": self.where}

    def sections(self, result: Result) -> Iterator[Section]:
        """Yield every cut by name. The terminal has the largest ones in the status."""
        overloaded = result.names.listed("branch", self.overloaded, len(self.overloaded))
        rows = [{"element": result.names.full(cut.element, cut.id), "mw": cut.mw} for cut in self.cuts]
        table = Listing([Column("element", "Element"), Column("mw", "Curtailed (MW)", ".4g")], rows)
        text = f"curtailing {self.mw:.4g} MW would clear the overload of {overloaded}"
        yield Section("Curtailment", [text, table], is_detail=True)
