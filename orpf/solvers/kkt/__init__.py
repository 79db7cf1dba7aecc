"""Factorisations of the Newton matrix, behind one interface.

    n columns        m columns
[ H + diag(d[:n])       Jᵀ       ]   n rows
[       J           diag(d[n:])  ]   m rows,   d[n:] ≤ 0
"""

from orpf.solvers.kkt.blocks import BlockLDL
from orpf.solvers.kkt.interface import DROPPED, Factorization, Inertia, Structure
from orpf.solvers.kkt.pivoted import Pivoted

__all__ = ["DROPPED", "BlockLDL", "Factorization", "Inertia", "Pivoted", "Structure"]
