"""The page of one solve."""

import platform
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Any

from orpf._version import __version__
from orpf.reports import summary
from orpf.reports.batch import amount
from orpf.reports.html import charts
from orpf.reports.html.network_map import network_map
from orpf.reports.html.page import Listing, Tile, comparison, render_page
from orpf.reports.summary import count, limit_words, saving_unit
from orpf.reports.tables import Column
from orpf.studies.results.limits import Violation, label
from orpf.studies.results.solve import Result, records

_TABLES = {"bus": "buses", "generator": "generators", "branch": "branches", "tap": "taps", "shunt": "shunts"}
_NAME, _BUS = Column("name", "Name"), Column("bus", "Bus")
_ELEMENT = (Column("element", "Element"), _NAME, Column("limit", "Limit"))
_SMALLEST_CHANGE = 5e-5  # less would print as no change
_SENSITIVE_BUSES = 10


def solve_page(result: Result) -> str:
    optimal = result.status == "optimal"
    point = "After" if optimal else "Least violation" if result.status == "infeasible" else "Last point"
    buses = result.columns["buses"]
    return render_page(
        "solve.html",
        title=result.case,
        subtitle=summary.describe_case(result).removeprefix(f"{result.case}: "),
        status=result.status,
        message=result.message,
        tiles=list(_tiles(result)) if optimal else [],
        worst=[summary.describe_violation(each) for each in _ranked(result, result.violations)[:1]],
        advice=result.advice,
        context=list(summary.describe_context(result)),
        violations=_violations(result, result.violations, "", ""),
        changes=[listing for listing in _changes(result) if listing.rows] if optimal else [],
        binding=_binding(result),
        sensitivities=_sensitivities(result),
        overloads=_violations(
            result,
            () if result.setup.flow_limits else result.overloads,
            "Overloaded branches",
            "Ratings were not enforced in this study (see --flow-limits).",
        ),
        map=network_map(result, point),
        profile=charts.voltage_profile(buses, result.before.vm_column, point.lower()),
        convergence=charts.convergence(result.log, result.tol),
        facts=_facts(result),
        notes=list(dict.fromkeys(result.notes)),
    )


def _tiles(result: Result) -> Iterator[Tile]:
    violations = result.before.violations
    before, after, vm = result.before.losses_mw, result.losses_mw, result.columns["buses"]["vm_pu"]
    first, second, saving = comparison(before or 0.0, after, "MW", violations > 0, result.minimizes_losses)
    if not result.minimizes_losses:
        earlier = "" if result.base_objective_value is None else f"; {result.base_objective_value:.5g} before"
        remark = summary.name_objective(result.setup.objective) + earlier
        yield Tile("Objective", f"{result.objective_value:.5g}", result.objective_unit, remark, "good")
    broken = f"{count(violations, 'limit')} broken" if violations else "within limits"
    if before is None:
        yield Tile(first.title, "unknown", "", "the base power flow does not converge")
    else:
        yield first._replace(remark=broken)
    yield second._replace(remark="within limits, verified")
    if before is not None:
        yield saving
    yield Tile(
        "Voltages after (pu)",
        f"{vm.min():.3f}–{vm.max():.3f}",
        "",
        f"{count(len(result.binding), 'limit')} binding",
    )


def _changes(result: Result) -> Iterator[Listing]:
    generators = records(result.columns["generators"])

    def listing(
        title: str,
        rows: list[dict[str, Any]],
        key: str,
        unit: str,
        spec: str,
        lead: Sequence[Column],
        *more: Column,
    ) -> Listing:
        moved = [row | {"change": row[key] - row[f"base_{key}"]} for row in rows]
        moved = sorted(
            (row for row in moved if abs(row["change"]) >= _SMALLEST_CHANGE),
            key=lambda row: -abs(row["change"]),
        )
        figures = (
            Column(f"base_{key}", f"Now{unit}", f"z{spec}"),
            Column(key, f"Set to{unit}", f"z{spec}"),
            Column("change", "Change", f"+z{spec}"),
        )
        return Listing(
            title, f"{len(moved)} of {len(rows)} change, largest first.", (*lead, *figures, *more), moved
        )

    lead = Column("id", "Generator"), _NAME, _BUS
    holding = [
        row | {"remote": None if row["regulated_bus"] == row["bus"] else row["regulated_bus"]}
        for row in generators
        if row["regulates"]
    ]
    injecting = [row for row in generators if not row["regulates"] and row["qmin_mvar"] < row["qmax_mvar"]]
    yield listing(
        "Generator voltages",
        holding,
        "vm_pu",
        " (pu)",
        ".4f",
        (*lead, Column("remote", "Holds bus")),
        Column("q_mvar", "Q (Mvar)", "z.2f"),
    )
    yield listing("Generator reactive powers", injecting, "q_mvar", " (Mvar)", ".4f", lead)
    lead = Column("id", "Tap"), _NAME, Column("buses", "Buses")
    taps = [
        row | {"buses": f"{row['from_bus']} to {row['to_bus']}"} for row in records(result.columns["taps"])
    ]
    yield listing("Tap ratios", taps, "ratio", "", ".4f", lead, *_positions("position", taps))
    lead, shunts = (Column("id", "Shunt"), _NAME, _BUS), records(result.columns["shunts"])
    yield listing("Shunts", shunts, "q_mvar", " (Mvar)", ".3f", lead, *_positions("step", shunts))


