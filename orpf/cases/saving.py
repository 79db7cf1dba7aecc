"""An optimised `Grid` back out: into a net, or to a file."""

import os
from pathlib import Path
from typing import Any

from orpf.cases.grid import Grid
from orpf.cases.sources import Source, blaming, is_builtin, is_net, open_source
from orpf.errors import InputError
from orpf.files import atomic, refuse_overwriting

_KINDS = {".json": "pandapower", ".m": "matpower", ".mat": "matpower", ".raw": "raw", ".rawx": "raw"}


def apply_to_net(solved: Grid, net: Any) -> None:
    """Write the set-points of `solved` into a pandapower net of the same grid. An error leaves it as is."""
    from orpf.cases.pandapower.apply import write_settings

    if not is_net(net):
        raise InputError(f"set-points are applied to a pandapower net, not to a {type(net).__name__}")
    source = open_source(net)
    if solved.edits:
        _before_and_after(source.copy(), solved)  # a rehearsal, as the edits come before the check
    write_settings(net, *_before_and_after(source, solved))


def check_target(source: Any, path: str | os.PathLike[str]) -> None:
    """Raise if `save` could not write there, so that this can be known before solving."""
    suffix, usual = (
        Path(path).suffix.lower(),
        "a grid is saved as pandapower JSON (.json) or as MATPOWER (.m, .mat)",
    )
    if suffix not in _KINDS:
        raise InputError(f"{path}: {usual}, and a RAW file also as itself")
    if _KINDS[suffix] == "raw":
        original = _original(source)
        if not original or original.kind != "raw" or original.data.is_rawx != (suffix == ".rawx"):
            raise InputError(f"{path}: {usual}; only a case read from a {suffix} file is saved as one")
    if isinstance(source, str | os.PathLike) and not is_builtin(source):
        refuse_overwriting(os.path.expanduser(path), [os.path.expanduser(source)])


def save(solved: Grid, source: Any, path: str | os.PathLike[str]) -> tuple[str, ...]:
    """Write `solved` in the format that the suffix names, and return notes on what that format changed.

    In the format of `source`, from which it was loaded, only the set-points and a study's edits differ.
    """
    check_target(source, path)
    target = Path(path).expanduser()
    kind = _KINDS[target.suffix.lower()]
    original = _original(source)
    original = original.copy() if original and original.kind == kind else None
    notes: list[str] = []
    if original and kind == "raw":
        from orpf.cases.raw.write import write_settings

        write_settings(original.data, *_before_and_after(original, solved), notes)
        with atomic(target) as scratch:
            scratch.write_bytes(original.data.render())
    elif kind == "pandapower":
        from orpf.cases.pandapower import write as net_writer

        if original:
            net = net_writer.updated(original.data, *_before_and_after(original, solved), notes)
        else:
            net = net_writer.to_net(solved, notes)
        net_writer.write_json(net, target)
    else:
        from orpf.cases.matpower import write as case_writer
        from orpf.cases.matpower.files import write_case

        if original:
            case = case_writer.updated(original.data, *_before_and_after(original, solved), notes)
        else:
            with blaming(os.fspath(path)):
                case = case_writer.to_case(solved, notes)
        write_case(case, target, notes)
    return tuple(notes)


def _original(source: Any) -> Source | None:
    return None if source is None or isinstance(source, Grid) or is_builtin(source) else open_source(source)


def _before_and_after(source: Source, solved: Grid) -> tuple[Grid, Grid]:
    """Make the study's edits in `source`. Returns how it then reads, and the same with the answer."""
    from orpf.cases.matching import with_answer
    from orpf.cases.source_edits import carry_edits
    from orpf.cases.topology import with_spare_taps

    with blaming(source.where):
        carry_edits(solved, source)
        before = with_spare_taps(source.grid())
        return before, with_answer(before, solved)
