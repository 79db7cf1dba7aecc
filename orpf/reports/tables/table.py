"""One table, in every format."""

import csv
import io
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil, isnan
from typing import Any

from orpf.errors import unknown
from orpf.reports.text import escape
from orpf.reports.text.terminal_width import Cells, fitted, terminal_width, wrapped
from orpf.studies.results.solve import FORMAT_VERSION, json_ready

_LATEX_CHARACTERS, _LATEX_ROWS = 72, 44  # about what a page of the article class holds


@dataclass(frozen=True)
class Column:
    key: str  # in the rows, and the header in CSV
    title: str
    spec: str = ""  # a format specification for numbers or tuples of them; "" marks a column of text
    minor: bool = False  # a narrow terminal may leave it out


@dataclass(frozen=True)
class Table:
    """CSV holds the columns alone, at full precision, and JSON every key of the rows."""

    caption: str
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, Any]]
    extra: Mapping[str, Any] = field(default_factory=dict)  # further top-level keys for JSON
    keys: int = 1  # how many of the first columns tell the rows apart


def render(table: Table, format: str) -> str:
    check_format(format)
    return _RENDERERS[format](table)


def check_format(format: str) -> None:
    if format not in _RENDERERS:
        raise unknown("format", format, _RENDERERS)


def csv_cells(values: Sequence[Any]) -> list[Any]:
    cells = (_formatted(value, "") if isinstance(value, tuple) else value for value in values)
    return [
        "" if _missing(cell) else escape.csv_cell(cell) if isinstance(cell, str) else cell for cell in cells
    ]


def _formatted(value: Any, spec: str) -> str:
    if isinstance(value, tuple):
        return f"({', '.join(format(item, spec) for item in value)})"
    return value if isinstance(value, str) else format(value, spec)


def _missing(value: Any) -> bool:
    return value is None or (isinstance(value, float) and isnan(value))


def _lines(table: Table, quote: Callable[[str], str]) -> list[list[str]]:
    """The header and the rows as quoted text."""

    def cell(value: Any, spec: str) -> str:
        return "-" if _missing(value) else quote(_formatted(value, spec))

    header = [quote(column.title) for column in table.columns]
    return [
        header,
        *([cell(row.get(column.key), column.spec) for column in table.columns] for row in table.rows),
    ]


def _padded(table: Table, lines: list[list[str]]) -> list[list[str]]:
    widths = [max(3, *map(len, cells)) for cells in zip(*lines, strict=True)]
    pads = [str.rjust if column.spec else str.ljust for column in table.columns]
    return [[pad(cell, width) for cell, width, pad in zip(line, widths, pads, strict=True)] for line in lines]


def text_lines(table: Table, width: int) -> list[str]:
    columns = [
        Cells(title, cells, bool(column.spec), k < table.keys, column.minor)
        for k, (column, (title, *cells)) in enumerate(
            zip(table.columns, zip(*_lines(table, escape.terminal), strict=True), strict=True)
        )
    ]
    caption = [*wrapped(escape.terminal(table.caption), width), ""] if table.caption else []
    return caption + fitted(columns, width)


def _text(table: Table) -> str:
    return "\n".join(text_lines(table, terminal_width())) + "\n"


def as_html(table: Table) -> str:
    """For a notebook, whose own styles apply."""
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
    """Needs booktabs alone. A wide table gets smaller type, and a long one continues in further floats."""
    heads, size = _fit(table)
    alignment = "".join("r" if column.spec else "l" for column in table.columns)
    header = " & ".join(_stacked(head, side) for head, side in zip(heads, alignment, strict=True))
    opening = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", header + r" \\", r"\midrule"]
    closing = [r"\bottomrule", r"\end{tabular}"]
    if size:  # if it is still too wide, the box shares the excess between both margins
        opening = [size + r"\setlength{\tabcolsep}{3pt}", r"\makebox[\linewidth]{%", *opening]
        closing[-1] += "}"
    rows = [" & ".join(row) + r" \\" for row in _padded(table, _lines(table, escape.latex))[1:]]
    length = ceil(len(rows) / ceil(len(rows) / _LATEX_ROWS)) if rows else 1
    lines = [r"% Needs \usepackage{booktabs}"]
    for first in range(0, max(len(rows), 1), length):
        caption = "Continued from the table before." if first else escape.latex(table.caption)
        lines += [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}", r"\medskip", *opening]
        lines += [*rows[first : first + length], *closing, r"\end{table}"]
    return "\n".join(lines) + "\n"


def _fit(table: Table) -> tuple[list[list[str]], str]:
    """The lines of each column's heading, and the type size, for the width of a page."""
    titles, *rows = _lines(table, str)
    widths = [max((len(row[k]) for row in rows), default=0) for k in range(len(titles))]

    def characters(heads: list[list[str]]) -> int:
        return sum(2 + max(width, *map(len, head)) for width, head in zip(widths, heads, strict=True))

    heads = [[title] for title in titles]
    if characters(heads) > _LATEX_CHARACTERS:
        heads = [
            title.rsplit(" ", 1) if len(title) > width else [title]
            for title, width in zip(titles, widths, strict=True)
        ]
    scale = _LATEX_CHARACTERS / characters(heads)
    return heads, "" if scale >= 1 else r"\footnotesize" if scale >= 0.8 else r"\scriptsize"


def _stacked(lines: list[str], side: str) -> str:
    text = r"\\".join(map(escape.latex, lines))
    return text if len(lines) == 1 else rf"\shortstack[{side}]{{{text}}}"


def _csv(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(column.key for column in table.columns)
    writer.writerows(csv_cells([row.get(column.key) for column in table.columns]) for row in table.rows)
    return text.getvalue()


def table_content(table: Table) -> dict[str, Any]:
    return json_ready(
        {"format_version": FORMAT_VERSION, "caption": table.caption, **table.extra, "rows": table.rows}
    )


def _json(table: Table) -> str:
    return json.dumps(table_content(table), indent=2, allow_nan=False) + "\n"


_RENDERERS = {"text": _text, "csv": _csv, "markdown": _markdown, "latex": _latex, "json": _json}
