from typing import Annotated, Any

from typer import Argument, Exit, Option

from orpf.cli.flags import LIMITS, METHOD, MODEL, Format, Plot, Tolerance, check_figure, names, with_flags
from orpf.cli.printing import INTERRUPTED, print_notes, print_table, progress

_PROFILES = {
    "profile": "newton_steps",
    "profile-factorizations": "factorizations",
    "profile-seconds": "seconds",
}
_FIGURES = ("convergence", *_PROFILES)


@with_flags(*METHOD, *MODEL, *LIMITS, without=("method",))
def command(
    cases: Annotated[list[str], Argument(help="Built-in cases, grid files or studies.", show_default=False)],
    methods: Annotated[
        str | None,
        Option(metavar="A,B,C", help="Methods, presets, FILE.toml or FILE.py. Default: every method."),
    ] = None,
    tol: Tolerance = 1e-6,
    repeats: Annotated[int, Option(metavar="N", help="Time each solve as the best of N runs.")] = 1,
    format: Format = "text",
    plot: Plot = None,
    figure: Annotated[
        str | None,
        Option(metavar="KIND", help=f"What --plot draws: {', '.join(_FIGURES)}. Default: the first."),
    ] = None,
    **keywords: Any,
) -> None:
    """Run several methods on several grids, under one stopping test.

    A method that fails gets a row that says so, and the exit status stays 0. --set NAME=VALUE reaches
    every method that has the parameter, and --set METHOD.NAME=VALUE one alone.

    Example: orpf compare ieee14 ieee118 --methods pdir,al,mbf --plot convergence.pdf
    """
    from orpf.reports.compare import comparison_notes, comparison_table
    from orpf.reports.figures.output import check_target
    from orpf.reports.tables import check_format
    from orpf.studies.compare import compare
    from orpf.studies.contenders import contenders
    from orpf.studies.options import merge_parameters, read_options

    check_format(format)
    check_target(plot, cases)
    figure = check_figure(figure, _FIGURES, plot)
    given = merge_parameters(keywords.pop("parameters"), alpha=keywords.pop("alpha"), psi=keywords.pop("psi"))
    chosen, options = contenders(names(methods), given), read_options(tol=tol, **keywords)
    with progress("Comparing") as report:
        comparison = compare(cases, chosen, options, repeats=repeats, progress=report)
    print_notes([*comparison_notes(comparison), *([INTERRUPTED] if comparison.interrupted else [])])
    print_table(comparison_table(comparison), format)
    if plot and comparison.attempts:
        from orpf.reports.figures.convergence import draw_convergence
        from orpf.reports.figures.profiles import draw_profile

        if figure in _PROFILES:
            draw_profile(comparison, _PROFILES[figure], plot)
        else:
            draw_convergence(comparison.attempts, plot)
    raise Exit(130 if comparison.interrupted else 0)
