"""A table as LaTeX floats that need booktabs alone, and fit an article in one column or in two.

The type is always \\footnotesize. What is too wide for a column becomes a `table*`, what is too wide for the
page is split into panels, and what is too long continues in further floats. Each panel repeats the columns
that name a row. The article's text is taken to be 6.5 in wide in one column, or 7.1 in in two. A letter that
plain LaTeX cannot set, such as a Cyrillic one, is printed as its Unicode number. Lengths are in TeX's points.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby, zip_longest
from math import ceil
from typing import NamedTuple

from orpf.reports.text import escape
from orpf.reports.text.splitting import Cells, fill, split_columns, split_evenly

# Widths a little under one column of two on 7.1 in, the article class's own 345 pt, and a page of 6.5 in.
_COLUMN, _ARTICLE, _PAGE = 240.0, 340.0, 460.0
_PROSE = 130.0  # longer text is wrapped, if the table does not fit otherwise
_LINES, _RULES = 50, 3  # a float's room below its caption, and what a tabular's rules take of that
_LONGEST_WORD = 30  # characters; a longer one, such as a path, may be broken anywhere
_WAITING_FLOATS = 16  # LaTeX stops if too many wait for a page

# The widths of Computer Modern's characters, rounded up, in ems. At 8 pt its em is 8.5 pt.
_EM, _UNKNOWN = 8.5, 0.85
_WIDTHS = {
    character: width
    for width, characters in {
        0.0: "{}$",
        0.28: "!',.:;[]il",
        0.34: " -fj",
        0.40: "()Irst",
        0.45: "cez",
        0.50: "*/?0123456789ago",
        0.56: "JSbdhknpquvxy",
        0.68: "EFLPZ",
        0.79: "&+=@ABCDGHKNOQRTUVXYw",
        1.03: "MW",
    }.items()
    for character in characters
}
_COMMAND = re.compile(r"\\(?:[A-Za-z]+|.)|\$-\$")


class _Typeset(NamedTuple):
    """One column in LaTeX, with each heading and cell broken into its lines."""

    group: tuple[str, ...]
    title: list[str]
    cells: list[list[str]]
    side: str
    width: float


class _Block(NamedTuple):
    """Lines of LaTeX that stay together in one float."""

    lines: list[str]
    height: float  # in lines of text


def as_latex(caption: str, note: str, columns: Sequence[Cells]) -> str:
    """Return the table as one or more floats, with the note below the last tabular."""
    panels, gap = _fitted(columns, (_COLUMN, _ARTICLE, _PAGE), _PAGE)
    widest = max(_span(panel, gap) for panel in panels)
    is_wide = widest > _COLUMN
    notes = list(_notes(note, _PAGE if is_wide else _COLUMN))
    room = _LINES - min(_height(notes), _LINES / 2)
    blocks = [_tabular(panel, rows) for panel in panels for rows in _runs_of_rows(panel, room)]
    environment, lines = "table*" if is_wide else "table", [r"% Needs \usepackage{booktabs}"]
    if widest > _ARTICLE:
        lines.append(r"% In one column it needs a text 6.5 in wide, as by \usepackage[margin=1in]{geometry}")
    for k, page in enumerate(fill([*blocks, *notes], _height, _LINES)):
        lines += [r"\clearpage"] if k and k % _WAITING_FLOATS == 0 else []
        lines += [rf"\begin{{{environment}}}", r"\centering"]
        if k:
            lines += [r"\addtocounter{table}{-1}", r"\caption[]{Continued.}"]
        else:
            lines.append(rf"\caption{{{_paragraph(caption)}}}")
        lines.append(rf"\footnotesize\setlength{{\tabcolsep}}{{{gap / 2:g}pt}}")
        lines += [line for block in page for line in block.lines]
        lines.append(rf"\end{{{environment}}}")
    return "\n".join(lines) + "\n"


def in_text(columns: Sequence[Cells]) -> str:
    """Return the table as tabulars that do not float, fit a one-column article, and let pages break."""
    panels, gap = _fitted(columns, (_ARTICLE,), _PROSE)
    blocks = (_tabular(panel, rows) for panel in panels for rows in _runs_of_rows(panel, _LINES / 2))
    opening = rf"\nopagebreak{{\centering\footnotesize\setlength{{\tabcolsep}}{{{gap / 2:g}pt}}"
    return "\n".join([opening, *(line for block in blocks for line in block.lines), "}"])


def _fitted(
    columns: Sequence[Cells], rooms: Sequence[float], widest: float
) -> tuple[list[list[_Typeset]], float]:
    """Return the panels and the gap between columns, for the first of the widths `rooms` that holds them."""
    plain = [_typeset(column, False, _PAGE) for column in columns]
    stacked = [_typeset(column, True, widest) for column in columns]
    for room in rooms:
        for whole, gap in ((plain, 12.0), (stacked, 12.0), (stacked, 8.0), (stacked, 6.0)):
            if _span(whole, gap) <= room:
                return [whole], gap

    gap = 8.0
    rest = [_typeset(column, True, _PROSE) for column in columns if not column.is_key]
    left = room - max((_span([each], gap) for each in rest), default=0.0) - gap
    names = [column for column in columns if column.is_key]
    keys = stacked[: len(names)]
    if _span(keys, gap) > left:
        keys = [_typeset(column, True, left / len(names) - gap) for column in names]
    return split_columns(keys, rest, lambda panel: _span(panel, gap), room), gap


def _typeset(column: Cells, stacks_title: bool, widest: float) -> _Typeset:
    """Set a column in lines no wider than `widest`. A stacked title has its last word below the others."""
    cells = [_wrapped(cell, widest) for cell in column.cells]
    if column.is_number:  # a hyphen is no minus sign
        cells = [[re.sub(r"(?<![^ (])-(?=\d)", "$-$", line) for line in cell] for cell in cells]
    width = max((_width(line) for cell in cells for line in cell), default=0.0)
    title = _wrapped(column.title, widest)
    if stacks_title and not column.is_name and _width(title[0]) > width:
        title = [line for part in column.title.rsplit(" ", 1) for line in _wrapped(part, widest)]
    group = tuple(_wrapped(column.group, _PROSE)) if column.group else ()
    return _Typeset(group, title, cells, "r" if column.is_number else "l", max(width, *map(_width, title)))


def _width(latex: str) -> float:
    """Estimate the printed width of this LaTeX, in points."""
    return _EM * sum(_WIDTHS.get(character, _UNKNOWN) for character in _COMMAND.sub("\0", latex))


def _wrapped(text: str, widest: float) -> list[str]:
    """Escape the text, and break it at spaces, or anywhere in a word that is wider than a line."""
    if _width(whole := escape.latex(text)) <= widest:
        return [whole]
    lines = [""]
    for word in text.split(" "):
        pieces = [f" {word}"] if _width(escape.latex(word)) <= widest else [" ", *word]
        for piece in pieces:
            if _width(escape.latex((lines[-1] + piece).strip())) > widest:
                lines.append("")
            lines[-1] += piece
    return [escape.latex(line.strip()) for line in lines]


def _groups(columns: Sequence[_Typeset]) -> list[tuple[tuple[str, ...], list[_Typeset]]]:
    return [(group, list(members)) for group, members in groupby(columns, lambda column: column.group)]


def _span(columns: Sequence[_Typeset], gap: float) -> float:
    """Return the width of these columns side by side, with room for their groups' headings."""
    widths = (
        max([sum(each.width + gap for each in members) - gap, *map(_width, group)])
        for group, members in _groups(columns)
    )
    return sum(width + gap for width in widths) - gap


