"""From whatever the user names to a checked `Grid`."""

import os
from pathlib import Path
from typing import Any

from orpf.cases.builtin import BUILTINS, load_builtin
from orpf.cases.grid import Grid
from orpf.errors import InputError, unknown


def load(source: Any) -> Grid:
    """The grid of a built-in's name, a file's path or a pandapower net, which is never changed."""
    if isinstance(source, Grid):
        return source
    if isinstance(source, str) and source in BUILTINS:
        return load_builtin(source)
    path = Path(source)
    if not os.path.exists(path):
        raise unknown("case", str(source), BUILTINS)
    import powerio

    from orpf.cases.checks import checked
    from orpf.cases.matpower.read import to_grid

    module = powerio.parse(path)
    if module.diagnostics:
        raise InputError(f"{path}: {module.diagnostics[0].message}")
    return checked(to_grid(module.value.to_ppc(), path.stem))
