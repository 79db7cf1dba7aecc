"""The settings that a batch's rows share, and what sharing them costs."""

from collections.abc import Iterator
from typing import Any

from orpf.grid.names import full_name
from orpf.reports.sections import Listing, Section
from orpf.reports.tables.table import Column
from orpf.studies.results.phrases import amount
from orpf.studies.scenarios.result import Batch
from orpf.wording import in_words

_SHOWN = 20
_QUANTITIES = {"vm_pu": "voltage, pu", "q_mvar": "Mvar"}


def json_keys(batch: Batch) -> dict[str, Any]:
    keys = (
        ("shared_settings", "cost_of_sharing", "cost_of_sharing_mw") if batch.manifest.get("shared") else ()
    )
    return {key: getattr(batch, key) for key in keys}


def sections(batch: Batch) -> Iterator[Section]:
    if batch.manifest.get("shared"):
        yield Section("Sharing", _describe_sharing(batch), title="Shared settings")
        yield Section("Shared", [_settings(batch)], title="Shared settings")


def _describe_sharing(batch: Batch) -> Iterator[str]:
    if kinds := [kind for kind in batch.manifest["shared"] if kind != "sizes"]:
        yield f"one setting of the {in_words(kinds)} for all rows"
    if "sizes" in batch.manifest["shared"]:
        yield "one size of each new bank for all rows, of which each row switches in what it needs"
    # The cost of sizes would be little but what is installed, less the mean of what is in use.
    if batch.cost_of_sharing is None or "sizes" in batch.manifest["shared"]:
        return
    cost = f"{amount(batch.cost_of_sharing)} MW"
    if not batch.minimizes_losses:
        cost = f"{batch.cost_of_sharing:.4g} of the objective"
    if batch.manifest["in_steps"]:
        yield f"that and the steps cost {cost} over continuous controls that each row sets for itself"
    else:
        yield f"that costs {cost} over controls that each row sets for itself"
    if batch.cost_of_sharing < 0 and batch.manifest["setup"].get("secure"):
        yield "that leaves out the breaches after outages, which differ too"


def _settings(batch: Batch) -> Listing:
    today = batch.manifest.get("today", {})
    rows = []
    for column, value in batch.shared_settings.items():
        control, quantity = column.rsplit(" ", 1)
        control = full_name("", control, today.get(control, {}).get("name", ""), ())
        rows.append(
            {"control": control, "quantity": _QUANTITIES.get(quantity, quantity), "value": round(value, 5)}
        )
    columns = Column("control", "Control"), Column("quantity", "Quantity"), Column("value", "Setting", ".5g")
    return Listing(columns, rows, remark="Every row has these settings.", most=_SHOWN)
