"""A summary is lines and small tables under headings. Here it becomes text, or HTML for a notebook."""

from collections.abc import Iterable, Mapping

from orpf.reports.tables.table import Table, as_html, text_lines
from orpf.reports.text import escape
from orpf.reports.text.terminal_width import terminal_width, wrapped

Sections = Mapping[str, Iterable[str | Table]]

_HEADING, _WIDEST = 12, 110  # characters


def lay_out(sections: Sections) -> str:
    """A heading with no lines is left out."""
    width, text = min(terminal_width(), _WIDEST) - _HEADING, []
    for heading, given in sections.items():
        items, lines = list(given), []
        indent = "  " * (sum(isinstance(item, str) for item in items) > 1)
        for item in items:
            lines += (
                wrapped(escape.terminal(item), width, indent)
                if isinstance(item, str)
                else text_lines(item, width)
            )
        text += [f"{'' if k else heading:<{_HEADING}}{line}".rstrip() + "\n" for k, line in enumerate(lines)]
    return "".join(text)


def sections_html(sections: Sections) -> str:
    style, rows = 'style="text-align: left; vertical-align: top"', []
    for heading, items in sections.items():
        parts = [
            f"<div>{escape.html(item)}</div>" if isinstance(item, str) else as_html(item) for item in items
        ]
        rows += [f"<tr><th {style}>{heading}</th><td {style}>{''.join(parts)}</td></tr>"] if parts else []
    return f"<table>{''.join(rows)}</table>"
