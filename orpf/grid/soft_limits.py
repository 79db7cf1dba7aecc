"""How a single limit is named, and what its breach counts for."""

from typing import NamedTuple

DEFAULT_PRICE = 10.0  # per unit of the objective for each of breach: 1 MW for 0.001 pu on 100 MVA
_YIELDING_WEIGHT = 0.1
_PLAIN_UNITS = "pu", ""


class OwnUnit(str):
    """The unit of a user's limit, which knows how much of it counts as 1 pu."""

    size = 1.0


def per_unit(unit: str, base_mva: float) -> float:
    """Return what 1 pu is in this unit of a limit."""
    if isinstance(unit, OwnUnit):
        return unit.size
    return 1.0 if unit in _PLAIN_UNITS else base_mva


class LimitId(NamedTuple):
    element: str
    id: int | str
    limit: str
    unit: str

    @property
    def yields_first(self) -> bool:
        """Whether it gives way before the voltage bands, as a rating, a cap and a user's own limit do."""
        return self.unit not in _PLAIN_UNITS or self.element in ("cap", "limit")

    @property
    def weight(self) -> float:
        """What one per unit past it counts for in a sum of breaches."""
        return _YIELDING_WEIGHT if self.yields_first else 1.0


MARGIN = LimitId("limit", "load margin", "lower", "")  # that of --min-margin
