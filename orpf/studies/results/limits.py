"""Broken and binding limits as sentences and tables."""

from collections import Counter
from collections.abc import Iterator, Sequence

from orpf.grid.soft_limits import per_unit
from orpf.reports.sections import Item, Listing
from orpf.reports.tables.table import Column
from orpf.search.verify import BindingLimit, Violation
from orpf.studies.results.phrases import count, digits, limit_words, saving_unit, with_unit
from orpf.studies.results.result import Result
from orpf.wording import Worded, worded

_BROKEN, _DEAREST = 8, 5  # the limits that the terminal shows
_LIMIT = (Column("element", "Element"), Column("limit", "Limit"))


def describe_violation(result: Result, violation: Violation) -> str:
    element, id_, limit, amount, unit = violation
    side = "below" if "min" in limit or limit in ("off", "lower") else "above"
    side = "off" if limit.endswith(("balance", "step", "set_point", "range")) else side
    return f"{result.names.full(element, id_)} is {with_unit(amount, unit)} {side} its {limit_words(limit)}"


def ranked(result: Result, violations: Sequence[Violation]) -> list[Violation]:
    """Return the violations by their size in per unit, the largest first."""
    return sorted(violations, key=lambda each: -each.per_unit(result.base_mva))


def worst_overloads(result: Result) -> list[Violation]:
    """Return the overloads that no limit forbade, the highest loading first."""
    overloads = () if result.setup.flow_limits else result.overloads
    loadings = _loadings(result) if overloads else {}
    return sorted(overloads, key=lambda each: -loadings[each.id])


def _loadings(result: Result) -> dict[int | str, float]:
    branches = result.columns["branches"]
    return dict(zip(branches["id"].tolist(), branches["loading_percent"].tolist(), strict=True))


def violations_listing(result: Result, violations: Sequence[Violation], title: str = "") -> Listing:
    rows, lines = [], []
    loadings = _loadings(result) if violations else {}
    for each in violations:
        loading = loadings[each.id] if each.limit == "rating" else None
        rows.append(_cells(result, each) | {"amount": with_unit(each.amount, each.unit), "loading": loading})
        lines.append(describe_violation(result, each) + (f" (loaded {loading:.1f}%)" if loading else ""))
    columns = (*_LIMIT, Column("amount", "Missed by", "s"), Column("loading", "Loading (%)", ".1f"))
    return Listing(columns, rows, title, lines=lines, most=_BROKEN)


def is_users_own(limit: BindingLimit) -> bool:
    """Say whether the user added this limit, and so is after its price."""
    return limit.element in ("limit", "cap")


def describe_binding(result: Result) -> Iterator[Item]:
    """Yield the binding limits, ranked by the saving from a like widening: 0.01 pu, or its worth in Mvar."""
    kinds = Counter((each.limit, each.element) for each in result.binding)
    found = ", ".join(f"{limit_words(limit)} at {count(n, element)}" for (limit, element), n in kinds.items())
    yield worded(found or "no limit", Worded(". These cost most:" * (len(result.binding) > _DEAREST)))
    factor, saved = saving_unit(result)

    def step(limit: BindingLimit) -> float:
        return per_unit(limit.unit, result.base_mva) / 100

    dearest = sorted(result.binding, key=lambda each: -step(each) * each.saving_mw_per_unit)
    own = [each for each in dearest if is_users_own(each)]
    rows = [
        _cells(result, limit)
        | {
            "value": with_unit(limit.value, limit.unit),
            "step": with_unit(step(limit), limit.unit),
            "saving": digits(factor * step(limit) * limit.saving_mw_per_unit),
        }
        for limit in (*own, *(each for each in dearest if each not in own))
    ]
    columns = (
        *_LIMIT,
        Column("value", "At", "s"),
        Column("step", "Widened by", "s"),
        Column("saving", f"Saves ({saved.removesuffix(' of the objective')})", "s"),
    )
    remark = "The optimum rests on these limits. The savings are first-order estimates, one limit at a time."
    yield Listing(columns, rows, remark=remark, most=max(_DEAREST, len(own)), counts_rest=False)


def _cells(result: Result, limit: Violation | BindingLimit) -> dict[str, object]:
    return {"element": result.names.full(limit.element, limit.id), "limit": limit_words(limit.limit)}
