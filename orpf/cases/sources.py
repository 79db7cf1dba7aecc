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
    if not isinstance(source, str | os.PathLike):
        from orpf.cases.pandapower.read import to_grid as from_net

        return from_net(source, "net")
    path = Path(source)
    if not os.path.exists(path):
        raise unknown("case", str(source), BUILTINS)
    from orpf.cases.checks import checked
    from orpf.cases.matpower.read import to_grid
    from orpf.cases.matpower.script import evaluate
    from orpf.cases.matpower.tokens import without_comments
    from orpf.cases.text import decode

    text = decode(path.read_bytes(), path)
    try:
        return checked(to_grid(evaluate(without_comments(text)), path.stem))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
