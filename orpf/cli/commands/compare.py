from typing import Annotated, Any

from typer import Argument, Exit, Option

from orpf.cli.flags import (
    Format,
    Json,
    Plot,
    check_figure,
    joined,
    read_format,
    with_flags,
)
from orpf.cli.printing import INTERRUPTED, print_notes, print_table
from orpf.options.table import CompareKeywords
from orpf.reports.figures.output import COMPARISON_FIGURES, check_target


@with_flags(CompareKeywords, "compare")
def command(
    cases: Annotated[list[str], Argument(help="Built-in cases, grid files or studies.", show_default=False)],
    methods: Annotated[
        list[str] | None,
        Option(
            metavar="A,B,C",
            help=(
                "Methods, presets, searches (de, pso), FILE.toml or FILE.py. Default: every gradient method."
            ),
        ),
    ] = None,
    repeats: Annotated[int, Option(metavar="N", help="Time each solve as the best of N runs.")] = 1,
    seeds: Annotated[int | None, Option(metavar="N", help="Run each search N times. Default: 1.")] = None,
    budget: Annotated[
        int | None, Option(metavar="N", help="Evaluations for each run of a search. Default: 10000.")
    ] = None,
    table: Annotated[
        str, Option(metavar="KIND", help="methods (a row for each) or settings (a row for each control).")
    ] = "methods",
    format: Format = "text",
    as_json: Json = False,
    plot: Plot = None,
    figure: Annotated[
        str | None,
        Option(
            metavar="KIND", help=f"What --plot draws: {', '.join(COMPARISON_FIGURES)}. Default: the first."
        ),
    ] = None,
    **keywords: Any,
) -> None:
    """Run several methods on several grids, under one stopping test.

    A method that fails gets a row that says so, and the exit status stays 0. --set NAME=VALUE reaches
    every method that has the parameter, and --set METHOD.NAME=VALUE one alone.

    Example: orpf compare ieee14 ieee118 --methods pdir,al,mbf --plot convergence.pdf
    """
    from orpf.api.functions import compare
    from orpf.reports.tables.compare import comparison_notes, comparison_table
    from orpf.reports.tables.settings import settings_table

    format = read_format(format, as_json)
    check_target(plot, cases)
    figure = check_figure(figure, COMPARISON_FIGURES, plot)
    comparison = compare(
        cases,
        joined(methods),
        repeats=repeats,
        seeds=seeds,
        budget=budget,
        table=table,  # type: ignore[arg-type]
        progress=True,
        **keywords,
    )
    print_notes([*comparison_notes(comparison), *([INTERRUPTED] if comparison.interrupted else [])])
    print_table((settings_table if table == "settings" else comparison_table)(comparison), format)
    if plot and comparison.attempts:
        comparison.plot(figure, plot)
    raise Exit(130 if comparison.interrupted else 0)
