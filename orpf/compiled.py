"""The `kernel` decorator: numba, with a cache that is quick to load and safe to lose.

numba's own cache raises on a damaged file or a read-only install, and loads the whole compiler (and
SciPy) before it reads anything, which would double the time of a short command. Ours needs numba's
private interfaces; if a release lacks them, numba's own cache takes over.
"""

import gc
import hashlib
import logging
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from time import perf_counter
from typing import Any, TypeVar, cast

import numba
import numpy.ma  # noqa: F401 (numba would import it in the first call of a kernel, on the clock)

from orpf._version import __version__
from orpf.files import atomic, cache_folder

try:
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys
    from numba.core.serialize import dumps

    _HAS_INTERNALS = all(hasattr(CompileResult, name) for name in ("_rebuild", "_reduce"))
except ImportError:
    _HAS_INTERNALS = False

Function = TypeVar("Function", bound=Callable[..., Any])

_DIGEST_BYTES = 32
# Counting references to arrays would take a third of the compiling.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "nogil": True}
_preparing_seconds = 0.0


def clock() -> float:
    """Seconds, on a clock that stands still while a kernel is loaded or compiled.

    That happens once in a process, and is no part of a method's time or of its time limit.
    """
    return perf_counter() - _preparing_seconds


def _off_the_clock(prepare: Callable[..., Any]) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        global _preparing_seconds
        began, collecting = clock(), gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, and searching them takes a fifth of its time
        try:
            return prepare(*arguments)
        finally:
            if collecting:
                gc.enable()
            _preparing_seconds += clock() - began

    return timed


@cache
def _announce() -> None:
    logging.getLogger("orpf").warning("Compiling kernels; later runs reuse them.")


@cache
def _source_digest(folder: Path) -> str:
    """Kernels inline those that they call, so a change to any file of kernels in a folder outdates all."""
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    kernels = (text for text in sources if re.search(rb"@(kernel|inner_kernel|intrinsic)", text))
    return hashlib.sha256(b"".join(kernels)).hexdigest()


def _folders(function: Callable[..., Any]) -> set[Path]:
    """Those of this kernel, of the kernels that its module knows, of those that theirs know, and so on."""
    files, waiting = {function.__code__.co_filename}, [function]
    while waiting:
        for each in waiting.pop().__globals__.values():
            called = getattr(each, "py_func", None)
            if called and called.__code__.co_filename not in files:
                files.add(called.__code__.co_filename)
                waiting.append(called)
    return {Path(name).parent for name in files}


class _Helper:
    """A second process, started at the first miss, that compiles one package's kernels into the cache."""

    def __init__(self, package: str) -> None:
        self._package = package
        self.process: Any = None

    def made(self, module: str) -> bool:
        """True once it has finished, if this module is one of its package."""
        if module.startswith(self._package):
            return self.process is not None and self.process.wait() == 0
        if self.process is None and (os.cpu_count() or 1) > 1:
            import subprocess

            with suppress(OSError):
                command, quiet = [sys.executable, "-P", "-m", self._package], subprocess.DEVNULL
                self.process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        return False


_helper: _Helper | None = None


@contextmanager
def compiling_ahead(package: str) -> Iterator[None]:
    """For a job that will need this package's kernels last. Running the package must compile them."""
    global _helper
    own = _helper = _Helper(package)
    try:
        yield
    finally:
        _helper = None
        if own.process:
            own.process.terminate()
            own.process.wait()


class _KernelCache:
    """One checksummed file per kernel, signature, source text and machine."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        source = sorted(map(_source_digest, _folders(self.function)))
        versions = (__version__, numba.__version__, sys.version)
        key = repr((self.function.__module__, source, str(signature), versions, codegen.magic_tuple()))
        name = f"{self.function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.bin"
        return cache_folder() / "kernels" / name

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = self._load(signature, context)
        if found is None and _helper and _helper.made(self.function.__module__):
            found = self._load(signature, context)
        if found is None:
            _announce()
            context.refresh()
        return found

    def _load(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):  # whatever is wrong with the file, compiling again mends it
            stored = self._path(signature, context.codegen()).read_bytes()
            digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if hashlib.sha256(payload).digest() == digest:
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception), atomic(self._path(signature, result.codegen)) as scratch:
            payload = dumps(result._reduce())
            scratch.write_bytes(hashlib.sha256(payload).digest() + payload)


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It may allocate nothing. Division by zero gives inf or NaN.

    Other threads run while it does.
    """
    if numba.config.DISABLE_JIT:
        return function
    if _HAS_INTERNALS:
        dispatcher = numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)
        if hasattr(dispatcher, "_cache") and hasattr(dispatcher, "_compile_for_args"):
            dispatcher._cache = _KernelCache(function)
            dispatcher._compile_for_args = _off_the_clock(dispatcher._compile_for_args)
            return cast(Function, dispatcher)
    try:
        return cast(Function, numba.njit(function, cache=True, **_OPTIONS))
    except RuntimeError:  # it has nowhere to write
        return cast(Function, numba.njit(function, **_OPTIONS))


def inner_kernel(function: Function) -> Function:
    """One that only kernels call. It is compiled with them, and needs no way in from Python."""
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS))
