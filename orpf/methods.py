"""The built-in methods as classes. A variant subclasses one, and overrides a rule named `next_...`.

- A rule returns new values, and leaves the arrays that it is given unchanged. A call such as
  `super().next_rho(rho, done)` gives the built-in value.
- In the first iteration, the last estimates are the first multipliers.
- If a subproblem had no minimum, `al` and `mbf` stop unless the rule changes ρ or μ.
- The safeguards of `pdir` and `interior-point` may keep μ higher than `next_mu` asks.
- A variant with no `name` goes by the name of its class. A built-in method's name is refused.
- A variant may also wrap `start` and `step`. Of their state, only `iterate` is public.
"""

from orpf.solvers.methods.augmented_lagrangian import AugmentedLagrangian
from orpf.solvers.methods.barrier import Barrier
from orpf.solvers.methods.exact_penalty import ExactPenalty
from orpf.solvers.methods.interior_point import InteriorPoint
from orpf.solvers.methods.ipopt import Ipopt
from orpf.solvers.methods.lagrange import Lagrange
from orpf.solvers.methods.modified_barrier import ModifiedBarrier
from orpf.solvers.methods.pdir import IntegratedRescaling
from orpf.solvers.methods.pdir_paper import PaperRescaling
from orpf.solvers.methods.penalty import Penalty
from orpf.solvers.methods.reduced_gradient import ReducedGradient
from orpf.solvers.methods.rescaling import Rescaling
from orpf.solvers.parts.rules import Iteration

__all__ = [
    "AugmentedLagrangian",
    "Barrier",
    "ExactPenalty",
    "IntegratedRescaling",
    "InteriorPoint",
    "Ipopt",
    "Iteration",
    "Lagrange",
    "ModifiedBarrier",
    "PaperRescaling",
    "Penalty",
    "ReducedGradient",
    "Rescaling",
]
