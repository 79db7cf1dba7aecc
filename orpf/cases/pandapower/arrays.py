"""pandapower's own per-unit arrays for a net."""

import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from orpf.arrays import Floats


@contextmanager
def quietly() -> Iterator[None]:
    """Keep pandapower's logging and warnings off the user's screen: what matters goes in the notes."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.setLevel(level)


def bus_coordinates(net: Any) -> tuple[Floats, Floats]:
    points = np.full((len(net.bus), 2), np.nan)
    for row, point in enumerate(net.bus.get("geo", ())):
        with suppress(TypeError, ValueError, KeyError):
            points[row] = (json.loads(point) if isinstance(point, str) else point)["coordinates"][:2]
    return points[:, 0].copy(), points[:, 1].copy()
