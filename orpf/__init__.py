"""Optimal reactive power flow. The names in `__all__` are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from orpf._version import __version__
from orpf.errors import InputError

if TYPE_CHECKING:
    from orpf.studies.results.solve import Result
    from orpf.studies.solve import solve

__all__ = ["InputError", "Result", "__version__", "solve"]

# Imported on first use, so that `orpf --help` need not wait for numba.
_HOMES = {
    "Result": "studies.results.solve",
    "solve": "studies.solve",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'orpf' has no attribute {name!r}")
    return getattr(import_module(f"orpf.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
