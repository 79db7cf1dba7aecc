"""The banks that a batch's rows need installed, and the row that decides each size."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from orpf.reports.sections import Alert, Item, Listing, Section, Sheet, Tile
from orpf.reports.tables.table import Column
from orpf.studies.results.phrases import amount, count
from orpf.studies.scenarios.result import Batch

NOISE = 10.0  # tolerances; a smaller size is the method's distance from 0
_SHOWN = 12


class Site(NamedTuple):
    """One new shunt. Its Mvar are at 1 pu, and a size of 0 has no scenario."""

    bus: int | str
    capacitor_mvar: float
    reactor_mvar: float
    name: str
    capacitor_scenario: str  # the first that switches all of it in
    reactor_scenario: str
    capacitor_scenarios: int  # how many do
    reactor_scenarios: int


def sites_of(batch: Batch) -> list[Site]:
    """Return a site for each new shunt of a finished batch with shared sizes, and else none."""
    manifest, sites = batch.manifest, []
    if "new_shunts" not in manifest or len(batch.rows) < manifest["scenarios"] or not batch.solved:
        return []
    noise = NOISE * manifest["stopping"]["tol"] * manifest["base_mva"]
    for each in manifest["new_shunts"]:
        used, found = batch.setpoints[each["column"]].fillna(0.0).to_numpy(), []
        for side in (used, -used):
            size = float(side.max()) if side.max() > noise else 0.0
            rows = np.flatnonzero((side > size - noise) & (size > 0))
            found.append((size, batch.rows[rows[0]].scenario if size else "", len(rows)))
        sizes, scenarios, counts = zip(*found, strict=True)
        sites.append(Site._make((each["bus"], *sizes, each["name"], *scenarios, *counts)))
    return sites


def sizes_sheet(batch: Batch) -> Iterator[Sheet]:
    if sites := sites_of(batch):
        yield Sheet(
            "new_shunts", [Column(key, key) for key in Site._fields], sites, "has the banks to install"
        )


def json_keys(batch: Batch) -> dict[str, Any]:
    if "new_shunts" not in batch.manifest:
        return {}
    sites = sites_of(batch)
    return {"new_shunts": sites, "installed_mvar": sum(_totals(sites)) if sites else None}


def _totals(sites: list[Site]) -> tuple[float, float]:
    return sum(each.capacitor_mvar for each in sites), sum(each.reactor_mvar for each in sites)


def sections(batch: Batch) -> Iterator[Section]:
    if sites := sites_of(batch):
        tile = Tile("Banks to install", amount(sum(_totals(sites))), "Mvar", "switched, at 1 pu")
        task = "install the banks in the table “Banks to install”, and switch them as each row says"
        yield Section("What to do", [task, tile] if any(_totals(sites)) else [tile], "task")
        yield Section("Install", _describe(batch, sites), title="Banks to install")
        yield Section("Install", sizes_sheet(batch), "sheets")


def _describe(batch: Batch, sites: list[Site]) -> Iterator[Item]:
    capacitors, reactors = _totals(sites)
    used = sum(bool(each.capacitor_mvar or each.reactor_mvar) for each in sites)
    parts = f"{capacitors:.6g} of capacitors and {reactors:.6g} of reactors"
    text = f"{capacitors + reactors:.6g} Mvar, at {used} of {count(len(sites), 'site')}: {parts}"
    served = " for the scenarios that have a solution" * bool(batch.unsolved)
    yield (text if used else "no new shunt is needed") + served
    if batch.unsolved:
        yield f"that leaves out {count(len(batch.unsolved), 'scenario')} with no solution"
        yield Alert("the banks do not serve every scenario")
    rows: list[dict[str, Any]] = [
        {"bus": site.bus, "name": site.name, "kind": kind, "mvar": mvar}
        | {"scenario": scenario + f" and {number - 1} more" * (number > 1)}
        for site in sites
        for kind, mvar, scenario, number in (
            ("capacitor", site.capacitor_mvar, site.capacitor_scenario, site.capacitor_scenarios),
            ("reactor", site.reactor_mvar, site.reactor_scenario, site.reactor_scenarios),
        )
        if mvar
    ]
    columns = (
        Column("bus", "Bus"),
        Column("name", "Name"),
        Column("kind", "Bank"),
        Column("mvar", "Size (Mvar)", ".5g"),
        Column("scenario", "Decided by"),
    )
    remark = "A size is decided by the scenarios that switch all of it in."
    rows.sort(key=lambda row: -row["mvar"])
    yield Listing(columns, rows, remark=remark, most=_SHOWN, has_sheet=True)
