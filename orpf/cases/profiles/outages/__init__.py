"""Outages: how users list them, and what each leaves of the grid."""

from orpf.cases.profiles.outages.outage import Lost, Outage, Outages, stop_generators
from orpf.cases.profiles.outages.reading import EVERY, read_outages
from orpf.cases.profiles.outages.sorting import Sorted, sort_by_effect

__all__ = [
    "EVERY",
    "Lost",
    "Outage",
    "Outages",
    "Sorted",
    "read_outages",
    "sort_by_effect",
    "stop_generators",
]
