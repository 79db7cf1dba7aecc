"""The modelling choices, and the limits that they put on a grid."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid
from orpf.errors import InputError, unknown
from orpf.formulation.steps import with_steps

DEFAULT_BAND = (0.95, 1.05)
DEFAULT_TAP_RANGE = (0.9, 1.1)
_FINEST_TAP_STEP = 1e-6  # finer steps drown in rounding
_CONTROL_MODES = ("fixed", "continuous", "discrete")


@dataclass(frozen=True)
class Setup:
    """Each field is the flag of the same name. None leaves the choice to the source."""

    vmin: float | None = None
    vmax: float | None = None
    slack_q: str | None = None
    taps: str = "fixed"
    tap_range: tuple[float, float] = DEFAULT_TAP_RANGE
    tap_step: float = 0.0125
    independent_taps: bool = False
    shunts: str = "fixed"
    flow_limits: bool = False
    start: str = "case"

    def __post_init__(self) -> None:
        for flag, value, valid in (
            ("--slack-q", self.slack_q or "free", ("limits", "free")),
            ("--taps", self.taps, _CONTROL_MODES),
            ("--shunts", self.shunts, _CONTROL_MODES),
            ("--start", self.start, ("case", "flat")),
        ):
            if value not in valid:
                raise unknown(f"{flag} value", value, valid)
        for flag, number in (("--vmin", self.vmin), ("--vmax", self.vmax), ("--tap-step", self.tap_step)):
            if number is not None and not 0 < number < inf:
                raise InputError(f"{flag} must be a positive number, not {number}")
        if self.tap_step < _FINEST_TAP_STEP:
            raise InputError(f"--tap-step must be at least {_FINEST_TAP_STEP:g}; or use --taps continuous")
        if self.vmin is not None and self.vmax is not None and self.vmin > self.vmax:
            raise InputError(f"--vmin {self.vmin:g} is above --vmax {self.vmax:g}")
        if len(self.tap_range) != 2 or not 0 < self.tap_range[0] <= self.tap_range[1] < inf:
            given = ":".join(map(str, self.tap_range))
            raise InputError(f"--tap-range must be LOW:HIGH with 0 < LOW ≤ HIGH, not {given}")


def with_limits(grid: Grid, setup: Setup) -> Grid:
    """The grid with every limit and step filled in as the set-up says. Applying it twice changes nothing."""
    buses, taps, generators, notes = grid.buses, grid.taps, grid.generators, grid.notes
    vmin, vmax = _override(buses.vmin_pu, setup.vmin), _override(buses.vmax_pu, setup.vmax)
    low, high = DEFAULT_BAND
    if missing := int(((np.isnan(vmin) | np.isnan(vmax)) & ~buses.is_internal).sum()):
        notes += (
            f"{missing} of the buses lack a voltage limit; {low}..{high} pu fills in (see --vmin, --vmax)",
        )
    # The flags do not reach internal nodes, which have no limits unless they are held.
    vmin = np.where(buses.is_internal, np.fmax(buses.vmin_pu, 0.0), np.where(np.isnan(vmin), low, vmin))
    vmax = np.where(buses.is_internal, np.fmin(buses.vmax_pu, inf), np.where(np.isnan(vmax), high, vmax))
    if (vmin > vmax).any():
        i = int(np.argmax(vmin > vmax))
        raise InputError(
            f"{grid.name}: bus {buses.id[i]}: the minimum voltage {vmin[i]:g} is above the maximum "
            f"{vmax[i]:g}; give both --vmin and --vmax"
        )

    slack_q = setup.slack_q or grid.slack_q
    if slack_q == "free":
        generators = replace(
            generators,
            qmin_pu=np.where(generators.is_slack, -np.inf, generators.qmin_pu),
            qmax_pu=np.where(generators.is_slack, np.inf, generators.qmax_pu),
        )
    taps = replace(
        taps,
        min_ratio=np.where(np.isnan(taps.min_ratio), setup.tap_range[0], taps.min_ratio),
        max_ratio=np.where(np.isnan(taps.max_ratio), setup.tap_range[1], taps.max_ratio),
    )
    buses = replace(buses, vmin_pu=vmin, vmax_pu=vmax)
    grid = replace(grid, buses=buses, generators=generators, taps=taps, slack_q=slack_q, notes=notes)
    return with_steps(grid, setup.tap_step) if setup.taps == "discrete" else grid


def _override(limits: Floats, value: float | None) -> Floats:
    return limits if value is None else np.full(len(limits), float(value))
