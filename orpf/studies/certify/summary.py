"""A certificate in a few lines."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from orpf.reports.sections import Section
from orpf.studies.certify.result import CLOSED_GAP_PERCENT, Certificate
from orpf.studies.results.phrases import count, describe_case, describe_losses, describe_setup, megawatts

_PROOFS = {
    "multipliers": "the answer's own multipliers",
    "semidefinite": "the multipliers of the chordal semidefinite relaxation",
    "moments": "the multipliers of the moment relaxation",
    "branch-and-bound": "branch and bound over the steps, on the multipliers of each range's relaxation",
}


def certificate_sections(certificate: Certificate) -> list[Section]:
    result, seconds = certificate.result, certificate.seconds
    solved = result.status == "optimal"
    return [
        Section("Case", [describe_case(result)]),
        Section("Set-up", [describe_setup(result)]),
        Section("Verdict", [_verdict(certificate)]),
        Section("Status", [] if solved else [f"{result.status}: {result.message}"]),
        Section("Losses", [megawatts(result.losses_mw) if solved else describe_losses(result)]),
        Section("Bound", _bound(certificate)),
        Section("Proof", _proof(certificate)),
        Section("Tree", _tree(certificate)),
        Section("Settings", _settings(certificate)),
        Section("Time", [f"{seconds['solve']:.3f} s to solve, {seconds['bound']:.3f} s to bound"]),
        Section("Notes", certificate.notes, "notes"),
    ]


def _rounded(value: float, digits: int, rounding: str) -> str:
    """Return a figure rounded in the direction that keeps a claim true."""
    return f"{float(Context(digits, rounding).create_decimal(value)):.{digits}g}"


def _verdict(certificate: Certificate) -> str:
    if certificate.verdict == "global_optimum":
        return f"globally optimal: no feasible point has losses lower by more than {CLOSED_GAP_PERCENT}%"
    if certificate.gap_percent is not None and certificate.gap_mw is not None:
        percent, mw = (
            _rounded(gap, 3, ROUND_CEILING) for gap in (certificate.gap_percent, certificate.gap_mw)
        )
        return f"within {percent}% ({mw} MW) of the global optimum"
    if certificate.proved_infeasible:
        return "proved infeasible: no voltages meet these limits ('orpf solve' says what would help)"
    if certificate.losses_mw is not None:
        return "nothing is proved: no bound was reached that says anything"
    return "no answer to certify, and no proof that there is none"


def _bound(certificate: Certificate) -> Iterator[str]:
    if certificate.lower_bound_mw is not None:
        yield f"every feasible point loses at least {_rounded(certificate.lower_bound_mw, 7, ROUND_FLOOR)} MW"


def _proof(certificate: Certificate) -> Iterator[str]:
    if certificate.proof:
        yield _PROOFS[certificate.proof]
    if relaxation := certificate.relaxation:
        split = "" if relaxation.complete else " (larger ones were split, which may weaken the bound)"
        cliques = f"{count(relaxation.cliques, 'clique')} of up to {count(relaxation.largest_clique, 'bus')}"
        root = "at the root, " if certificate.tree and certificate.tree.nodes > 1 else ""
        yield f"{root}{cliques}{split}; Clarabel ended {relaxation.status}"
        if relaxation.status == "AlmostSolved":
            yield "the bound is checked apart from Clarabel, and holds however that ended"
        if relaxation.raised:
            yield f"second order at bus {', '.join(map(str, relaxation.raised))}"


def _tree(certificate: Certificate) -> Iterator[str]:
    if tree := certificate.tree:
        ending = "finished" if tree.finished else f"not finished, with {count(tree.open, 'range')} open"
        yield f"{count(tree.nodes, 'node')} bounded; {ending}"


def _settings(certificate: Certificate) -> Iterator[str]:
    """Yield the answer's discrete settings, if they are not those that a solve gives."""
    if (tree := certificate.tree) and tree.improved and tree.settings:
        yield from (f"{name} {value:.7g}" for name, value in tree.settings.items())
