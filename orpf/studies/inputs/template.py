"""A study file to start from: it changes nothing, and lists the case's controls in comments."""

import json
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from orpf.cases.grid import Grid
from orpf.cases.profiles.outages import EVERY
from orpf.cases.sources import is_builtin
from orpf.formulation.objectives import OBJECTIVES
from orpf.formulation.study.files import FORMAT_VERSION, as_content
from orpf.formulation.study.setup import with_limits
from orpf.studies.inputs.loading import Posed

_OPTIONS = {  # an example of each, and its remark
    "vmin": (0.95, "pu, at every bus; without it, the source's limits hold"),
    "vmax": (1.05, ""),
    "slack_q": ("limits", 'the slack\'s Q: "limits" or "free"'),
    "taps": (None, '"fixed", "continuous" or "discrete"'),
    "tap_range": (None, "where the source gives none"),
    "tap_step": (None, "likewise"),
    "independent_taps": (None, "may parallel transformers take different positions?"),
    "shunts": (None, "as for taps"),
    "flow_limits": (None, "enforce the branch ratings?"),
    "start": (None, '"case" or "flat"'),
    "controllable": (None, '"source" holds the voltages that a net marks as no control; "all" moves them'),
    "load_scale": (None, "multiplies every load, and every generator's P"),
    "dispatch": (None, 'the active powers: "source", "shared" (spread the imbalance) or "cost" (least cost)'),
    "secure": ("branches", 'keep limits after each outage: "branches", "all", a file, or a list'),
    "emergency_band": ([0.9, 1.1], "pu, after an outage"),
    "max_actions": (5, "change at most this many controls"),
}
_WEIGHTS = {
    "losses": "per MW",
    "voltage_deviation": "per pu of the sum of |V - target| over the load buses",
    "reactive_reserve": "draws each generator's Q to the middle of its range",
    "consumption": "per MW of load plus losses",
    "movement": "per pu by which set-points move from today's",
    "new_shunts": "per Mvar of new shunts",
}


def study_template(posed: Posed, folder: Path) -> str:
    """For a file in `folder`."""
    setup = replace(posed.options.setup, controllable=posed.options.setup.controllable or "source")
    grid, case = with_limits(posed.grid, setup), posed.options.study.case
    content = as_content(case if is_builtin(case) else _relative(case, folder), setup)
    if isinstance(setup.secure, str) and setup.secure not in EVERY:
        content["secure"] = _relative(setup.secure, folder)
    lines = [
        "# A study for orpf: give this file wherever a case goes, as in 'orpf solve FILE'.",
        "# Flags override the options here. Remove a line's # to put it in force.",
        f"format_version = {FORMAT_VERSION}",
        _line("case", content["case"], "a built-in, or a path relative to this file"),
        "",
    ]
    for key in (key for key in setup.options if key != "objective"):
        example, remark = _OPTIONS[key]
        lines.append(
            _line(key, content[key], remark) if key in content else "# " + _line(key, example, remark)
        )
    lines += ["", "[objective]  # a weighted sum"]
    lines += [_line(name, setup.objective.get(name, 0.0), _WEIGHTS.get(name, "")) for name in OBJECTIVES]
    for rule in setup.rules:
        lines += ["", f"[[{rule.kind}]]", *(_line(key, value) for key, value in rule.content.items())]
    return "\n".join([*lines, "", *(f"# {line}".rstrip() for line in _examples(grid))]) + "\n"


def _examples(grid: Grid) -> Iterator[str]:
    buses, generators, taps, shunts, mva = grid.buses, grid.generators, grid.taps, grid.shunts, grid.base_mva
    yield "Rules apply after the options, in order. They select by id, name (with * and ?), bus, kind"
    yield '("generator", "load" or "slack"), kv, area or zone. With no selector they apply to all.'
    yield from ("", "[[bus]]  # also target", _line("kind", "load"), _line("vmin", 0.95), _line("vmax", 1.05))

    units = generators.take(generators.adjustable & ~buses.is_internal[generators.bus])
    yield from ("", "Generators:")
    for k in range(len(units)):
        today = f"{units.vm_pu[k]:.5g} pu" if units.regulates[k] else f"{mva * units.q_pu[k]:.5g} Mvar"
        limits = f"Q {mva * units.qmin_pu[k]:.5g}..{mva * units.qmax_pu[k]:.5g} Mvar"
        yield _element(
            units,
            k,
            f"bus {buses.id[units.bus[k]]}, today {today}, {limits}" + ", slack" * int(units.is_slack[k]),
        )
    yield "[[generator]]  # also vm_pu, q_mvar, p_mw, qmin_mvar, qmax_mvar, in_service"
    yield from (_line("id", units.id[-1:].tolist()), _line("control", "fixed", "holds today's set-point"))

    if len(taps):
        yield from ("", "Taps:")
        for k, (branch, ratio) in enumerate(zip(taps.branch, grid.tap_ratios, strict=True)):
            ends = (
                f"bus {buses.id[grid.branches.from_bus[branch]]} to {buses.id[grid.branches.to_bus[branch]]}"
            )
            yield _element(
                taps, k, f"{ends}, today {ratio:.5g}, range {taps.min_ratio[k]:.5g}..{taps.max_ratio[k]:.5g}"
            )
        yield "[[tap]]  # also ratio (today's), range, step, ratios (uneven steps)"
        yield from (
            _line("id", taps.id[:1].tolist()),
            _line("control", "continuous", 'or "fixed", "discrete"'),
        )
    if len(shunts):
        yield from ("", "Shunts:")
        for k, full in enumerate(mva * shunts.full_pu.imag):
            yield _element(
                shunts,
                k,
                (
                    f"bus {buses.id[shunts.bus[k]]}, today "
                    f"{full * shunts.fraction[k] + 0:.5g} of {full:.5g} Mvar"
                ),
            )
    if len(own := shunts.id[~shunts.is_new]):
        yield "[[shunt]]  # also q_mvar (today's), range_mvar, steps_mvar, in_service"
        yield from (_line("id", own[:1].tolist()), _line("control", "continuous"))

    bus = buses.id[np.argmax(~grid.regulated & ~buses.is_internal)].item()
    yield from ("", "[[new_shunt]]  # free, and off today; Mvar at 1 pu, positive for a capacitor")
    yield from (_line("bus", bus), _line("range_mvar", [0, 30], "or steps_mvar = [0, 10, 25]"))
    if len(grid.branches):
        yield from (
            "",
            "[[branch]]  # also in_service, r_pu, x_pu",
            _line("id", grid.branches.id[:1].tolist()),
        )
        yield _line("rating_mva", 150, "enforced with flow_limits = true")


def _element(table: Any, row: int, facts: str) -> str:
    name = f" {_value(str(table.name[row]))}" if table.name[row] else ""
    return f"  # id {_value(table.id[row].item())}{name}: {facts}"


def _line(key: str, value: Any, remark: str = "") -> str:
    text = f"{key} = {_value(value)}"
    return f"{text:<28}  # {remark}" if remark else text


def _value(value: Any) -> str:
    """As TOML, on one line whatever a name holds."""
    if isinstance(value, str):
        return '"' + "".join(c if c.isprintable() and c not in '"\\' else _escaped(c) for c in value) + '"'
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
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
