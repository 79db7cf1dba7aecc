"""The α table."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from orpf.cases import load
from orpf.errors import InputError
from orpf.solvers.parameters import parameters_of, with_parameters
from orpf.studies.contenders import was_interrupted
from orpf.studies.options import Options
from orpf.studies.results.solve import Result
from orpf.studies.results.sweep import PublishedRow, Sweep
from orpf.studies.solve import solve_grid

PUBLISHED_CASE = "ieee118"
PUBLISHED_SOURCE = "doi:10.5540/03.2017.005.01.0478, Table 1"
PUBLISHED = {
    0.0: PublishedRow(8, 119.134741, 118.810768, 5.26e-05),
    0.1: PublishedRow(9, 119.128327, 119.12816, 2.07e-05),
    0.2: PublishedRow(9, 119.1283, 119.128159, 1.79e-05),
    0.3: PublishedRow(9, 119.128412, 119.128194, 1.08e-05),
    0.4: PublishedRow(8, 119.12882, 119.128243, 9.37e-05),
    0.5: PublishedRow(8, 119.128757, 119.128238, 8.71e-05),
    0.6: PublishedRow(8, 119.128706, 119.128234, 8.62e-05),
    0.7: PublishedRow(8, 119.128663, 119.128231, 8.51e-05),
    0.8: PublishedRow(8, 119.128625, 119.12823, 8.37e-05),
    0.9: PublishedRow(8, 119.128585, 119.128228, 8.19e-05),
    1.0: PublishedRow(8, 119.128539, 119.128224, 7.96e-05),
}


def sweep(
    case: Any,
    alphas: Sequence[float],
    options: Options,
    *,
    published: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Sweep:
    """Solve once for each α, every time from the same cold start. Ctrl-C gives the rows so far."""
    if "alpha" not in parameters_of(options.method):
        raise InputError(f"{options.method.name} has no α to sweep; pdir and rescaling do")
    methods = [with_parameters(options.method, {"alpha": alpha}) for alpha in alphas]
    grid = load(case)
    if published and not (isinstance(case, str) and case == PUBLISHED_CASE):
        raise InputError(f"--published: the paper's table is for the built-in {PUBLISHED_CASE}, not {case}")
    results: list[Result] = []
    with suppress(KeyboardInterrupt):
        for method in methods:
            progress(len(results), len(methods))
            result = solve_grid(grid, replace(options, method=method))
            if was_interrupted(result.solution):
                break
            results.append(result)
    if not results:
        raise KeyboardInterrupt
    return Sweep(
        tuple(results), PUBLISHED if published else {}, PUBLISHED_SOURCE, len(results) < len(methods)
    )
