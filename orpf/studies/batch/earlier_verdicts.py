"""Folders of releases that judged outages otherwise.

They judged whatever part kept the slack, gave that unlimited Q, and left out an outage that they could not
secure.

The first two show in a manifest with no digest of `generators.stands_in`. They matter if an outage needs a
stand-in or is a blackout, or if the slack has Q limits under `--secure` or `--outages --hold`. The last shows
in a `setup` with no `violation_price`, and matters if a row has a broken outage.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from orpf.grid.grid import Grid
from orpf.grid.outages import Outages, sort_by_effect
from orpf.search.outages.slack_limits import SlackLimits
from orpf.studies.batch.digests import Given
from orpf.studies.batch.reworking import OUTAGES, Depth, Difference
from orpf.studies.scenarios.result import Row

_SLACKS = "an outage is now judged on the main part of the grid, and by the slack's limits"
_PRICED = "an outage that cannot be secured is now kept as mild as --violation-price pays for"


def misjudged_rows(stored: dict[str, Any], kept: Sequence[Row], given: Given) -> dict[str, set[str]]:
    """Return each correction that may change kept rows, with their scenarios. "" is the grid as it is."""
    found = {_SLACKS: _by_slacks(stored, kept, given), _PRICED: _by_price(stored, kept, given)}
    return {correction: rows for correction, rows in found.items() if rows}


def _by_price(stored: dict[str, Any], kept: Sequence[Row], given: Given) -> set[str]:
    if (
        "violation_price" in stored["setup"]
        or stored["hold"]
        or not (given.secured and given.options.setup.price)
    ):
        return set()
    rows = {row.scenario for row in kept if row.outages_broken}
    return rows | {""} if kept and stored.get("unchanged", {}).get("outages_broken") else rows


def _by_slacks(stored: dict[str, Any], kept: Sequence[Row], given: Given) -> set[str]:
    if not kept or "generators.stands_in" in stored.get("columns_sha256", {}):  # the column came with it
        return set()
    grid, scenarios, every = given.grid, given.scenarios, {row.scenario for row in kept}
    if given.secured:
        is_changed = _limits_slack_q(grid) or sort_by_effect(grid, given.secured.items).slackless
        return every | {""} if is_changed else set()
    if not isinstance(scenarios, Outages):
        return set()
    if stored["hold"] and _limits_slack_q(grid):
        return every
    slackless = sort_by_effect(grid, scenarios.items[: len(kept)]).slackless
    return {row.scenario for row, outage in zip(kept, scenarios.items, strict=False) if outage in slackless}


def is_misjudgement(difference: Difference, misjudged: dict[str, set[str]]) -> bool:
    """Say whether a correction explains a difference. It changes no load, list or intact power flow."""
    deepest = Depth.NETWORK if difference.scenario else Depth.LIMITS
    is_touched = any(difference.scenario in rows for rows in misjudged.values())
    return is_touched and difference.column != OUTAGES and difference.depth <= deepest


def _limits_slack_q(grid: Grid) -> bool:
    slacks = SlackLimits(grid, grid.base_mva)
    excesses = slacks.excesses(np.ones(len(grid.buses)), np.zeros((len(slacks.buses), 2)))
    return any(np.isfinite(each.amounts).any() for each in excesses)
