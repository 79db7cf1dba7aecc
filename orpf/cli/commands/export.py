from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from orpf.cli.printing import print_notes
from orpf.files import refuse_existing
from orpf.reports.text.escape import terminal


def command(
    case: Annotated[str, Argument(help="A built-in case (see 'orpf cases').", show_default=False)],
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="pandapower (.json) or MATPOWER (.m, .mat). Default: CASE.json."),
    ] = None,
) -> None:
    """Write a built-in case as a grid file, not optimised, to edit.

    Example: orpf export ieee118 --out ieee118.m
    """
    from orpf.api.builtin import export

    out = out or Path(f"{case}.json")
    refuse_existing(out)
    print_notes(export(case, out))
    print(terminal(str(out)))
