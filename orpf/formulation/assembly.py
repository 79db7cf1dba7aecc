"""Terms, and the one assembler that joins them into a `Problem`. It knows nothing of grids."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from orpf.arrays import Floats, Ints
from orpf.solvers.kkt import Structure
from orpf.solvers.problem import Evaluation, Problem

NONE: Ints = np.zeros(0, np.int64)
_NO_VALUES: Floats = np.zeros(0)


class Pattern(NamedTuple):
    """Where a term's derivatives go, in the order in which it writes them. Any shape is read flat."""

    jacobian_rows: Ints = NONE
    jacobian_columns: Ints = NONE
    hessian_rows: Ints = NONE
    hessian_columns: Ints = NONE


class Bounds(NamedTuple):
    """One side of some variables' or rows' bounds, as limits that a user knows.

    `places`, `at` and `slope` have a value for each element, or a row of them if it has several entries.
    """

    element: str
    ids: NDArray[Any]
    limit: str
    side: int  # -1 for lower bounds, 1 for upper ones
    places: Ints
    of_rows: bool
    at: Floats  # the limit, in `unit`
    unit: str
    slope: Any = 1.0  # how far the bound moves for each `unit`; 0 where it is no limit


class Term(ABC):
    """A part of the objective or of the constraints. It may add to rows that another term made."""

    @abstractmethod
    def pattern(self) -> Pattern: ...

    @abstractmethod
    def evaluate(self, x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        """Add to `c` and `gradient`, fill its own `jacobian` values, and return its part of the objective."""

    def add_hessian(self, x: Floats, multipliers: Floats, weight: float, hessian: Floats) -> None:  # noqa: B027
        """Add the second derivatives of weight·objective + multipliers·c to `hessian`, which starts at 0."""

    def slack(self, x: Floats) -> float:
        """Return how far its part of the objective is above the true one, as with loose helper variables."""
        return 0.0

    def bounds(self, x: Floats) -> Iterable[Bounds]:
        """Describe the bounds on its variables and rows as limits that a user knows."""
        return ()

    def stepped(self) -> Any:
        """Return the `Stepped` of its own variables that are discrete, if any are."""
        return None


AnyTerm = TypeVar("AnyTerm", bound=Term)


class Parts:
    """The joint pattern of some terms, and the part of the derivatives' values that each one fills.

    It does not keep the terms, so it serves any others that have the same patterns.
    """

    def __init__(self, terms: list[Term]) -> None:
        patterns = [term.pattern() for term in terms]
        self.pattern = joined(patterns)
        self._jacobians = _slices(each.jacobian_rows.size for each in patterns)
        self._hessians = _slices(each.hessian_rows.size for each in patterns)

    def evaluate(self, terms: list[Term], x: Floats, c: Floats, gradient: Floats, jacobian: Floats) -> float:
        objective = 0.0
        for term, part in zip(terms, self._jacobians, strict=True):
            objective += term.evaluate(x, c, gradient, jacobian[part])
        return objective

    def add_hessian(
        self, terms: list[Term], x: Floats, multipliers: Floats, weight: float, hessian: Floats
    ) -> None:
        for term, part in zip(terms, self._hessians, strict=True):
            term.add_hessian(x, multipliers, weight, hessian[part])


def joined(patterns: Iterable[Pattern]) -> Pattern:
    return Pattern._make(np.concatenate(each, axis=None) for each in zip(*patterns, strict=True))


class Assembly:
    """A problem in the making. Variables and rows are known by the numbers that it hands out.

    Entries with one block label are pivoted together, at most four of them. By default each has its own.
    """

    def __init__(self) -> None:
        self.terms: list[Term] = []
        self.lower = self.upper = self.start = _NO_VALUES
        self.row_lower = self.row_upper = self.row_prices = _NO_VALUES
        self.variable_blocks, self.row_blocks = [NONE], [NONE]
        self.border: list[Ints] = []  # the variables that join states
        self.geometric = NONE  # the variables that are stepped in their logarithms
        self._blocks = 0

    def add(self, term: AnyTerm) -> AnyTerm:
        self.terms.append(term)
        return term

    def blocks(self, count: int) -> Ints:
        """Return so many new block labels."""
        self._blocks += count
        return np.arange(self._blocks - count, self._blocks)

    def variables(
        self, start: Floats, lower: Any = -np.inf, upper: Any = np.inf, blocks: Ints | None = None
    ) -> Ints:
        """Add a variable for each value of `start`, and return their numbers."""
        first, count = len(self.start), len(start)
        self.start = np.concatenate([self.start, start])
        self.lower, self.upper = _extended(self.lower, count, lower), _extended(self.upper, count, upper)
        self.variable_blocks.append(self.blocks(count) if blocks is None else blocks)
        return np.arange(first, first + count)

    def rows(self, lower: Any, upper: Any, blocks: Ints, price: float = np.inf) -> Ints:
        """Add and return a row for each of `blocks`. The least violation may break those with a `price`."""
        first, count = len(self.row_lower), len(blocks)
        self.row_lower = _extended(self.row_lower, count, lower)
        self.row_upper = _extended(self.row_upper, count, upper)
        self.row_prices = _extended(self.row_prices, count, price)
        self.row_blocks.append(blocks)
        return np.arange(first, first + count)

    def link(self, variables: Ints) -> None:
        """Mark variables that join states. They are eliminated last, or they would couple all states."""
        self.border.append(variables)

    def rows_at_start(self) -> Floats:
        """Return the value at the start of each row that has been added so far."""
        c, gradient = np.zeros(len(self.row_lower)), np.zeros(len(self.start))
        for term in self.terms:
            term.evaluate(self.start, c, gradient, np.empty(term.pattern().jacobian_rows.size))
        return c


def _extended(values: Floats, count: int, more: Any) -> Floats:
    longer = np.empty(len(values) + count)
    longer[: len(values)], longer[len(values) :] = values, more
    return longer


class Assembled(Problem):
    """A `Problem` whose objective and constraints are the sums of its terms."""

    is_scaled = True  # per unit

    def assemble(self, model: Assembly, same_pattern: bool = False) -> None:
        """Take over the model's terms and bounds. With `same_pattern`, keep the present structure."""
        self.terms, self.start = model.terms, model.start
        model.terms = []  # a term may hold its assembly, and that cycle would keep solved grids in memory
        self.lower = np.concatenate([model.lower, model.row_lower])
        self.upper = np.concatenate([model.upper, model.row_upper])
        self.row_prices, self.geometric = model.row_prices, model.geometric
        if same_pattern:
            return
        self._parts = Parts(self.terms)
        blocks = np.concatenate(model.variable_blocks + model.row_blocks)
        border = blocks[np.concatenate([NONE, *model.border])]
        self.structure = Structure(
            len(model.start), len(model.row_lower), *self._parts.pattern, blocks, border
        )

    def evaluate(self, x: Floats) -> Evaluation:
        structure = self.structure
        c, gradient = np.zeros(structure.constraints), np.zeros(structure.variables)
        jacobian = np.empty(len(structure.jacobian_rows))
        objective = self._parts.evaluate(self.terms, x, c, gradient, jacobian)
        return Evaluation(objective, c, gradient, jacobian)

    def hessian(self, x: Floats, multipliers: Floats, objective_weight: float = 1.0) -> Floats:
        values, multipliers = np.zeros(len(self.structure.hessian_rows)), np.ascontiguousarray(multipliers)
        self._parts.add_hessian(self.terms, x, multipliers, float(objective_weight), values)
        return values

    def entries(self, rows: Ints) -> Ints:
        """Return where these rows stand in `lower`, `upper` and the multipliers."""
        return self.structure.variables + rows

    def term(self, kind: type[AnyTerm]) -> AnyTerm:
        """Return the first term of this kind."""
        return next(term for term in self.terms if isinstance(term, kind))

    def slack(self, x: Floats) -> float:
        return sum(term.slack(x) for term in self.terms)


def _slices(sizes: Iterable[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
