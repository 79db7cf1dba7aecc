import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from orpf.cli.flags import Case, with_flags
from orpf.cli.printing import print_notes
from orpf.options.table import Keywords


@with_flags(Keywords, "check")
def command(
    case: Case,
    settings: Annotated[
        Path, Argument(help="A CSV or Excel table, or a folder that --out wrote.", show_default=False)
    ],
    column: Annotated[
        str | None, Option(metavar="NAME", help="Which of the table's sets of settings to check.")
    ] = None,
    tol: Annotated[float, Option(help="A limit counts as broken past this, per unit.")] = 1e-4,
    as_json: Annotated[bool, Option("--json", help="Print the verdict as one JSON object.")] = False,
    **keywords: Any,
) -> None:
    """Put a table of settings through a power flow, and list the limits that it breaks.

    Exit status 1 means that a limit is broken, or that there is no power flow.

    Example: orpf check ieee30-19 cases/settings.csv
    """
    from orpf.api.functions import check

    found = check(case, settings, column=column, tol=tol, **keywords)
    print_notes(found.notes)
    print(json.dumps(found.to_dict(), allow_nan=False) if as_json else found)
    raise Exit(0 if found.status == "feasible" else 1)
