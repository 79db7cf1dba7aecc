"""One table, five formats."""

import csv
import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan
from typing import Any

from orpf.errors import unknown
from orpf.reports import escape
from orpf.studies.results.solve import FORMAT_VERSION, json_ready


@dataclass(frozen=True)
class Column:
    key: str  # in the rows, and the header in CSV
    title: str
    spec: str = ""  # a format specification for numbers; "" marks a column of text


@dataclass(frozen=True)
class Table:
    """CSV holds the columns alone, at full precision, and JSON every key of the rows."""

    caption: str
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, Any]]
    extra: Mapping[str, Any] = field(default_factory=dict)  # further top-level keys for JSON


def render(table: Table, format: str) -> str:
    check_format(format)
    return _RENDERERS[format](table)


def check_format(format: str) -> None:
    if format not in _RENDERERS:
        raise unknown("format", format, _RENDERERS)


def csv_cells(values: Sequence[Any]) -> list[Any]:
    return [
        "" if _missing(value) else escape.csv_cell(value) if isinstance(value, str) else value
        for value in values
    ]


def _missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and isnan(value))


def _lines(table: Table, quote: Callable[[str], str]) -> list[list[str]]:
    """The header and the rows as quoted text."""

    def cell(value: Any, spec: str) -> str:
        return "-" if _missing(value) else quote(value if isinstance(value, str) else format(value, spec))

    header = [quote(column.title) for column in table.columns]
    return [
        header,
        *([cell(row.get(column.key), column.spec) for column in table.columns] for row in table.rows),
    ]


def _padded(table: Table, lines: list[list[str]]) -> list[list[str]]:
    widths = [max(3, *map(len, cells)) for cells in zip(*lines, strict=True)]
    pads = [str.rjust if column.spec else str.ljust for column in table.columns]
    return [[pad(cell, width) for cell, width, pad in zip(line, widths, pads, strict=True)] for line in lines]


def _text(table: Table) -> str:
    header, *rows = _padded(table, _lines(table, escape.terminal))
    body = ["  ".join(line).rstrip() for line in (header, ["-" * len(cell) for cell in header], *rows)]
    return "\n".join([escape.terminal(table.caption), "", *body] if table.caption else body) + "\n"


def _markdown(table: Table) -> str:
    header, *rows = _padded(table, _lines(table, escape.markdown))
    rule = [
        "-" * (len(cell) - 1) + (":" if column.spec else "-")
        for cell, column in zip(header, table.columns, strict=True)
    ]
    body = [f"| {' | '.join(line)} |" for line in (header, rule, *rows)]
    return "\n".join([escape.markdown(table.caption), "", *body] if table.caption else body) + "\n"


def _latex(table: Table) -> str:
    header, *rows = (" & ".join(line) + r" \\" for line in _padded(table, _lines(table, escape.latex)))
    alignment = "".join("r" if column.spec else "l" for column in table.columns)
    lines = [r"% Needs \usepackage{booktabs}", r"\begin{table}", r"\centering"]
    lines += [rf"\caption{{{escape.latex(table.caption)}}}", rf"\begin{{tabular}}{{{alignment}}}"]
    lines += [r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def _csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(column.key for column in table.columns)
    writer.writerows(csv_cells([row.get(column.key) for column in table.columns]) for row in table.rows)
    return text.getvalue()


def _json(table: Table) -> str:
    content = {"format_version": FORMAT_VERSION, "caption": table.caption, **table.extra, "rows": table.rows}
    return json.dumps(json_ready(content), indent=2, allow_nan=False) + "\n"


_RENDERERS = {"text": _text, "csv": _csv, "markdown": _markdown, "latex": _latex, "json": _json}