def _positions(key: str, rows: list[dict[str, Any]]) -> tuple[Column, Column]:
    spec = "z.0f" if all(row["discrete"] for row in rows) else "z.2f"
    return Column(f"base_{key}", f"{key.title()} now", "z.3g"), Column(key, f"New {key}", spec)


def _identified(result: Result, limits: Sequence[Any]) -> Iterator[dict[str, Any]]:
    """The first cells of the row of each violation or binding limit."""
    elements = {
        kind: {row["id"]: row for row in records(result.columns[table])} for kind, table in _TABLES.items()
    }
    for limit in limits:
        row, element = elements[limit.element].get(limit.id, {}), label(limit.element, limit.id)
        yield {
            "element": element + (f" at bus {row['bus']}" if "bus" in row else ""),
            "name": row.get("name"),
            "limit": limit_words(limit.limit),
        }


def _ranked(result: Result, violations: Sequence[Violation]) -> list[Violation]:
    return sorted(violations, key=lambda each: -each.amount / (1 if each.unit == "pu" else result.base_mva))


def _violations(result: Result, violations: Sequence[Violation], title: str, remark: str) -> Listing:
    ranked = _ranked(result, violations)
    rows = [
        row | {"amount": f"{each.amount:.4g} {each.unit}"}
        for row, each in zip(_identified(result, ranked), ranked, strict=True)
    ]
    return Listing(title, remark, (*_ELEMENT, Column("amount", "Missed by", "s")), rows)


def _binding(result: Result) -> Listing:
    """Ranked by the saving from a like widening: 0.01 pu, or its worth in Mvar on a base of 100."""
    rows: list[dict[str, Any]] = []
    factor, saved = saving_unit(result)
    for row, limit in zip(_identified(result, result.binding), result.binding, strict=True):
        step = 0.01 if limit.unit == "pu" else result.base_mva / 100
        saving = factor * step * limit.saving_mw_per_unit
        rows.append(
            row
            | {
                "value": f"{limit.value:z.4g} {limit.unit}",
                "step": f"{step:g} {limit.unit}",
                "kw": saving,
                "saving": amount(saving),
            }
        )
    figures = (
        Column("value", "At", "s"),
        Column("step", "Widened by", "s"),
        Column("saving", f"Saves ({saved})", "s"),
    )
    remark = "The optimum rests on these limits. The savings are first-order estimates, one limit at a time."
    return Listing("", remark, (*_ELEMENT, *figures), sorted(rows, key=lambda row: -row["kw"]))


def _sensitivities(result: Result) -> list[Listing]:
    buses = records(result.columns["buses"]) if result.status == "optimal" else []
    listings, (factor, saved) = [], saving_unit(result)
    what, spec = ("Losses", ".2f") if result.minimizes_losses else ("The objective", ".3g")
    least = 10 * result.tol * result.objective_scale / result.base_mva
    for key, title, remark, unit in (
        ("loss_mw_per_mvar", "Where a capacitor helps most", f"{what} saved by one more Mvar.", "Mvar"),
        (
            "loss_mw_per_mw",
            "Where generation helps most",
            f"{what} saved by one more MW, or one MW less load.",
            "MW",
        ),
    ):
        distinct = {row[key]: row for row in reversed(buses)}  # buses fused by a switch count once
        best = [distinct[value] for value in sorted(distinct) if value < -least]
        columns = (
            Column("id", "Bus"),
            _NAME,
            Column("vm_pu", "V (pu)", ".4f"),
            Column("kw", f"{saved} per {unit}", spec),
        )
        listings.append(
            Listing(
                title, remark, columns, [row | {"kw": -factor * row[key]} for row in best[:_SENSITIVE_BUSES]]
            )
        )
    return [listing for listing in listings if listing.rows]


def _rules(result: Result) -> Iterator[str]:
    for rule in result.setup.rules:
        yield f"[[{rule.kind}]] " + ", ".join(f"{key} = {value}" for key, value in rule.content.items())


def _facts(result: Result) -> dict[str, str]:
    versions = {"orpf": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in ("numpy", "scipy", "numba", "pandapower")}
    continuous = result.discrete.get("continuous_losses_mw")
    steps = f"; {summary.megawatts(continuous)} if the controls had no steps" if continuous else ""
    return {
        "Model": summary.describe_setup(result),
        **({"Study": "; ".join(_rules(result))} if result.setup.rules else {}),
        "Method": summary.describe_method(result),
        "Status": f"{result.status}: {result.message}",
        **({} if result.minimizes_losses else {"Objective": "; ".join(summary.describe_objective(result))}),
        "Losses": summary.describe_losses(result) + steps,
        "Work": f"{count(result.iterations, 'iteration')}, {count(result.factorizations, 'factorisation')}",
        "Residuals": ", ".join(f"{name} {value:.1e}" for name, value in result.residuals._asdict().items()),
        "Versions": ", ".join(f"{name} {number}" for name, number in versions.items()),
    }
