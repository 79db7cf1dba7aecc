"""The statements of a `.m` case file: assignments, MATPOWER's column names and `if`.

Many published cases give impedances in ohms and loads in kW, and convert them in their last lines.

An assignment may index a table or add rows to it, as in `mpc.gen(end+1, :) = ...`. Its value may use `size`,
`zeros`, `sparse`, `sqrt` and the other functions of `expressions.py`.
"""

from typing import Any

import numpy as np

from orpf.cases.matpower.columns import Case
from orpf.cases.matpower.expressions import Expressions
from orpf.cases.matpower.tokens import Tokens, without_comments

# What MATPOWER's idx_ functions return, in their order.
# fmt: off
_COLUMNS = {
    "idx_bus": {
        "PQ": 1, "PV": 2, "REF": 3, "NONE": 4, "BUS_I": 1, "BUS_TYPE": 2, "PD": 3, "QD": 4, "GS": 5, "BS": 6,
        "BUS_AREA": 7, "VM": 8, "VA": 9, "BASE_KV": 10, "ZONE": 11, "VMAX": 12, "VMIN": 13, "LAM_P": 14,
        "LAM_Q": 15, "MU_VMAX": 16, "MU_VMIN": 17,
    },
    "idx_brch": {
        "F_BUS": 1, "T_BUS": 2, "BR_R": 3, "BR_X": 4, "BR_B": 5, "RATE_A": 6, "RATE_B": 7, "RATE_C": 8,
        "TAP": 9, "SHIFT": 10, "BR_STATUS": 11, "PF": 14, "QF": 15, "PT": 16, "QT": 17, "MU_SF": 18,
        "MU_ST": 19, "ANGMIN": 12, "ANGMAX": 13, "MU_ANGMIN": 20, "MU_ANGMAX": 21,
    },
    "idx_gen": {
        "GEN_BUS": 1, "PG": 2, "QG": 3, "QMAX": 4, "QMIN": 5, "VG": 6, "MBASE": 7, "GEN_STATUS": 8, "PMAX": 9,
        "PMIN": 10, "MU_PMAX": 22, "MU_PMIN": 23, "MU_QMAX": 24, "MU_QMIN": 25, "PC1": 11, "PC2": 12,
        "QC1MIN": 13, "QC1MAX": 14, "QC2MIN": 15, "QC2MAX": 16, "RAMP_AGC": 17, "RAMP_10": 18, "RAMP_30": 19,
        "RAMP_Q": 20, "APF": 21,
    },
    "idx_cost": {
        "PW_LINEAR": 1, "POLYNOMIAL": 2, "MODEL": 1, "STARTUP": 2, "SHUTDOWN": 3, "NCOST": 4, "COST": 5,
    },
}
# fmt: on
_SEPARATORS = (";", ",", "\n")
_BLOCKS = ("if", "for", "while", "switch", "try")
_ENDS = ("end", "endif", "endfunction")
_OLD_FIELDS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")  # separate outputs in format version 1


def evaluate(text: str) -> Case:
    """Return the fields of the case that this text describes. A nested one is named "a.b"."""
    script = _Script(Tokens(without_comments(text)))
    with np.errstate(all="ignore"):
        try:
            script.read()
        except RecursionError:
            raise script.tokens.error("brackets are nested too deeply") from None
    prefix = f"{script.output}."
    fields = {
        name.removeprefix(prefix): value
        for name, value in script.variables.items()
        if name.startswith(prefix)
    }
    return fields or {name: script.variables[name] for name in _OLD_FIELDS if name in script.variables}


