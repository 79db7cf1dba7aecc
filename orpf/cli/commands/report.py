from pathlib import Path
from time import perf_counter
from typing import Annotated, Any

from typer import Argument, Exit, Option

from orpf.cli.flags import LIMITS, METHOD, MODEL, Tolerance, with_flags
from orpf.cli.printing import print_notes
from orpf.errors import InputError
from orpf.files import refuse_overwriting, write_text


@with_flags(*METHOD, *MODEL, *LIMITS)
def command(
    case: Annotated[
        str,
        Argument(help="A built-in case, a grid file, a study, or the folder of a batch.", show_default=False),
    ],
    out: Annotated[Path, Option(metavar="FILE", help="The page to write.")] = Path("report.html"),
    tol: Tolerance = 1e-6,
    **keywords: Any,
) -> None:
    """Write one self-contained HTML page on a solve, or on a batch.

    Example: orpf report ieee118 --out report.html
    """
    from orpf.cases.builtin import BUILTINS, INSTANCES
    from orpf.studies.options import read_options
    from orpf.studies.results.batch import FILES, MANIFEST

    options, folder = read_options(tol=tol, **keywords), Path(case)
    refuse_overwriting(out, [case, *(folder / name for name in FILES)])
    if out.is_dir():
        raise InputError(f"{out}: --out takes a file's name, and this is a folder")
    if (folder / MANIFEST).exists() or (folder.is_dir() and case not in BUILTINS | INSTANCES):
        from orpf.reports.html.batch_page import batch_page
        from orpf.studies.batch.folder import read_batch

        batch = read_batch(folder)
        if options != read_options():
            raise InputError(f"{case}: a batch keeps the options that it ran with; give only --out")
        page, status = batch_page(batch), 0
    else:
        from orpf.reports.html.solve_page import solve_page
        from orpf.studies.posing import pose
        from orpf.studies.solve import solve_posed

        posed = pose(case, options)
        refuse_overwriting(out, posed.inputs)
        result = solve_posed(posed, perf_counter())
        print_notes([*result.notes, *[f"{result.status}: {result.message}"] * (result.status != "optimal")])
        page, status = solve_page(result), 0 if result.status == "optimal" else 1
    write_text(out, page)
    print(out)
    raise Exit(status)
