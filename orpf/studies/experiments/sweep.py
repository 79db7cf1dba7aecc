"""One problem solved over a range of a method's parameter, of the load, or of an objective's weight."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

from orpf.cases.builtin import builtin_name
from orpf.errors import InputError, shown, unknown
from orpf.formulation.objectives import OBJECTIVES
from orpf.options.checks import read_values
from orpf.options.values import number, several
from orpf.solvers.catalogue.parameters import parameters_of, with_parameters
from orpf.solvers.catalogue.registry import find_method
from orpf.studies.inputs.loading import load_case
from orpf.studies.inputs.request import Options, read_options
from orpf.studies.results.solve import Result
from orpf.studies.results.sweep import Kind, PublishedRow, Sweep
from orpf.studies.solve import solve_grid

_MOST_VALUES = 10_001

PUBLISHED_CASE = "ieee118"
PUBLISHED_PRESET = "pdir-published"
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
    values: Sequence[float],
    options: Options,
    *,
    key: str = "alpha",
    published: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Sweep:
    """Solve once for each value, every time from the same cold start. Ctrl-C gives the rows so far."""
    grid, options = load_case(case, options, "sweep")
    kind = _kind(key, options)
    runs = [_changed(options, key, kind, value) for value in values]
    if published and key != "alpha":
        raise InputError(f"--published: the paper's table is over α, not {key}")
    if published and not (isinstance(case, str) and builtin_name(case) == PUBLISHED_CASE):
        raise InputError(f"--published: the paper's table is for the built-in {PUBLISHED_CASE}, not {case}")
    results: list[Result] = []
    by_preset: list[Result] = []
    with suppress(KeyboardInterrupt):
        for value, run in zip(values, runs, strict=True):
            progress(len(results), len(runs))
            result = solve_grid(grid, run)
            if published:
                preset = find_method(PUBLISHED_PRESET, {key: value})
                by_preset.append(solve_grid(grid, replace(run, method=preset)))
            results.append(result)
    if not results:
        raise KeyboardInterrupt
    return Sweep(
        results=tuple(results),
        published=PUBLISHED if published else {},
        published_source=PUBLISHED_SOURCE,
        interrupted=len(results) < len(runs),
        key=key,
        kind=kind,
        values=tuple(map(float, values[: len(results)])),
        preset_results=tuple(by_preset[: len(results)]),
        preset=PUBLISHED_PRESET if published else "",
    )


def read_sweep(
    vary: Any, alphas: Any, tol: float | None, keywords: dict[str, Any]
) -> tuple[str, list[float], Options]:
    """The key, its values and the options. `vary` is "KEY=VALUES", or a dictionary of one key."""
    if vary is not None and alphas is not None:
        raise InputError("--alphas is short for --vary alpha=VALUES; give only one of them")
    flag, key, given = "--alphas", "alpha", "0:1:0.1" if alphas is None else alphas
    if isinstance(vary, str) and "=" in vary:
        flag, (key, given) = "--vary", vary.split("=", 1)
    elif isinstance(vary, Mapping) and len(vary) == 1:
        flag, (key, given) = "--vary", *vary.items()
    elif vary is not None:
        raise InputError(f"--vary takes KEY=START:STOP:STEP, not {shown(vary)}")
    key = str(key).strip().replace("-", "_").removeprefix("objective.")
    if keywords.get(key) is not None or key in (keywords.get("parameters") or {}):
        raise InputError(f"a sweep takes {key} from {flag}, so it cannot be set as well")
    usual = 1e-6 if key in _model_keys() else 1e-4
    return key, _values(flag, given), read_options(tol=usual if tol is None else tol, **keywords)


def _values(flag: str, given: Any) -> list[float]:
    if not isinstance(given, str):
        return several(number)(f"each value of {flag}", given)
    with suppress(ValueError, OverflowError):
        if ":" not in given:
            return [float(part) for part in given.split(",")]
        first, last, step = map(float, given.split(":"))
        if 0 < step < inf and 0 <= (last - first) / step < _MOST_VALUES:
            return [round(first + k * step, 12) for k in range(int((last - first) / step + 1e-9) + 1)]
    raise InputError(
        f"{flag} takes FIRST:LAST:STEP, rising in at most {_MOST_VALUES} values, or a "
        f"list with commas, not {shown(given)}"
    )


def _model_keys() -> tuple[str, ...]:
    return ("load_scale", *OBJECTIVES)


def _kind(key: str, options: Options) -> Kind:
    parameters = parameters_of(options.method)
    if key in _model_keys():
        return "weight" if key in OBJECTIVES else "load"
    if key == "alpha" and key not in parameters:
        raise InputError(f"{options.method.name} has no α to sweep; pdir and rescaling do")
    numbers = [name for name, value in parameters.items() if not isinstance(value, str | bool)]
    if key not in numbers:
        raise unknown("--vary key", key, [*numbers, *_model_keys()])
    return "parameter"


def _changed(options: Options, key: str, kind: Kind, value: float) -> Options:
    if kind == "parameter":
        return replace(options, method=with_parameters(options.method, {key: value}))
    change = {key: value} if kind == "load" else {"objective": options.setup.objective | {key: value}}
    return options.with_model(**read_values(change, lambda name: f"--vary {name}"))
