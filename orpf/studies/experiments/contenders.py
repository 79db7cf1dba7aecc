"""The methods of a comparison, each under the label that its rows carry."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from orpf.errors import InputError, shown, unknown
from orpf.solvers.catalogue.parameters import parameters_of, with_parameters
from orpf.solvers.catalogue.presets import shipped_presets
from orpf.solvers.catalogue.registry import METHODS, MethodLike, find_method, full_name
from orpf.solvers.driver import Method
from orpf.solvers.methods.ipopt import is_installed
from orpf.studies.referee.searches import Search, baseline_name, find_search


def contenders(
    names: Sequence[MethodLike] | None, parameters: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """By default every built-in method that can run here. A name may also be a search's.

    A parameter goes to each method that has it or, written as `label.name`, to that one alone.
    """
    if names is None:
        names = [name for name in METHODS if name != "ipopt" or is_installed()]
    if not names:
        raise InputError(f"--methods names no method. Valid: {', '.join(METHODS)}.")
    names = list(dict.fromkeys(full_name(name) if isinstance(name, str) else name for name in names))
    found: list[Any] = [find_search(name) or find_method(name) for name in names]
    labels = [_label(str(name), method) for name, method in zip(names, found, strict=True)]
    typed = [_as_typed(name, labels[k], k, names) for k, name in enumerate(names)]
    methods = dict(zip(told_apart(labels, typed), found, strict=True))
    shares = _share_out(parameters or {}, methods)
    return {
        label: method.with_parameters(shares[label])
        if isinstance(method, Search)
        else with_parameters(method, shares[label])
        for label, method in methods.items()
    }


def told_apart(labels: Sequence[str], typed: Sequence[str]) -> list[str]:
    """Where two labels are the same, what the user typed stands in for them."""
    return [label if labels.count(label) == 1 else text for label, text in zip(labels, typed, strict=True)]


def _label(name: str, method: Method) -> str:
    is_preset = name.lower().endswith(".toml") or name in shipped_presets()
    return Path(name).stem if is_preset else method.name


def _as_typed(name: Any, label: str, place: int, names: Sequence[Any]) -> str:
    """A `functools.partial` goes by its keywords, unless another has the same."""
    if isinstance(name, str | Path):
        return str(name)
    keywords = [_keywords(each) for each in names]
    if keywords[place] and keywords.count(keywords[place]) == 1:
        return f"{label} {keywords[place]}"
    return f"{label} {place + 1}"


def _keywords(name: Any) -> str:
    keywords = name.keywords if isinstance(name, partial) else {}
    return " ".join(f"{key}={shown(value)}" for key, value in keywords.items())


def _parameters(method: Method | Search) -> dict[str, Any]:
    return method.parameters if isinstance(method, Search) else parameters_of(method)


def _share_out(parameters: Mapping[str, Any], methods: Mapping[str, Method]) -> dict[str, dict[str, Any]]:
    shares: dict[str, dict[str, Any]] = {label: {} for label in methods}
    for key in sorted(parameters, key=lambda key: "." in key):  # the particular overrides the general
        owner, _, name = key.rpartition(".")
        owner = owner if owner in methods else baseline_name(owner) or full_name(owner)
        if owner and owner not in methods:
            raise unknown("method in --set", owner, methods)
        takers = [owner] if owner else [label for label in methods if name in _parameters(methods[label])]
        if not takers:
            valid = {known for method in methods.values() for known in _parameters(method)}
            raise unknown("parameter", name, sorted(valid))
        for label in takers:
            shares[label][name] = parameters[key]
    return shares
