from math import inf
from typing import Annotated, Any

from typer import Exit, Option

from orpf.cli.flags import LIMITS, METHOD, MODEL, Case, Format, Plot, Tolerance, numbers, with_flags
from orpf.cli.printing import INTERRUPTED, print_notes, print_table, progress
from orpf.errors import InputError

_MOST_VALUES = 10_001


@with_flags(*METHOD, *MODEL, *LIMITS, without=("alpha",))
def command(
    case: Case,
    alphas: Annotated[
        str, Option(metavar="VALUES", help="FIRST:LAST:STEP, or a list with commas.")
    ] = "0:1:0.1",
    tol: Tolerance = 1e-4,
    published: Annotated[
        bool, Option("--published", help="Put the paper's columns beside ours (ieee118).")
    ] = False,
    format: Format = "text",
    plot: Plot = None,
    **keywords: Any,
) -> None:
    """Solve for several values of α and print the paper's table.

    Example: orpf sweep ieee118 --published --format latex
    """
    from orpf.reports.figures.output import check_target
    from orpf.reports.sweep import sweep_table
    from orpf.reports.tables import check_format
    from orpf.studies.options import read_options
    from orpf.studies.sweep import sweep

    check_format(format)
    check_target(plot, [case])
    if "alpha" in keywords["parameters"]:
        raise InputError("a sweep takes α from --alphas, not from --set")
    values, options = _values(alphas), read_options(tol=tol, **keywords)
    with progress("Sweeping") as report:
        swept = sweep(case, values, options, published=published, progress=report)
    print_notes([*swept.results[0].notes, *([INTERRUPTED] if swept.interrupted else [])])
    print_table(sweep_table(swept), format)
    if plot:
        from orpf.reports.figures.sweep import draw_sweep

        draw_sweep(swept, plot)
    raise Exit(130 if swept.interrupted else int(any(result.status != "optimal" for result in swept.results)))


def _values(text: str) -> tuple[float, ...]:
    if ":" not in text:
        return numbers("--alphas", text, ",")
    match numbers("--alphas", text, ":"):
        case (first, last, step) if 0 < step < inf and 0 <= (last - first) / step < _MOST_VALUES:
            return tuple(round(first + k * step, 12) for k in range(int((last - first) / step + 1e-9) + 1))
    raise InputError(f"--alphas takes FIRST:LAST:STEP, rising in at most {_MOST_VALUES} values, not {text!r}")