class _Script(Expressions):
    output = "mpc"

    def read(self) -> None:
        tokens = self.tokens
        while tokens.accept(*_SEPARATORS):
            pass
        if tokens.accept("function"):
            self.output = tokens.value
            while tokens.value not in ("\n", ""):
                tokens.advance()
        while tokens.value not in ("", "return", "function"):
            if tokens.accept(*_SEPARATORS, *_ENDS):
                continue
            if tokens.accept("if"):
                self._enter_true_branch()
            elif tokens.accept("else", "elseif"):
                self._skip(_ENDS)
            else:
                self._statement()
                if tokens.value not in (*_SEPARATORS, ""):
                    raise tokens.unexpected()

    def _enter_true_branch(self) -> None:
        while True:
            condition = self.numbers(self.value())
            if (condition.size and condition.all()) or self._skip((*_ENDS, "else", "elseif")) != "elseif":
                return

    def _skip(self, stops: tuple[str, ...]) -> str:
        """Pass over statements up to one of `stops`, and return it."""
        tokens, blocks, brackets = self.tokens, 0, 0
        while tokens.value:
            word = tokens.advance()
            brackets += (word in "([{") - (word in ")]}")
            if not brackets:
                if not blocks and word in stops:
                    return word
                blocks += (word in _BLOCKS) - (word in _ENDS)
        raise tokens.unexpected()

    def _statement(self) -> None:
        tokens = self.tokens
        if tokens.accept("define_constants"):
            for columns in _COLUMNS.values():
                self.variables |= {name: np.array([[float(number)]]) for name, number in columns.items()}
        elif tokens.accept("["):
            self._name_columns()
        elif tokens.kind != "name":
            raise tokens.unexpected()
        else:
            name = tokens.advance()
            if tokens.accept("="):
                self.variables[name] = self.value()
            elif tokens.value in ("(", "{") and (
                name in self.variables or name.startswith(f"{self.output}.")
            ):
                self._assign_part(name)
            else:
                raise tokens.error(f"{name[:40]!r} starts no plain assignment, and code is never run")

    def _name_columns(self) -> None:
        tokens, names = self.tokens, []
        while tokens.kind == "name" or tokens.value == "~":
            names.append(tokens.advance())
            tokens.accept(",")
        tokens.expect("]")
        tokens.expect("=")
        if tokens.value not in _COLUMNS:
            raise tokens.unexpected()
        for name, number in zip(names, _COLUMNS[tokens.advance()].values(), strict=False):
            self.variables[name] = np.array([[float(number)]])

    def _assign_part(self, name: str) -> None:
        tokens, in_cell = self.tokens, self.tokens.value == "{"
        whole = self.entries(self.variables.get(name, np.zeros((0, 0))))
        rows, columns = self.indices(whole, may_grow=True)
        tokens.expect("=")
        part = np.fromiter([self.value()], object, 1)[None] if in_cell else self.entries(self.value())
        if part.shape == (0, 0) and len(columns) == whole.shape[1] and (rows < len(whole)).all():
            self.variables[name] = np.delete(whole, rows, axis=0)
            return
        if whole.shape == (0, 0):  # it takes its kind, and the size of a colon, from what it is given
            whole = whole.astype(part.dtype)
            rows, columns = (
                index if len(index) else np.arange(size)
                for index, size in zip((rows, columns), part.shape, strict=True)
            )
        shape = len(rows), len(columns)
        if part.dtype != whole.dtype:
            raise tokens.error("cell arrays and numbers stand in one table")
        if not (part.size == 1 or part.shape == shape or (1 in shape and part.shape == shape[::-1])):
            raise tokens.error(
                f"{part.shape[0]}×{part.shape[1]} numbers do not fit {shape[0]}×{shape[1]} places"
            )
        if all(shape):
            whole = self._grown(whole, rows.max() + 1, columns.max() + 1)
            whole[np.ix_(rows, columns)] = part if part.size == 1 else part.reshape(shape)
        self.variables[name] = whole

    def _grown(self, table: Any, rows: int, columns: int) -> Any:
        """Return the table with at least this many rows and columns. As in MATLAB, new places hold 0."""
        height, width = table.shape
        if rows <= height and columns <= width:
            return table
        grown = self.table_of((max(rows, height), max(columns, width)), "" if table.dtype == object else 0.0)
        grown[:height, :width] = table
        return grown
