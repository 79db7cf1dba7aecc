"""Any source to a `Grid`, and an optimised `Grid` back to its source."""

from orpf.cases.sources import load

__all__ = ["load"]
