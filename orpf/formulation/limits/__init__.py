"""Limits beyond those on voltages, generators and the controls' ranges. Each is a module like `Limit`."""

from collections.abc import Iterable
from typing import Protocol

from orpf.formulation.limits import ratings
from orpf.formulation.network.state import Excess, State
from orpf.formulation.problem.scenario import Scenario
from orpf.formulation.study.setup import Setup


class Limit(Protocol):
    def applies(self, setup: Setup) -> bool: ...

    def add(self, scenario: Scenario) -> None:
        """Add its terms to `scenario.model`."""

    def excess(self, state: State) -> Iterable[Excess]:
        """For the verification, so with none of the terms' code."""


LIMITS: tuple[Limit, ...] = (ratings,)
