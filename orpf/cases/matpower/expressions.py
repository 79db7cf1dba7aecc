"""The arithmetic that case files use: numbers, tables, indexing and a few functions. Nothing is executed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from orpf.arrays import Ints
from orpf.cases.matpower.tokens import Tokens

_MOST_ENTRIES = 200_000_000  # computed in all: it bounds the time and memory that a short file can ask for

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    **{
        name: getattr(np, name)
        for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan", "isinf", "isnan")
    },
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
    "find": lambda mask: np.flatnonzero(mask.T)[:, None] + 1.0,
}
_CONSTANTS = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": 1.0,
    "false": 0.0,
}
_OPERATORS: list[dict[str, Any]] = [  # from the loosest to the tightest
    {"|": np.logical_or, "||": np.logical_or},
    {"&": np.logical_and, "&&": np.logical_and},
    {
        "==": np.equal,
        "~=": np.not_equal,
        "<": np.less,
        "<=": np.less_equal,
        ">": np.greater,
        ">=": np.greater_equal,
    },
    {":": None},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
]


class Expressions:
    """A value is a text or a two-dimensional array: of numbers, of truth values, or of objects for cells."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.variables: dict[str, Any] = {}
        self._in_table = False
        self._last: int | None = None  # what `end` means in the index being read
        self._entries = 0

    def value(self, level: int = 0) -> Any:
        if level == len(_OPERATORS):
            return self._signed()
        tokens, left = self.tokens, self.value(level + 1)
        while tokens.value in _OPERATORS[level] and not (self._in_table and tokens.is_sign):
            mark = tokens.advance()
            left = self._combine(mark, _OPERATORS[level][mark], left, self.value(level + 1))
        return left

    def numbers(self, value: Any) -> Any:
        if isinstance(value, str) or value.dtype == object:
            raise self.tokens.error("text stands where a number is needed")
        self.spend(value.size)
        return value.astype(float)

    def spend(self, entries: float) -> None:
        self._entries += int(min(entries, _MOST_ENTRIES))
        if self._entries >= _MOST_ENTRIES:
            raise self.tokens.error("the file computes more numbers than any grid needs")

    def indices(self, array: Any) -> tuple[Ints, Ints]:
        """At "(": the rows and columns of `array` that are asked for."""
        tokens, outer, found = self.tokens, (self._in_table, self._last), []
        if isinstance(array, str):
            raise tokens.error("a text is indexed")
        for opening, size in zip("(,", array.shape, strict=True):
            if not tokens.accept(opening):
                raise tokens.error("a table must be indexed by row and column")
            self._in_table, self._last = False, size
            index = np.arange(1.0, size + 1) if tokens.accept(":") else self.value()
            is_mask = not isinstance(index, str) and index.dtype == bool
            index = np.flatnonzero(index) + 1.0 if is_mask else self.numbers(index).ravel("F")
            if not ((index >= 1) & (index <= size) & (index % 1 == 0)).all():
                raise tokens.error(f"an index is not a whole number from 1 to {size}")
            found.append(index.astype(np.int64) - 1)
        self._in_table, self._last = outer
        tokens.expect(")")
        self.spend(len(found[0]) * len(found[1]))
        return found[0], found[1]

    def _combine(self, mark: str, function: Any, left: Any, right: Any) -> Any:
        left, right = self.numbers(left), self.numbers(right)
        scalars = left.size == 1, right.size == 1
        allowed = {"*": any(scalars), "/": scalars[1], "^": all(scalars), ":": all(scalars)}
        if not allowed.get(mark, any(scalars) or left.shape == right.shape):
            raise self.tokens.error(f"{mark!r} between tables of these sizes is not supported")
        if mark == ":":
            if not np.isfinite(span := right.item() - left.item()):
                raise self.tokens.error("a range has no end")
            self.spend(max(span, 0))
            return left + np.arange(max(np.floor(span) + 1, 0))[None]
        return function(left, right)

    def _signed(self, powers: bool = True) -> Any:
        tokens = self.tokens
        if tokens.value in ("+", "-", "~"):
            mark, operand = tokens.advance(), self.numbers(self._signed(powers))
            return operand == 0 if mark == "~" else -operand if mark == "-" else operand
        value = self._primary()
        while powers and tokens.value in ("^", ".^", "'"):
            mark = tokens.advance()
            value = (
                self.numbers(value).T
                if mark == "'"
                else self._combine(mark, np.power, value, self._signed(False))
            )
        return value

    def _primary(self) -> Any:
        tokens = self.tokens
        if tokens.kind == "number":
            return np.array([[float(tokens.advance().lower().replace("d", "e"))]])
        if tokens.kind == "text":
            quoted = tokens.advance()
            return quoted[1:-1].replace(quoted[0] * 2, quoted[0])
        if tokens.kind == "name":
            return self._named()
        if tokens.value == "(":
            return self._bracketed()
        if tokens.value == "[":
            plain = tokens.plain_numbers()
            return self._table("]") if plain is None else plain
        if tokens.value == "{":
            texts = tokens.plain_texts()
            return self._table("}") if texts is None else np.array(texts, object)[:, None]
        raise tokens.unexpected()

    def _bracketed(self) -> Any:
        outer, self._in_table = self._in_table, False
        self.tokens.expect("(")
        value = self.value()
        self._in_table = outer
        self.tokens.expect(")")
        return value

    def _named(self) -> Any:
        tokens, name = self.tokens, self.tokens.value
        if name in self.variables:
            tokens.advance()
            value = self.variables[name]
            if tokens.value == "(" and not (self._in_table and tokens.spaced):
                rows, columns = self.indices(value)
                return value[np.ix_(rows, columns)]
            return value
        if name in _FUNCTIONS:
            tokens.advance()
            return _FUNCTIONS[name](self.numbers(self._bracketed()))
        if (number := self._last if name == "end" else _CONSTANTS.get(name)) is None:
            raise tokens.error(
                f"{name[:40]!r} is not a number or a known name. Code is never run: "
                "if the file needs it, load the case in MATPOWER and write it out with savecase"
            )
        tokens.advance()
        return np.array([[float(number)]])

    def _table(self, closing: str) -> Any:
        tokens, outer = self.tokens, self._in_table
        tokens.advance()
        self._in_table = True
        rows: list[Any] = []
        entries: list[Any] = []
        while True:
            if tokens.value in (";", "\n", closing):
                if entries:
                    rows.append(self._row(entries, closing, rows[0].shape[1] if rows else None))
                entries = []
                if tokens.advance() == closing:
                    break
            elif not tokens.accept(","):
                entry = self.value()
                entries += [entry] if closing == "}" or self.numbers(entry).size else []
        self._in_table = outer
        return np.vstack(rows) if rows else np.zeros((0, 0), object if closing == "}" else float)

    def _row(self, entries: list[Any], closing: str, width: int | None) -> Any:
        if closing == "}":
            if any(not isinstance(entry, str) and entry.dtype == object for entry in entries):
                raise self.tokens.error("cell arrays within cell arrays are not supported")
            row = np.fromiter(entries, object, len(entries))[None]
        elif len({len(entry) for entry in entries}) > 1:
            raise self.tokens.error("tables of different heights stand side by side")
        else:
            row = np.hstack(entries).astype(float)
        if width not in (None, row.shape[1]):
            raise self.tokens.error(f"this row has {row.shape[1]} entries, and the table's first has {width}")
        return row
