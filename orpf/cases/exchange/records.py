"""powerio's records as columns."""

from typing import Any

import numpy as np

from orpf.arrays import Floats

Record = dict[str, Any]


def column(records: list[Record], key: str) -> Floats:
    """NaN where a record has no value."""
    return np.array([record.get(key) for record in records], float)


def in_service(records: list[Record]) -> list[Record]:
    return [record for record in records if record["in_service"]]


def names(records: list[Record]) -> list[str]:
    return [record.get("name") or "" for record in records]
