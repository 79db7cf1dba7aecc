"""Limits beyond those on voltages, generators and the controls' ranges. Each is a module like `Limit`."""

from collections.abc import Iterable
from typing import Protocol

from orpf.formulation.limits import ratings
from orpf.formulation.scenario import Excess, Scenario, State
from orpf.formulation.setup import Setup


class Limit(Protocol):
    def applies(self, setup: Setup) -> bool: ...

    def add(self, scenario: Scenario) -> None:
        """Add its terms to `scenario.model`."""

    def excess(self, state: State) -> Iterable[Excess]:
        """For the verification, so with none of the terms' code."""


LIMITS: tuple[Limit, ...] = (ratings,)
