"""One table, in every format."""

import csv
import io
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan
from typing import Any

from orpf.errors import unknown
from orpf.reports.records import FORMAT_VERSION, json_ready
from orpf.reports.tables import latex
from orpf.reports.text import escape
from orpf.reports.text.splitting import Cells
from orpf.reports.text.terminal_width import fitted, terminal_width, wrapped

_LONGEST_FIXED = 1e12  # a run that diverges ends at figures that would fill several lines


@dataclass(frozen=True)
class Column:
    key: str  # in the rows, and the header in CSV
    title: str
    spec: str = ""  # a format specification for numbers or tuples of them; "" marks a column of text
    minor: bool = False  # a narrow terminal may leave it out
    group: str = ""  # a heading that it shares with its neighbours

    @property
    def heading(self) -> str:
        """The title with its group's, for formats that have one line of headings."""
        return f"{self.group}: {self.title}" if self.group else self.title


@dataclass(frozen=True)
class Table:
    """Rows under columns. CSV holds the columns alone, at full precision, and JSON every key of a row."""

    title: str  # short enough for a caption in a paper
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, Any]]
    extra: Mapping[str, Any] = field(default_factory=dict)  # further top-level keys for JSON
    keys: int = 1  # how many of the first columns tell the rows apart
    note: str = ""  # the set-up, and what the columns mean
    csv_keys: Sequence[str] = ()  # if CSV has other columns than the printed table

    @property
    def caption(self) -> str:
        """The title and the note. Only LaTeX parts them, and sets the note below the table."""
        return f"{self.title} {self.note}".strip()


def render(table: Table, format: str) -> str:
    check_format(format)
    return _RENDERERS[format](table)


def check_format(format: str) -> None:
    if format not in _RENDERERS:
        raise unknown("format", format, _RENDERERS)


def csv_cells(values: Sequence[Any]) -> list[Any]:
    cells = (formatted(value, "") if isinstance(value, tuple) else value for value in values)
    return [
        "" if is_missing(cell) else escape.csv_cell(cell) if isinstance(cell, str) else cell for cell in cells
    ]


def formatted(value: Any, spec: str) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(formatted(item, spec) for item in value)})"
    if isinstance(value, float) and spec.endswith("f") and abs(value) >= _LONGEST_FIXED:
        spec = ".3e"
    return value if isinstance(value, str) else format(value, spec)


def is_missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and isnan(value))


def _lines(table: Table, quote: Callable[[str], str]) -> list[list[str]]:
    """Return the header and the rows as quoted text."""

    def cell(value: Any, spec: str) -> str:
        return "-" if is_missing(value) else quote(formatted(value, spec))

    header = [quote(column.heading) for column in table.columns]
    return [
        header,
        *([cell(row.get(column.key), column.spec) for column in table.columns] for row in table.rows),
    ]


def _by_column(table: Table, quote: Callable[[str], str]) -> list[Cells]:
    rows, columns = _lines(table, quote)[1:], []
    for k, each in enumerate(table.columns):
        cells, is_key, is_name = [row[k] for row in rows], k < table.keys, each.title == each.key
        columns.append(
            Cells(quote(each.group), quote(each.title), cells, bool(each.spec), is_key, each.minor, is_name)
        )
    return columns


def _padded(table: Table, lines: list[list[str]]) -> list[list[str]]:
    widths = [max(3, *map(len, cells)) for cells in zip(*lines, strict=True)]
    pads = [str.rjust if column.spec else str.ljust for column in table.columns]
    return [[pad(cell, width) for cell, width, pad in zip(line, widths, pads, strict=True)] for line in lines]


def text_lines(table: Table, width: int) -> list[str]:
    caption = [*wrapped(escape.terminal(table.caption), width), ""] if table.caption else []
    return caption + fitted(_by_column(table, escape.terminal), width)


def _text(table: Table) -> str:
    return "\n".join(text_lines(table, terminal_width())) + "\n"


def as_html(table: Table) -> str:
    """Return the table as HTML for a notebook, whose own styles apply."""
    sides = ["right" if column.spec else "left" for column in table.columns]
    rows = [
        "".join(
            f'<{tag} style="text-align: {side}">{cell}</{tag}>'
            for cell, side in zip(line, sides, strict=True)
        )
        for k, line in enumerate(_lines(table, escape.html))
        for tag in ["td" if k else "th"]
    ]
    caption = f"<p>{escape.html(table.caption)}</p>" if table.caption else ""
    return f"{caption}<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"


def _markdown(table: Table) -> str:
    header, *rows = _padded(table, _lines(table, escape.markdown))
    rule = [
        "-" * (len(cell) - 1) + (":" if column.spec else "-")
        for cell, column in zip(header, table.columns, strict=True)
    ]
    body = [f"| {' | '.join(line)} |" for line in (header, rule, *rows)]
    return "\n".join([escape.markdown(table.caption), "", *body] if table.caption else body) + "\n"


def _latex(table: Table) -> str:
    return latex.as_latex(table.title, table.note, _by_column(table, str))


def as_latex_in_text(table: Table) -> str:
    return latex.in_text(_by_column(table, str))


def as_csv(keys: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(csv_cells, [keys, *rows]))
    return text.getvalue()


def _csv(table: Table) -> str:
    keys = table.csv_keys or [column.key for column in table.columns]
    return as_csv(keys, ([row.get(key) for key in keys] for row in table.rows))


def table_content(table: Table) -> dict[str, Any]:
    return json_ready(
        {"format_version": FORMAT_VERSION, "caption": table.caption, **table.extra, "rows": table.rows}
    )


def _json(table: Table) -> str:
    return json.dumps(table_content(table), indent=2, allow_nan=False) + "\n"


_RENDERERS = {"text": _text, "csv": _csv, "markdown": _markdown, "latex": _latex, "json": _json}