def _heading(panel: Sequence[_Typeset]) -> list[str]:
    groups, lines, rules, first = _groups(panel), [], "", 1
    for level in range(-max(len(group) for group, _ in groups), 0):
        spans = (
            rf"\multicolumn{{{len(members)}}}{{c}}{{{group[level] if len(group) >= -level else ''}}}"
            for group, members in groups
        )
        lines.append(" & ".join(spans) + r" \\")
    for group, members in groups:
        trimmed = "l" if first + len(members) > len(panel) else "lr"
        rules += rf"\cmidrule({trimmed}){{{first}-{first + len(members) - 1}}}" if group else ""
        first += len(members)
    titles = list(zip_longest(*(column.title[::-1] for column in panel), fillvalue=""))[::-1]
    return [*lines, *filter(None, [rules]), *(" & ".join(line) + r" \\" for line in titles)]


def _runs_of_rows(panel: Sequence[_Typeset], room: float) -> list[list[_Block]]:
    """Return the panel's rows, in runs that each fit a float. A little space parts the cases."""
    rows = list(zip(*(column.cells for column in panel), strict=True))
    breaks = {k for k in range(1, len(rows)) if rows[k][0] != rows[k - 1][0]}
    breaks = breaks if 2 * (len(breaks) + 1) <= len(rows) else set()
    blocks = []
    for k, row in enumerate(rows):
        lines = [" & ".join(line) + r" \\" for line in zip_longest(*row, fillvalue="")]
        blocks.append(
            _Block([r"\addlinespace", *lines], len(lines) + 0.5) if k in breaks else _Block(lines, len(lines))
        )
    room -= len(_heading(panel)) + _RULES
    return split_evenly(blocks, _height, room)


def _tabular(panel: Sequence[_Typeset], rows: Sequence[_Block]) -> _Block:
    sides, heading = "".join(column.side for column in panel), _heading(panel)
    lines = [r"\medskip", rf"\begin{{tabular}}{{@{{}}{sides}@{{}}}}", r"\toprule", *heading, r"\midrule"]
    lines += [*(line for row in rows for line in row.lines), r"\bottomrule", r"\end{tabular}\par"]
    return _Block(lines, len(heading) + _RULES + _height(rows))


def _notes(note: str, width: float) -> Iterator[_Block]:
    """Yield the note in paragraphs that each take at most half of a float."""

    def height(words: Sequence[str]) -> float:
        return 1 + ceil(1.1 * _width(" ".join(words)) / width)  # ragged lines are a tenth short

    for words in split_evenly(note.split(), height, _LINES / 2) if note else ():
        yield _Block([rf"\smallskip{{\raggedright {_paragraph(' '.join(words))}\par}}"], height(words))


def _paragraph(text: str) -> str:
    """Escape running text, and let its very long words break."""
    pieces = (re.findall(rf".{{1,{_LONGEST_WORD}}}", word) for word in text.split())
    return " ".join(r"\allowbreak{}".join(map(escape.latex, word)) for word in pieces)


def _height(blocks: Sequence[_Block]) -> float:
    return sum(each.height for each in blocks)
