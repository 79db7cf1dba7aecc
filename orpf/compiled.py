"""The `kernel` decorator: numba, with a cache that is quick to load and safe to lose.

numba's own cache raises on a damaged file or a read-only install, and loads the whole compiler (and
SciPy) before it reads anything, which would double the time of a short command. Ours needs numba's
private interfaces; if a release lacks them, numba's own cache takes over, with a warning.

With either cache, compiling and loading stay off the clock. An entry's key holds all that the machine code
depends on: the files of the kernel and of what it calls, the values of the constants that they read, and the
fields of the named tuples in their annotations. So a kernel may import a constant from anywhere.

A kernel may allocate nothing, which makes it quicker to compile. On a grid of a hundred buses, a NumPy call
costs more than its arithmetic, and a kernel's call costs less than NumPy's. So the passes of a step over its
vectors are kernels too, and set-up code skips a feature that the grid does not use. The decisions of a step
stay in Python, where one copy of them serves both back ends.
"""

import gc
import hashlib
import inspect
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
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
import numpy.ma  # numba would import it in the first call of a kernel, on the clock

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
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}  # the key has versions for these
_preparing_seconds = 0.0


def clock() -> float:
    """Return the seconds on a clock that stands still while a kernel is loaded or compiled.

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
                if gc.get_count()[0] > gc.get_threshold()[0]:  # or the search that is due would be timed
                    gc.collect(1)
            _preparing_seconds += clock() - began

    return timed


@cache
def _warn_once(message: str) -> None:
    logging.getLogger("orpf").warning(message)


@cache
def _file_digest(path: str) -> bytes:
    with suppress(OSError):
        return hashlib.sha256(Path(path).read_bytes()).digest()
    return b""  # an install with no sources changes only with its version


def _names_in(code: CodeType) -> list[str]:
    """Return the globals and attributes that this code, or a function defined in it, refers to."""
    nested = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in nested for name in _names_in(each))]


def _ingredients(value: Any, names: list[str], seen: set[Any]) -> Iterator[object]:
    """Yield all that compiling freezes of `value`, when code that refers to `names` uses it.

    Constants count by their values, so it does not matter where they come from or how they are imported.
    """
    value = inspect.unwrap(value) if callable(value) else value  # the function of a kernel or an intrinsic
    parts: list[Any] = []
    if isinstance(value, FunctionType | ModuleType | type):
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__
        visit = (value, *names) if isinstance(value, ModuleType) else value
        yield home, value.__name__
        if visit in seen or home.partition(".")[0] in _LIBRARIES:
            return
        seen.add(visit)
    if isinstance(value, FunctionType):
        yield _file_digest(value.__code__.co_filename)
        names = _names_in(value.__code__)
        parts = [value.__globals__[name] for name in names if name in value.__globals__]
        parts += [value.__defaults__, *(cell.cell_contents for cell in value.__closure__ or ())]
        parts += [each for each in value.__annotations__.values() if isinstance(each, type)]
    elif isinstance(value, ModuleType):
        parts = [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(value, type) and issubclass(value, tuple):  # kernels find a field by its position
        yield getattr(value, "_fields", ())
        parts = [each for each in value.__annotations__.values() if isinstance(each, type)]
    elif isinstance(value, type):
        parts = [each for name, each in vars(value).items() if name == "__init__" or name[0] != "_"]
    elif isinstance(value, tuple):
        parts = [type(value), len(value), *value]
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype, value.shape, value.tobytes()
    else:
        yield re.sub(r" at 0x\w+", "", repr(value))
    for part in parts:
        yield from _ingredients(part, names, seen)


def _key(function: Callable[..., Any], *more: object) -> str:
    """Return a digest of `more` and of all that decides a kernel's machine code, its callees included."""
    versions = (__version__, numba.__version__, np.__version__, sys.version)
    text = repr((list(_ingredients(function, [], set())), _OPTIONS, versions, more))
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class _Helper:
    """A second process, started at the first miss, that compiles one package's kernels into the cache."""

    def __init__(self, package: str) -> None:
        self._package = package
        self.process: Any = None

    def made(self, module: str) -> bool:
        """Wait for the helper if it compiles this module, and say if it succeeded; else just start it."""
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
    """At the first miss of the cache, run `package` in a second process, which must compile its kernels."""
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
    """One checksummed file per kernel, signature and machine, in the place of numba's cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def _path(self, signature: Any, codegen: Any) -> Path:
        name = f"{self.function.__name__}-{_key(self.function, str(signature), codegen.magic_tuple())}.bin"
        return cache_folder() / "kernels" / name

    def load_overload(self, signature: Any, context: Any) -> Any:
        found = self._load(signature, context)
        if found is None and _helper and _helper.made(self.function.__module__):
            found = self._load(signature, context)
        if found is None:
            _warn_once("Compiling kernels; later runs reuse them.")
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


def _use_numbas_cache(dispatcher: Any) -> None:
    """Turn numba's own cache on at the kernel's first use, when all that it refers to is defined."""
    function, compile_signature = dispatcher.py_func, dispatcher.compile

    def compile_cached(signature: Any) -> Any:
        _warn_once(f"Every start is slower, as orpf's cache does not work with numba {numba.__version__}.")
        # numba looks at the kernel's own file only, but it names its entries after the function.
        function.__qualname__ = f"{function.__name__}_{_key(function)}"
        with suppress(RuntimeError):  # it has nowhere to write
            dispatcher.enable_caching()
        return compile_signature(signature)

    dispatcher.compile = compile_cached


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It may allocate nothing. Division by zero gives inf or NaN.

    Other threads run while it does.
    """
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)
    if _HAS_INTERNALS and hasattr(dispatcher, "_cache"):
        dispatcher._cache = _KernelCache(function)
    else:
        _use_numbas_cache(dispatcher)
    dispatcher.compile = _off_the_clock(dispatcher.compile)  # it loads from either cache, too
    if hasattr(dispatcher, "_compile_for_args"):  # its caller, which first searches for numba's extensions
        dispatcher._compile_for_args = _off_the_clock(dispatcher._compile_for_args)
    return cast(Function, dispatcher)


def inner_kernel(function: Function) -> Function:
    """Compile `function` as a part of the kernels that call it. Python cannot call it."""
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS))
