"""Sections as one self-contained page. The templates escape every text but the drawings.

It holds its own styles and drawings. A long table shows its first rows and unfolds, and is whole in print.
The names in the grid's file are always plain text, here as in the workbook and the terminal, which are made
from the same sections.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from math import isfinite
from typing import Any, NamedTuple, get_args

from jinja2 import Environment, PackageLoader, StrictUndefined

from orpf._version import __version__
from orpf.reports.html.charts import as_svg
from orpf.reports.sections import Alert, Chart, Drawing, Item, Listing, Place, Section, Tile, by_heading
from orpf.reports.tables.table import Column
from orpf.reports.text.escape import terminal
from orpf.wording import plain

_OPEN_ROWS = 10  # of a long table; the others unfold


class _Block(NamedTuple):
    """What stands under one heading of the page."""

    title: str
    is_alarm: bool
    runs: list[tuple[bool, list[Item]]]  # items that follow each other, and whether they stand two abreast


def as_page(title: str, subtitle: str, status: str, is_good: bool, sections: Iterable[Section]) -> str:
    """Return the page. `is_good` says whether the status is one to be glad of."""
    shown = [each._replace(items=list(map(_cut, each.items))) for each in sections if each.place != "sheets"]
    places = {place: [each for each in shown if each.place == place] for place in get_args(Place)}
    items = [item for each in shown for item in each.items]
    alerts = [item for item in items if isinstance(item, Alert)]
    environment = Environment(
        loader=PackageLoader("orpf.reports.html"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: terminal(value) if type(value) is str else value,
    )
    environment.globals |= {"cell": _cell, "open_rows": _open_rows, "version": __version__}
    environment.globals |= {"Listing": Listing, "Chart": Chart, "Drawing": Drawing}
    environment.filters |= {"sentence": _sentence, "plain": plain, "svg": as_svg}
    environment.tests |= {"a": isinstance}
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        status=status.replace("_", " "),
        is_good=is_good and not any(alert.spoils_status for alert in alerts),
        alerts=alerts,
        tiles=[item for item in items if isinstance(item, Tile)],
        task=_sentences(item for each in places["task"] for item in each.items),
        facts={heading: _sentences(own) for heading, own in by_heading(places["facts"]).items()},
        blocks={place: _blocks(own) for place, own in places.items()},
    )


def _cut(item: Item) -> Item:
    """Return the item, or the first rows of a table that is too long for a page."""
    if not isinstance(item, Listing) or item.most_on_page is None or len(item) <= item.most_on_page:
        return item
    remark = f"The first {item.most_on_page} of {len(item):,} are listed; the workbook has all."
    return replace(item, rows=item.rows[: item.most_on_page], remark=f"{item.remark} {remark}".lstrip())


def _blocks(sections: Sequence[Section]) -> list[_Block]:
    """Join the sections that follow each other under one title, and leave out what a page does not show."""
    blocks = []
    filled = [each._replace(items=own) for each in sections if (own := list(filter(_is_shown, each.items)))]
    for title, group in groupby(filled, lambda each: each.title or each.heading):
        members = list(group)
        items = (item for each in members for item in each.items)
        runs = [(is_narrow, list(run)) for is_narrow, run in groupby(items, _is_narrow)]
        blocks.append(_Block(title, any(each.is_alarm for each in members), runs))
    return blocks


def _is_shown(item: Item) -> bool:
    if isinstance(item, str):
        return bool(plain(item))
    return isinstance(item, Chart | Drawing) or (isinstance(item, Listing) and len(item) > 0)


def _is_narrow(item: Item) -> bool:
    return isinstance(item, Chart) or (isinstance(item, Listing) and item.is_narrow)


def _sentences(items: Iterable[Item]) -> list[str]:
    return [plain(item) for item in items if isinstance(item, str) and plain(item)]


def _sentence(text: str) -> str:
    return f"{plain(text)[:1].upper()}{plain(text)[1:]}."


def _open_rows(listing: Listing) -> int:
    return _OPEN_ROWS if listing.folds and len(listing) > _OPEN_ROWS + 4 else len(listing)


def _cell(row: Mapping[str, Any], column: Column) -> str:
    value = row.get(column.key)
    if value is None or (isinstance(value, float) and not isfinite(value)):
        return ""
    if isinstance(value, str):
        return plain(value)
    text = format(value, column.spec)
    return text.replace("-", "−", 1) if column.spec else text
