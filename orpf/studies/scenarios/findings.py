"""Findings that fit no column of results.csv: each row's as plain data, and all rows' as sections.

`findings.jsonl` has one JSON object on each line, for every row from the first that has a finding. The
manifest's `findings_from` is the number of the first row whose findings were recorded.

Keys:
    format_version: Always 1.
    row, scenario: The row's number from 0, and its label.
    keys, sections: The JSON keys, and the sentences and tables under each heading. A row with no finding has
        neither.
    crc32: A checksum of the other keys. A folder with an edited line is refused.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple
from functools import partial
from typing import Any

from orpf.inputs.request import Options
from orpf.reports.records import json_ready
from orpf.reports.sections import Item, Listing, Section, Sheet
from orpf.reports.tables.table import Column
from orpf.search.verdict import Verdict
from orpf.studies.scenarios.lists import MOST_ROWS
from orpf.studies.scenarios.result import Batch
from orpf.studies.solve.result import as_result
from orpf.wording import plain

Record = dict[str, Any]  # a part of a line of findings.jsonl
Parts = list[tuple[str, Record]]  # what the rows have of one section or table, each with its scenario

_SCENARIO, _TEXT = Column("_scenario", "Scenario"), Column("reason", "What was found")
_SHOWN_ROWS, _SHOWN_SENTENCES = 4, 2  # in the terminal
_gathered = partial(Listing, has_sheet=True, most_on_page=MOST_ROWS)
_NO_SHEET_NAME = re.compile(r"[][:*?/\\']")  # what Excel refuses in one


def record_of(verdict: Verdict, options: Options) -> Record:
    """Return the JSON keys and the sections of a row's findings that have no `columns`, if it has any."""
    if not (findings := [each for each in verdict.answer.findings.values() if not hasattr(each, "columns")]):
        return {}
    result = as_result(verdict, options, defaultdict(float))  # no times, which would differ between runs
    record = {
        "keys": {key: value for each in findings for key, value in each.json_keys().items()},
        "sections": [_section(section) for each in findings for section in each.sections(result)],
    }
    return json.loads(json.dumps(json_ready(record)))


def _section(section: Section) -> Record:
    """Return a section's sentences and tables, in the wording for a reader who has no command line."""
    sentences: list[str] = []
    listings, sheets = [], []
    for item in section.items:
        if isinstance(item, str):
            sentences.append(item)
        elif isinstance(item, Sheet):
            sheets.append(_table(item.name, item.remark, item.columns, item.rows))
        elif isinstance(item, Listing) and item.columns:
            rows = ([row.get(column.key) for column in item.columns] for row in item.rows)
            table = _table(item.title, item.remark, item.columns, rows)
            listings.append(table | {"has_sheet": item.has_sheet, "is_detail": item.most == 0})
        elif isinstance(item, Listing):
            sentences += item.lines or ()
    return {
        "heading": section.heading,
        "title": section.title,
        "is_detail": section.is_detail,
        "sentences": list(filter(None, map(plain, sentences))),
        "listings": listings,
        "sheets": sheets,
    }


def _table(title: str, remark: str, columns: Sequence[Column], rows: Iterable[Sequence[Any]]) -> Record:
    cells = [list(map(plain, row)) for row in rows]
    return {"title": title, "remark": remark, "columns": list(map(astuple, columns)), "rows": cells}


def gathered_sections(batch: Batch) -> Iterator[Section]:
    """Yield a section for each heading in the rows' findings, and the sheet of all their sentences."""
    headings: dict[str, Parts] = defaultdict(list)
    for scenario, record in batch.records():
        for section in record["sections"]:
            headings[section["heading"]].append((scenario, section))
    said = []
    for heading, parts in headings.items():
        sentences = [(name, "; ".join(each["sentences"])) for name, each in parts if each["sentences"]]
        said += [(name, heading, text) for name, text in sentences]
        rows = [{_SCENARIO.key: name, _TEXT.key: text} for name, text in sentences]
        lines = [f"{name}: {text}" for name, text in sentences]
        words = _gathered((_SCENARIO, _TEXT), rows, "In each scenario", lines=lines, most=_SHOWN_SENTENCES)
        is_detail = all(each["is_detail"] for _, each in parts)
        yield Section(heading, [*_tables(heading, parts), words], "body", parts[0][1]["title"], is_detail)
    if said:
        columns = _SCENARIO, Column("topic", "Topic"), _TEXT
        yield Section("Tables", [Sheet("findings", columns, said, "has the sentences on each row")], "sheets")


def _tables(heading: str, sections: Parts) -> Iterator[Item]:
    """Yield the rows' tables as one of each kind. Listings match by their columns, and sheets by name."""
    listings: dict[tuple[str, ...], Parts] = defaultdict(list)
    sheets: dict[str, Parts] = defaultdict(list)
    for name, section in sections:
        for table in section["listings"]:
            listings[tuple(column[0] for column in table["columns"])].append((name, table))
        for table in section["sheets"]:
            sheets[table["title"]].append((name, table))
    for parts in listings.values():
        (columns, rows), title = _stacked(parts), _common(parts, "title")
        most = 0 if parts[0][1]["is_detail"] else _SHOWN_ROWS
        yield _gathered(columns, rows, title, _common(parts, "remark"), most=most)
        if not parts[0][1]["has_sheet"]:
            name = _NO_SHEET_NAME.sub(" ", title or heading).lower()[:28].strip() or "table"
            yield Sheet.of(name, columns, rows, "has each scenario's rows")
    for name, parts in sheets.items():
        yield Sheet.of(name, *_stacked(parts), _common(parts, "remark"))


def _stacked(parts: Parts) -> tuple[list[Column], list[Record]]:
    """Return the columns that any of the tables has, after one for the scenario, and all their rows."""
    columns, keys, rows = [_SCENARIO], [_SCENARIO.key], []
    for name, table in parts:
        place = 0
        for column in table["columns"]:  # one that the earlier tables lack follows its own neighbour
            if column[0] not in keys:
                keys.insert(place + 1, column[0])
                columns.insert(place + 1, Column(*column))
            place = keys.index(column[0])
        own, lead = (
            [column[0] for column in table["columns"]],
            {_SCENARIO.key: name, "_title": table["title"]},
        )
        for row in table["rows"]:
            cells = (tuple(cell) if isinstance(cell, list) else cell for cell in row)
            rows.append(lead | dict(zip(own, cells, strict=True)))
    if len({table["title"] for _, table in parts}) > 1:
        columns.insert(1, Column("_title", "Table"))
    return columns, rows


def _common(parts: Parts, key: str) -> str:
    """Return the title or the remark that all the tables have, or "" if they differ."""
    first, *others = {table[key] for _, table in parts}
    return "" if others else str(first)
