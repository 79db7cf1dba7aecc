"""Write the manual's reference pages from the code: python docs/tools/reference.py

The pages are committed, so that they can be read on a forge. A test fails when they are out of date.
"""

import ast
import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import typer

from orpf.cli.app import build_app
from orpf.options.table import MODEL_OPTIONS, OPTIONS, SCENARIO_OPTIONS, StudyKeywords

DOCS = Path(__file__).resolve().parents[1]
PACKAGE = DOCS.parent / "orpf"
NOTICE = "<!-- Written from the code by docs/tools/reference.py. Do not edit. -->"
STUDIES = ("solve", "batch", "sweep", "compare", "certify", "check")

COMMANDS_OPENING = """\
# Commands

`orpf COMMAND --help` prints the same in a terminal, and `orpf --version` prints the version. The flags that
several commands share are in [Options](options.md), and the exit statuses in
[Start here](index.md#exit-status)."""

OPTIONS_OPENING = """\
# Options

Each option is a flag of the [commands](commands.md) and a keyword of the [Python functions](python.md):
`--tap-range 0.9:1.1` is `tap_range=(0.9, 1.1)`, and `--set` is `parameters={...}`. The *source* is the
built-in case, file or net that the grid comes from.

## Which study takes which option

A tick means that the study takes the option. Any other use is refused with an error that names it.
`evaluator` is [`orpf.evaluator`](referee.md#evaluating-settings). `compare` runs several methods, and so has
`--methods` in the place of `--method`. `check` and `evaluator` have their own `--tol`, for the limits."""

GROUPS = {
    "The problem": (
        "A [study file](studies.md) may hold these too, under their Python names. A flag overrides the file.",
        list(MODEL_OPTIONS),
    ),
    "The study file and the method": (
        "[Comparing methods](comparing.md#naming-a-method) says how to name a method and set its parameters.",
        [name for name in OPTIONS if name not in MODEL_OPTIONS | SCENARIO_OPTIONS],
    ),
    "Batches": ("These say what [`orpf batch`](batch.md) solves, and how.", list(SCENARIO_OPTIONS)),
}

RESULTS_OPENING = """\
# Keys and columns

This page explains the keys of what each command prints with `--json`, and the columns of the CSV files. A
missing figure is `null` in JSON. Keys and columns may be added within a `format_version`.

A solve's keys are also the attributes of an `orpf.Result`. `result.to_dict()` gives them all, with
`format_version` (1) and `orpf_version`. Those of a study that was not asked for are `null` or empty. The five
tables use your own ids and names, and in Python they are DataFrames indexed by `id`."""

# The docstrings that make each section, as "file of orpf/:definition". Each ends with a list of keys.
RESULTS = {
    "A solve": ["studies/results/result:Result"],
    "The five tables": [
        f"studies/solve/tabulate:_{name}" for name in ("buses", "generators", "branches", "taps", "shunts")
    ],
    "Binding limits": ["search/verify:BindingLimit"],
    "Steps": ["studies/discrete/finding:Steps"],
    "Best effort": ["studies/best_effort/finding:BestEffort"],
    "Security": ["studies/security/finding:Security", "studies/security/ranking:Ranked"],
    "Actions": ["studies/actions/finding:Actions"],
    "Dispatch": ["studies/dispatch/finding:Dispatch"],
    "Area": ["studies/area/stage:Area"],
    "Margins": ["studies/margin/finding:Margins"],
    "Reactive range": ["studies/q_range/finding:QRange"],
    "Curtailment": ["studies/diagnosis/finding:Curtailment"],
    "A batch": ["studies/scenarios/result:Batch"],
    "Rows of a batch": ["studies/scenarios/result:Row", "studies/scenarios/setpoints:Setpoints"],
    "Switching list": ["studies/moves/switching:Move"],
    "Findings": ["studies/scenarios/findings:"],
    "Comparisons": ["studies/compare/result:Attempt", "studies/compare/result:Comparison"],
    "Sweeps": ["studies/sweep/result:Sweep"],
    "Textbook runs": ["studies/textbook/result:TextbookRun"],
    "Certificates": ["studies/certify/result:Certificate"],
    "Checks": ["studies/referee/result:Check"],
}

BUDGETS_OPENING = """\
# Budgets

These constants [bound the work on a large grid](limits.md#budgets-that-depend-on-the-grids-size)."""
BUDGET = re.compile(r"((?:^#: .*\n)+)(\w+) = (.*)", re.MULTILINE)  # a constant under a comment of that form


def pages() -> dict[str, str]:
    """The text of each page, by its name."""
    commands = typer.main.get_command(build_app()).commands  # type: ignore[attr-defined]
    parts = {
        "commands.md": _commands(commands),
        "options.md": _options(commands),
        "results.md": _results(),
        "budgets.md": _budgets(),
    }
    return {name: "\n\n".join([NOTICE, *blocks]) + "\n" for name, blocks in parts.items()}


