"""Settings from elsewhere, judged beside our optimum."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from orpf._version import __version__
from orpf.studies.results.limits import Violation
from orpf.studies.results.solve import FORMAT_VERSION, Result, json_ready


class Compared(NamedTuple):
    name: str
    value: float
    optimum: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    status: Literal["feasible", "infeasible", "not_converged"]  # the last if there is no power flow
    losses_mw: float | None
    objective_value: float | None
    voltage_deviation_pu: float | None
    violations: tuple[Violation, ...]
    settings: tuple[Compared, ...]
    tol: float
    notes: tuple[str, ...]
    optimum: Result

    def __repr__(self) -> str:
        return f"<Check of {self.optimum.case}: {self.status}, {len(self.violations)} limits broken>"

    @property
    def distance(self) -> float | None:
        """The objective less that of our optimum."""
        if self.objective_value is None or self.optimum.status != "optimal":
            return None
        return self.objective_value - self.optimum.objective_value

    @property
    def distance_percent(self) -> float | None:
        return (
            None
            if self.distance is None
            else 100 * self.distance / (abs(self.optimum.objective_value) or 1.0)
        )

    def to_dict(self) -> dict[str, Any]:
        """What `orpf check --json` prints."""
        best, own = (
            self.optimum,
            (
                "status",
                "losses_mw",
                "objective_value",
                "voltage_deviation_pu",
                "violations",
                "distance",
                "distance_percent",
                "settings",
                "tol",
                "notes",
            ),
        )
        figures = {
            key: getattr(best, key) if best.status == "optimal" else None
            for key in ("losses_mw", "objective_value")
        }
        return json_ready(
            {
                "format_version": FORMAT_VERSION,
                "orpf_version": __version__,
                "case": best.case,
                "setup": best.setup.options,
            }
            | {key: getattr(self, key) for key in own}
            | {"optimum": {"status": best.status, **figures}}
        )
