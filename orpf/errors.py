"""The one exception that users are meant to see."""

import reprlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

_SHORT = reprlib.Repr()
_SHORT.maxlevel, _SHORT.maxstring, _SHORT.maxother = 3, 80, 80


class InputError(ValueError):
    """Bad usage or bad data. The message names the file, the element and the cause."""


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` and a colon before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def shown(value: Any) -> str:
    """Return a user's value for a message: short, however long or deep it is."""
    try:
        return _SHORT.repr(value)
    except ValueError:
        return "a very long number"


def nearest(name: Any, valid: Iterable[str], cutoff: float = 0.6) -> str:
    """Return a sentence that suggests the valid name most like `name`, or "" if none is near."""
    names = {each.lower(): each for each in valid}
    found = get_close_matches(name.lower() if isinstance(name, str) else shown(name), names, 1, cutoff)
    return f" Did you mean {names[found[0]]!r}?" if found else ""


def unknown(kind: str, name: Any, valid: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `valid`: it suggests the nearest and lists them all."""
    names = list(valid)
    return InputError(
        f"unknown {kind} {shown(name)}.{nearest(name, names)} Valid: {', '.join(names) or 'none'}."
    )


def install_advice(package: str, extra: str) -> str:
    """Return the command that installs a package, in the double quotes that every shell understands.

    It names the package, since orpf may have come from a wheel or a URL that pip cannot find by name.
    """
    return f"run: python -m pip install \"{package}\" (orpf's '{extra}' extra)"


def import_casadi(lacking: str) -> Any:
    """Return CasADi, or raise an error that begins with `lacking` and says how to install it."""
    try:
        import casadi
    except ImportError:
        raise InputError(f"{lacking}; {install_advice('casadi>=3.7', 'casadi')}") from None
    return casadi
