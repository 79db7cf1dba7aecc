"""A front's table."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from orpf.reports.tables.table import Column, Table
from orpf.studies.experiments import runs
from orpf.studies.experiments.columns import SOLVE, with_columns
from orpf.studies.results.phrases import objective_words
from orpf.studies.sweep.front.result import Front, key_of, title_of

_OWN = (
    Column("cap", "Cap", ".6f"),
    Column("price", "Price", ".4g"),
    Column("membership", "Membership", ".4f"),
    Column("standing", "Standing"),
    Column("remark", "Remark"),
    Column("outages_broken", "Outages broken", "d"),
)
_COLUMNS = {key: each for key, each in SOLVE.items() if key != "objective_value"}
_COLUMNS |= {each.key: each for each in _OWN}
TAKEN_KEYS = {*_COLUMNS, "point", "case", "method", "label", "message", "tol", "study", "parameters"}
TAKEN_KEYS |= {"objective_value", "method_message", "method_source", "method_sha256", "is_compromise"}
TAKEN_KEYS |= {"stopped", "finished"}

_FUZZY_RULE = (
    "The best compromise has the largest fuzzy membership: each objective scores 1 at its best on the front "
    "and 0 at its worst, linearly between, and a point's membership is its share of the sum of all scores."
)
_OFF_THE_FRONT = {
    "dominated": "A dominated point is a local optimum that another row beats; it is no part of the front.",
    "repeated": "A repeated point has the values of another row, and counts once.",
    "less secure": "A less secure point breaks more outages than another row; it is no part of the front.",
}


def front_columns(objectives: tuple[str, str]) -> dict[str, Column]:
    """Return what --columns chooses from."""
    return _COLUMNS | {key_of(name): Column(key_of(name), title_of(name), "z.6f") for name in objectives}


def front_table(front: Front) -> Table:
    first, catalogue = front.results[0], front_columns(front.objectives)
    rows, values = [_row(front, k) for k in range(len(front.results))], list(map(key_of, front.objectives))
    keys = [*values, "membership", "status", *["outages_broken"] * any(row["outages_broken"] for row in rows)]
    both = " and ".join(map(objective_words, front.objectives))
    table = Table(
        f"The front of {both} on {first.case}, by {first.method} at tolerance {first.tol:g} pu.",
        [Column("point", "Point", "d"), *(catalogue[key] for key in (*keys, "remark"))],
        rows,
        {
            "setup": front.setup.options | {"objective": None},
            **runs.provenance(front.stopping, {first.method: front.record}),
            "front": [str(name) for name in front.objectives],
            "least": front.least,
            "compromise": next((row["point"] for row in rows if row["is_compromise"]), None),
        },
        csv_keys=["point", *keys, "remark", "standing", "cap", "price", *runs.WORK, "changed_parameters"],
    )
    table = with_columns(table, catalogue, front.columns)
    if "remark" not in table.csv_keys and _marked(front, table):
        table = replace(table, csv_keys=[*table.csv_keys, "remark"])
    return replace(table, note=" ".join(_sentences(front, table)))


def front_notes(front: Front) -> Iterator[str]:
    yield from front.notes
    for place, result in zip(front.places, front.results, strict=True):
        for note in result.notes:
            is_shared = all(note in other.notes for other in front.results)
            yield note if is_shared else f"point {place.number}: {note}"
        if result.status != "optimal":
            yield f"point {place.number}: {result.status}: {result.message}"


def _row(front: Front, k: int) -> dict[str, Any]:
    place, result, standing = front.places[k], front.results[k], front.standings[k]
    figures = dict(zip(map(key_of, front.objectives), front.values[k].tolist(), strict=True))
    figures["membership"] = float(front.memberships[k])
    is_compromise = result is front.compromise
    remarks = []
    if place.least_of:
        remarks.append(f"{'least' if _is_least(front, k) else 'end for'} {objective_words(place.least_of)}")
    remarks += ["best compromise"] * is_compromise + [standing] * (standing != "efficient")
    remarks += ["perhaps weakly efficient"] * (place.may_be_weak and standing == "efficient")
    capped = "cap", front.objectives[1]
    price = sum(
        (each.saving_mw_per_unit for each in result.binding if (each.element, each.id) == capped), 0.0
    )
    return {
        "point": place.number,
        "case": result.case,
        **runs.method_cells(result.method, front.record),
        "parameters": front.record.parameters,
        **runs.solve_cells(result),
        **{key: None if np.isnan(value) else value for key, value in figures.items()},
        "cap": place.cap,
        "price": None if place.least_of or standing == "failed" else price,
        "standing": standing,
        "is_compromise": is_compromise,
        "remark": ", ".join(remarks),
    }


def _is_least(front: Front, k: int) -> bool:
    """Whether this row is an end with an answer, and no row has less of its objective, as printed."""
    if (name := front.places[k].least_of) is None:
        return False
    values = front.values[:, front.objectives.index(name)].round(6)
    return not (np.isnan(values[k]) or (values < values[k]).any())


def _marked(front: Front, table: Table) -> list[Mapping[str, Any]]:
    """Return the rows that must not pass as plain points of the front."""
    pairs = zip(front.places, table.rows, strict=True)
    return [row for place, row in pairs if place.may_be_weak or row["standing"] != "efficient"]


def _sentences(front: Front, table: Table) -> Iterator[str]:
    first, second = map(objective_words, front.objectives)
    shown, records = {column.key for column in table.columns}, {front.results[0].method: front.record}
    method = "the epsilon-constraint method"
    yield f"The inner points minimise {first} under evenly spaced caps on {second} ({method})."
    rooms = {p.least_of: p.room for k, p in enumerate(front.places) if p.least_of and _is_least(front, k)}
    if room := max(rooms.values(), default=0):
        minima = ", ".join(f"{objective_words(name)} {front.least[name]:z.6f}" for name in rooms)
        yield f"An end may exceed its minimum ({minima}) by {room:g} of it"
        yield "or of that objective's range, to gain in the other."
    for place, standing in zip(front.places, front.standings, strict=True):
        if place.least_of and place.least_of not in rooms and standing != "failed":
            words = objective_words(place.least_of)
            yield f"Point {place.number} came from minimising {words}, but another row has less."
    yield from (f"{note[0].upper()}{note[1:]}." for note in front.notes)
    if front.interrupted:
        yield "The run was interrupted, so points are missing."
    if front.compromise or "membership" in shown:
        yield _FUZZY_RULE
    yield from (text for standing, text in _OFF_THE_FRONT.items() if standing in front.standings)
    if "remark" not in shown:
        points = {row["point"] for row in _marked(front, table)}
        marked = [row for row in table.rows if row["is_compromise"] or row["point"] in points]
        yield from (f"Point {row['point']}: {row['remark']}." for row in marked)
    if "price" in shown:
        yield f"Price is the fall in {first} for each unit by which the cap rises."
    yield from runs.describe_columns(table.columns)
    yield from runs.describe_changes(records)
    if shown & {*runs.WORK} or front.stopping.max_iterations is not None or front.stopping.time_limit:
        yield from runs.describe_stopping(front.stopping)
    yield from runs.describe_setups({"": runs.setup_parts(replace(front.results[0], setup=front.setup))})
    names = [f"point {place.number}" for place in front.places]
    yield from runs.describe_cut_short(zip(names, table.rows, strict=True))
    yield from runs.describe_insecure(zip(names, front.results, strict=True))
    if "status" not in shown:
        yield from runs.describe_failures(zip(names, map(runs.ending, front.results), strict=True))
