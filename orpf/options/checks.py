"""Reading values as the table says, and refusing what it rules out."""

from collections.abc import Callable, Mapping
from math import inf
from typing import Any

from orpf.errors import InputError
from orpf.options.entry import Option
from orpf.options.table import OPTIONS, STUDY_OPTIONS


def read_values(given: Mapping[str, Any], spell: Callable[[str], str] = str) -> dict[str, Any]:
    """Return the options that are not None, each checked. `spell` gives a name as its user wrote it."""
    options = {}
    for name, value in given.items():
        if value is not None:
            read = OPTIONS[name].read
            options[name] = read(spell(name), value) if read else value
    if options.get("vmin", 0) > options.get("vmax", inf):
        raise InputError(f"{spell('vmin')} {options['vmin']:g} is above {spell('vmax')} {options['vmax']:g}")
    return options


def refuse_combinations(job: str, values: Mapping[str, Any]) -> None:
    """Refuse an option that this job cannot take, that lacks one that it needs, or that excludes another."""
    in_force = [name for name, value in values.items() if _is_in_force(name, value)]
    for name in in_force:
        option = OPTIONS[name]
        if job in option.refused_by:
            raise InputError(f"{job} cannot be combined with {option.flag}: {option.refused_by[job]}")
        for other, reason in option.excludes.items():
            if other in in_force and not (other in option.allows and values[other] == option.allows[other]):
                raise InputError(f"{option.flag} cannot be combined with {OPTIONS[other].flag}: {reason}")
        if option.needs and not set(option.needs).intersection(in_force):
            raise InputError(
                f"{option.flag} goes with {' or '.join(OPTIONS[each].flag for each in option.needs)}"
            )


def studies_of(values: Mapping[str, Any]) -> dict[str, Option]:
    """Return the further studies that these values ask for, each once, by the name of its folder."""
    asked = (option for name, option in STUDY_OPTIONS.items() if _is_in_force(name, values.get(name)))
    return {option.study: option for option in asked}


def _is_in_force(name: str, value: Any) -> bool:
    default = OPTIONS[name].default
    return value is not None and (default is None or value != default)
