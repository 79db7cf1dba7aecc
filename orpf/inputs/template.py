"""A study file to start from: it changes nothing, and lists the case's controls in comments."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from orpf.cases.sources import is_builtin
from orpf.errors import InputError
from orpf.formulation.setup import with_limits
from orpf.grid.grid import Grid, Shunts, Taps
from orpf.inputs.loading import Loaded
from orpf.inputs.outages.reading import EVERY
from orpf.inputs.study_files import FORMAT_VERSION, as_content
from orpf.options.objectives import WEIGHTS
from orpf.options.table import MODEL_OPTIONS
from orpf.options.ways import OwnWay


def study_template(loaded: Loaded, folder: Path) -> str:
    """Return the text of a study of this case, with paths that suit a file in `folder`."""
    setup = loaded.options.setup
    if setup.own_functions:
        raise InputError("a study never runs code, so it cannot hold a limit or an objective of your own")
    if isinstance(setup.discrete, OwnWay):
        raise InputError("a study never runs code, so it cannot hold a way of your own for --discrete")
    grid, case = with_limits(loaded.grid, setup), loaded.options.study.case
    content = as_content(case if is_builtin(case) else _relative(case, folder), setup)
    if isinstance(setup.secure, str) and setup.secure not in EVERY:
        content["secure"] = _relative(setup.secure, folder)
    lines = [
        "# A study for orpf: give this file wherever a case goes, as in 'orpf solve FILE'.",
        "# Flags override the options here. Remove a line's # to put it in force.",
        f"format_version = {FORMAT_VERSION}",
        _line("case", content["case"], "a built-in, or a path relative to this file"),
    ]
    for name, option in MODEL_OPTIONS.items():
        if name in ("objective", "limits"):
            continue
        lines += ["", f"# {option.help}"]
        lines.append(_line(name, content[name]) if name in content else "# " + _line(name, option.example))
    lines += ["", "[objective]  # a weighted sum"]
    lines += [_line(name, setup.objective.get(name, 0.0), meaning) for name, meaning in WEIGHTS.items()]
    for rule in setup.rules:
        lines += ["", f"[[{rule.kind}]]", *(_line(key, value) for key, value in rule.content.items())]
    return "\n".join([*lines, "", *(f"# {line}".rstrip() for line in _examples(grid))]) + "\n"


def _examples(grid: Grid) -> Iterator[str]:
    yield "Rules apply after the options, in order. They select by id, name (with * and ?), bus, kind"
    yield '("generator", "load" or "slack"), kv, area or zone. With no selector they apply to all.'
    yield from ("", "[[bus]]  # also target", _line("kind", "load"), _line("vmin", 0.95), _line("vmax", 1.05))
    yield from _generators(grid)
    if len(grid.taps):
        yield from _taps(grid)
    if len(grid.shunts):
        yield from _shunts(grid)
    bus = grid.buses.id[np.argmax(~grid.regulated & ~grid.buses.is_internal)].item()
    yield from ("", "[[new_shunt]]  # free, and off today; Mvar at 1 pu, positive for a capacitor")
    yield from (_line("bus", bus), _line("range_mvar", [0, 30], "or steps_mvar = [0, 10, 25]"))
    if len(grid.branches):
        yield from ("", "[[branch]]  # also in_service, r_pu, x_pu")
        yield _line("id", grid.branches.id[:1].tolist())
        yield _line("rating_mva", 150, "enforced with flow_limits = true")


def _generators(grid: Grid) -> Iterator[str]:
    buses, mva = grid.buses, grid.base_mva
    units = grid.generators.take(grid.generators.adjustable & ~buses.is_internal[grid.generators.bus])
    yield from ("", "Generators:")
    for k in range(len(units)):
        today = f"{units.vm_pu[k]:.5g} pu" if units.regulates[k] else f"{mva * units.q_pu[k]:.5g} Mvar"
        facts = f"bus {buses.id[units.bus[k]]}, today {today}"
        facts += f", Q {mva * units.qmin_pu[k]:.5g}..{mva * units.qmax_pu[k]:.5g} Mvar"
        if units.is_slack[k]:
            facts += ", slack"
        if units.source_holds[k]:
            facts += ', held by controllable = "source"'
        yield _element(units, k, facts)
    yield "[[generator]]  # also vm_pu, q_mvar, p_mw, qmin_mvar, qmax_mvar, power_factor, q_curve, in_service"
    yield from (_line("id", units.id[-1:].tolist()), _line("control", "fixed", "holds today's set-point"))


def _taps(grid: Grid) -> Iterator[str]:
    ids, branches, taps = grid.buses.id, grid.branches, grid.taps
    yield from ("", "Taps:")
    for k, (branch, ratio) in enumerate(zip(taps.branch, grid.tap_ratios, strict=True)):
        ends = f"bus {ids[branches.from_bus[branch]]} to {ids[branches.to_bus[branch]]}"
        facts = f"{ends}, today {ratio:.5g}, range {taps.min_ratio[k]:.5g}..{taps.max_ratio[k]:.5g}"
        yield _element(taps, k, facts + _lock(taps, k))
    yield "[[tap]]  # also ratio (today's), range, step, ratios (uneven steps)"
    yield from (_line("id", _example(taps)), _line("control", "continuous", 'or "fixed", "discrete"'))


def _shunts(grid: Grid) -> Iterator[str]:
    shunts = grid.shunts
    yield from ("", "Shunts:")
    for k, full in enumerate(grid.base_mva * shunts.full_pu.imag):
        today = full * shunts.fraction[k] + 0
        facts = f"bus {grid.buses.id[shunts.bus[k]]}, today {today:.5g} of {full:.5g} Mvar"
        yield _element(shunts, k, facts + _lock(shunts, k))
    if len(own := shunts.take(~shunts.is_new)):
        yield "[[shunt]]  # also q_mvar (today's), range_mvar, steps_mvar, in_service"
        yield from (_line("id", _example(own)), _line("control", "continuous"))


def _example(table: Taps | Shunts) -> list[Any]:
    """Return, as a list, the id of an element that the source does not lock, or else the first id."""
    return [table.id[np.argmin(table.locked)].item()]


def _lock(table: Taps | Shunts, row: int) -> str:
    return ", locked in the source (only a rule frees it)" if table.locked[row] else ""


def _element(table: Any, row: int, facts: str) -> str:
    name = f" {_value(str(table.name[row]))}" if table.name[row] else ""
    return f"  # id {_value(table.id[row].item())}{name}: {facts}"


def _line(key: str, value: Any, remark: str = "") -> str:
    text = f"{key} = {_value(value)}"
    return f"{text:<28}  # {remark}" if remark else text


def _value(value: Any) -> str:
    """Return a value as TOML, on one line whatever a name holds."""
    if isinstance(value, str):
        return '"' + "".join(c if c.isprintable() and c not in '"\\' else _escaped(c) for c in value) + '"'
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(each)}" for key, each in value.items()) + " }"
    return json.dumps(value) if isinstance(value, bool) else repr(value)


def _escaped(character: str) -> str:
    return "\\" + character if character in '"\\' else f"\\U{ord(character):08x}"


def _relative(path: Any, folder: Path) -> str:
    whole = Path(os.path.expanduser(path)).resolve()
    try:
        relative = Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return whole.as_posix()
    return f"./{relative}" if is_builtin(relative) else relative
