"""One grid solved at several values of one key."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from orpf.studies.results.solve import Result

Kind = Literal["parameter", "load", "weight"]


class PublishedRow(NamedTuple):
    iterations: int
    losses_mw: float
    lagrangian_mw: float
    residual: float  # the norm of the Lagrangian's gradient


@dataclass(frozen=True, eq=False)
class Sweep:
    results: tuple[Result, ...]
    published: dict[float, PublishedRow]  # by α; empty unless asked for
    published_source: str
    interrupted: bool
    key: str
    kind: Kind
    values: tuple[float, ...]  # one for each result
    preset_results: tuple[Result, ...] = ()  # with `published`, one for each result, by the paper's method
    preset: str = ""  # that method's name
