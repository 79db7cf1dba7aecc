import json
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from orpf.cli.flags import LIMITS, METHOD, MODEL, Case, Tolerance, with_flags
from orpf.cli.printing import print_notes
from orpf.files import refuse_overwriting


@with_flags(*METHOD, *MODEL, *LIMITS)
def command(
    case: Case,
    tol: Tolerance = 1e-6,
    as_json: Annotated[bool, Option("--json", help="Print the whole result as one JSON object.")] = False,
    verbose: Annotated[bool, Option("--verbose", "-v", help="Log each Newton step to stderr.")] = False,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the five element tables as CSV.")] = None,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Write the optimised grid: .json, .m or .mat.")
    ] = None,
    **keywords: Any,
) -> None:
    """Minimise a grid's losses.

    Example: orpf solve ieee118 --alpha 0.5
    """
    from orpf.reports.csv_files import TABLE_FILES, write_tables
    from orpf.reports.summary import summarize
    from orpf.studies.options import read_options
    from orpf.studies.solve import solve_case

    options = read_options(tol=tol, **keywords)
    for target in filter(None, [save, *(out / name for name in TABLE_FILES if out)]):
        refuse_overwriting(target, [case])
    result = solve_case(case, options, _log if verbose else None)
    print_notes(result.notes)
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else summarize(result).rstrip())
    if out:
        write_tables(result, out)
    if save:
        solved = result.status == "optimal"
        print_notes(result.save(save) or () if solved else [f"{save} was not written: there is no solution"])
    raise Exit(0 if result.status == "optimal" else 1)


def _log(entry: Any, _iterate: object) -> None:
    from orpf.reports.summary import LOG_HEADER, log_line

    if entry.newton_step == 0:
        print(LOG_HEADER, file=sys.stderr)
    print(log_line(entry), file=sys.stderr)
