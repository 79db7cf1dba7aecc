import json
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from orpf.cli.flags import Case, LIndex, Plot, with_flags
from orpf.cli.printing import print_notes
from orpf.errors import InputError
from orpf.files import check_folder, refuse_overwriting
from orpf.options.table import Keywords


@with_flags(Keywords, "solve")
def command(
    case: Case,
    details: Annotated[
        bool,
        Option("--details", help="Also print the residuals, the binding limits and where capacitors help."),
    ] = False,
    as_json: Annotated[bool, Option("--json", help="Print the whole result as one JSON object.")] = False,
    verbose: Annotated[bool, Option("--verbose", "-v", help="Log each Newton step to stderr.")] = False,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR|FILE.xlsx",
            help="Write the tables, and any actions, outages and switching, as CSV files or a workbook.",
        ),
    ] = None,
    save: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Write the optimised grid: .json, .m, .mat, or as its source: .raw, .xiidm, CGMES .zip.",
        ),
    ] = None,
    l_index: LIndex = False,
    plot: Plot = None,
    figure: Annotated[
        str | None,
        Option(
            metavar="KIND",
            help="What --plot draws: voltages, generators, limits (both; default), convergence or margin.",
        ),
    ] = None,
    **keywords: Any,
) -> None:
    """Minimise a grid's losses, or another objective.

    Ctrl-C stops the method and reports its last point, as not_converged.

    Example: orpf solve ieee118 --alpha 0.5
    """
    from orpf.api.functions import solve
    from orpf.api.results import RESULT_FIGURES, TABLE_FILES, is_workbook, summarize, write_tables
    from orpf.inputs.loading import source_and_inputs
    from orpf.inputs.request import read_options
    from orpf.reports.figures.output import check_figure, check_target

    if details and as_json:
        raise InputError("--details lengthens the summary, and --json prints the whole result in its place")
    options = read_options(**keywords)
    source, inputs = source_and_inputs(case, options)
    check_target(plot, inputs)
    figure = check_figure(figure, RESULT_FIGURES, plot)
    if save:
        from orpf.cases import saving

        saving.check_target(source, save, options.setup.taps, options.setup.shunts)
    if out and is_workbook(out):
        refuse_overwriting(out, inputs)
    elif out:
        check_folder(out, "a folder or FILE.xlsx")
        for name in TABLE_FILES:
            refuse_overwriting(out / name, inputs)

    result = solve(case, l_index=l_index, verbose=verbose, progress=True, **keywords)
    solved = result.is_solved
    print_notes(result.notes)
    print(json.dumps(result.to_dict(), allow_nan=False) if as_json else summarize(result, details))
    if out and is_workbook(out):
        result.to_excel(out)
    elif out:
        print_notes(write_tables(result, out))
    if save:
        print_notes(
            (result.save(save) or ()) if solved else [f"{save} was not written: there is no solution"]
        )
    if plot and figure == "margin" and not result.margin:
        print_notes([f"{plot} was not drawn: the PV curves need --margin"])
    elif plot:
        result.plot(figure, plot)
    raise Exit(0 if solved else 1)
