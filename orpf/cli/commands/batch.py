import json
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from orpf.cli.flags import LIMITS, METHOD, MODEL, Case, Tolerance, with_flags
from orpf.cli.printing import print_line, print_notes, progress


@with_flags(*METHOD, *MODEL, *LIMITS)
def command(
    case: Case,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the results; a rerun resumes in it.")],
    profile: Annotated[
        Path | None, Option(metavar="FILE", help="CSV or Excel: a row per time step, with load_scale.")
    ] = None,
    outages: Annotated[
        str | None, Option(metavar="all|FILE", help="Every single outage, or those that a file lists.")
    ] = None,
    step_hours: Annotated[
        float | None, Option(metavar="H", help="The length of every step. Default: from the times, or 1.")
    ] = None,
    cold: Annotated[bool, Option("--cold", help="Start no scenario from another's solution.")] = False,
    hold: Annotated[
        bool, Option("--hold", help="With --outages: only replay the case's set-points.")
    ] = False,
    max_moves: Annotated[
        int | None,
        Option(metavar="N", help="With --profile: each tap and shunt moves at most N steps a day."),
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Start a local Dask cluster of N processes.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Join a running Dask cluster.")] = None,
    tol: Tolerance = 1e-6,
    as_json: Annotated[bool, Option("--json", help="Print the summary as one JSON object.")] = False,
    **keywords: Any,
) -> None:
    """Solve every step of a load profile, or every single outage.

    Exit status 1 means that some scenario is infeasible or did not converge; its row says why.

    Example: orpf batch ieee118 --profile cases/day.csv --out day
    """
    from orpf.reports.summaries.batch import summarize_batch
    from orpf.studies.batch.run import Listener, batch

    keywords |= {"step_hours": step_hours, "cold": cold, "workers": workers, "scheduler": scheduler}
    keywords |= {"hold": hold, "max_moves": max_moves}
    with progress("scenarios") as advance:
        listener = Listener(lambda note: print_notes([note]), advance)
        try:
            result = batch(
                case, out=out, profile=profile, outages=outages, listener=listener, tol=tol, **keywords
            )
        except KeyboardInterrupt:
            print_line(f"interrupted: the rows so far are in {out}; the same command resumes the batch")
            raise Exit(130) from None
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else summarize_batch(result).rstrip())
    raise Exit(1 if result.unsolved else 0)
