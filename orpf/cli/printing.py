"""Tables go to stdout; notes and progress to stderr."""

import logging
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic
from typing import TYPE_CHECKING

from orpf.reports.text.escape import terminal

if TYPE_CHECKING:
    from orpf.reports.tables.table import Table

INTERRUPTED = "interrupted: the table holds the runs that were finished"
_SECONDS_BETWEEN_LINES = 5.0


def print_line(text: str) -> None:
    """The one line that says why a command ended."""
    with suppress(OSError):
        print(f"orpf: {terminal(text)}", file=sys.stderr)


def print_notes(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        print(f"note: {terminal(note)}", file=sys.stderr)


def print_table(table: "Table", format: str) -> None:
    """CSV has no place for a caption, so there it becomes a note."""
    from orpf.reports.tables.table import render

    print_notes([table.caption] if format == "csv" else [])
    print(render(table, format), end="")


class _Occasional(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._last = monotonic() - _SECONDS_BETWEEN_LINES / 2

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO or monotonic() - self._last >= _SECONDS_BETWEEN_LINES:
            self._last = monotonic()
            print(terminal(record.getMessage()), file=sys.stderr)


@contextmanager
def showing_progress() -> Iterator[None]:
    """A long search logs where it is. Some of those lines are shown, and every warning."""
    logger, handler = logging.getLogger("orpf"), _Occasional()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def progress(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total): a bar on a terminal, and an occasional line in a log."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    last = monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last
        if monotonic() - last >= _SECONDS_BETWEEN_LINES:
            last = monotonic()
            print(f"{title}: {done} of {total}", file=sys.stderr)

    yield report
