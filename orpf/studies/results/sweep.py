"""One grid solved at several values of α."""

from dataclasses import dataclass
from typing import NamedTuple

from orpf.studies.results.solve import Result


class PublishedRow(NamedTuple):
    iterations: int
    losses_mw: float
    lagrangian_mw: float
    residual: float  # the norm of the Lagrangian's gradient


@dataclass(frozen=True, eq=False)
class Sweep:
    results: tuple[Result, ...]  # each has its α in `parameters`
    published: dict[float, PublishedRow]  # by α; empty unless asked for
    published_source: str
    interrupted: bool