def _commands(commands: dict[str, Any]) -> Iterator[str]:
    yield COMMANDS_OPENING
    helps = {name: inspect.cleandoc(command.help).split("\n\n") for name, command in commands.items()}
    rows = ([f"[`orpf {name}`](#orpf-{name})", _prose(text[0])] for name, text in helps.items())
    yield _table(["Command", "What it does"], rows)
    for name, command in commands.items():
        yield f"## orpf {name}"
        for paragraph in helps[name]:
            example = re.fullmatch(r"Examples?:\s*(.*)", paragraph, re.DOTALL)
            yield f"Example: `{' '.join(example[1].split())}`" if example else _prose(paragraph)
        shown = [each for each in command.params if not each.hidden]
        own = [each for each in shown if not _is_shared(each)]
        if own:
            yield _table(["Argument", "Meaning"], ([_usage(each), _prose(each.help or "")] for each in own))
        if shared := [f"`{each.opts[0]}`" for each in shown if _is_shared(each)]:
            yield f"It also takes these [options](options.md): {', '.join(shared)}."


def _is_shared(parameter: Any) -> bool:
    return parameter.name in OPTIONS and parameter.help == OPTIONS[parameter.name].help


def _usage(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return f"`{(parameter.metavar or parameter.name).upper()}`"
    flags = ", ".join(f"`{flag}`" for flag in [*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return flags
    value = parameter.metavar or parameter.name.upper()
    return ", ".join(f"`{parameter.opts[0]} {each}`" for each in value.split("|"))


def _options(commands: dict[str, Any]) -> Iterator[str]:
    yield OPTIONS_OPENING
    offered = {study: {each.name for each in commands[study].params} for study in STUDIES}
    offered["evaluator"] = {*StudyKeywords.__annotations__, "tol"}
    rows = []
    for name in (name for _, names in GROUPS.values() for name in names):
        option = OPTIONS[name]
        takes = (name in names and study not in option.refused_by for study, names in offered.items())
        rows.append([f"`{option.flag}`", *("✓" if taken else "–" for taken in takes)])
    yield _table(["Option", *offered], rows)

    flags = {each.name: each for each in commands["batch"].params}
    for title, (opening, names) in GROUPS.items():
        yield f"## {title}"
        yield opening
        yield _table(["Option", "Meaning"], ([_usage(flags[name]), _meaning(name)] for name in names))

    yield "## What is refused, and why"
    yield _table(["Option", "Refused with", "Reason"], _refusals())


def _meaning(name: str) -> str:
    text = _prose(OPTIONS[name].help)
    if needs := OPTIONS[name].needs:
        text += f" It needs {' or '.join(f'`{OPTIONS[each].flag}`' for each in needs)}."
    return text


def _refusals() -> Iterator[list[str]]:
    for option in OPTIONS.values():
        by_reason: dict[str, list[str]] = {}
        for study, reason in option.refused_by.items():
            by_reason.setdefault(reason, []).append(study if " " in study else f"`{study}`")
        for other, reason in option.excludes.items():
            but = f", but for `{','.join(option.allows[other])}`" if other in option.allows else ""
            by_reason.setdefault(reason, []).append(f"`{OPTIONS[other].flag}`{but}")
        for reason, others in by_reason.items():
            yield [f"`{option.flag}`", ", ".join(others), _prose(reason[0].upper() + reason[1:])]


def _results() -> Iterator[str]:
    yield RESULTS_OPENING
    for title, places in RESULTS.items():
        yield f"## {title}"
        for place in places:
            opening, keys = _docstring(place).split("\n\nKeys:\n")
            yield opening
            entries = (entry.split(":", 1) for entry in re.split(r"\n(?= {4}\w)", keys))
            rows = (
                [re.sub(r"\w+", r"`\g<0>`", names.strip()), " ".join(text.split())] for names, text in entries
            )
            yield _table(["Key", "Meaning"], rows)


def _docstring(place: str) -> str:
    file, name = place.split(":")
    module = ast.parse((PACKAGE / f"{file}.py").read_text(encoding="utf-8"))
    definitions: dict[str, Any] = {getattr(each, "name", ""): each for each in module.body} | {"": module}
    return ast.get_docstring(definitions[name]) or ""


def _budgets() -> Iterator[str]:
    yield BUDGETS_OPENING
    rows = []
    for file in sorted(each.relative_to(PACKAGE).as_posix() for each in PACKAGE.rglob("*.py")):
        for comment, name, value in BUDGET.findall((PACKAGE / file).read_text(encoding="utf-8")):
            figures = " and ".join(f"{float(each):,.0f}" for each in value.split(","))
            rows.append([f"`{name}`", figures, " ".join(comment.replace("#:", "").split())])
    yield _table(["Name", "Figure", "What it bounds"], rows)


def _prose(text: str) -> str:
    """Help text on one line, with its flags and quoted commands as code."""
    text = re.sub(r"'(orpf [^']*)'", r"`\1`", " ".join(text.split()))
    return re.sub(r"(?<![\w`-])--[a-z][a-z-]*", r"`\g<0>`", text)


def _table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    # A bar would end the cell on a forge, and its escape would show on the site.
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", " or ") for cell in line) + " |" for line in lines)


if __name__ == "__main__":
    for page, content in pages().items():
        (DOCS / page).write_text(content, encoding="utf-8")
