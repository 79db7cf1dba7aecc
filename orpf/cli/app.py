"""The program: its commands, and how errors become exit statuses."""

import _thread
import errno
import gc
import os
import pkgutil
import signal
import sys
import time
from collections import Counter
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any, NoReturn

import typer

from orpf._version import __version__
from orpf.api.showing import showing_status
from orpf.cli import commands
from orpf.cli.help import GROUPED, GroupedCommands, GroupedFlags
from orpf.cli.printing import print_line, print_notes
from orpf.errors import InputError

_REPEATABLE = ("--set", "--methods", "--vary", "--columns", "--against", "--cap", "--limits")
_INTERRUPTED, _BROKEN_PIPE = 130, 141  # as a shell reports them
_SECONDS_TO_CONCLUDE, _SECONDS_TO_CLEAN_UP = 3.0, 2.0  # after Ctrl-C
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # imports make many objects and no garbage
_was_interrupted = False


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"orpf {__version__}")
        raise typer.Exit


def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Optimal reactive power flow: the generator voltages, taps and shunts that minimise losses.

    Exit status: 0 solved; 1 infeasible or not converged; 2 bad usage or input.

    Example: orpf solve ieee118 --alpha 0.5
    """
    if context.invoked_subcommand is None:
        print(context.get_help(), file=sys.stderr)
        raise typer.Exit(2)


def build_app(first_word: str = "") -> typer.Typer:
    """Build the program, with only the command that `first_word` names if any, as each takes time."""
    app = typer.Typer(
        cls=GroupedCommands,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    app.callback(invoke_without_command=True)(_root)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [first_word] if first_word in names else names:
        command = import_module(f"{commands.__name__}.{name}").command
        app.command(name, cls=GroupedFlags if name in GROUPED else None)(command)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit status."""
    flags = Counter(text.partition("=")[0] for text in arguments if text.startswith("--"))
    print_notes(
        f"{flag} is given {times} times, and only the last counts"
        for flag, times in flags.items()
        if times > 1 and flag not in _REPEATABLE
    )
    try:
        status = _invoke(list(arguments))
        sys.stdout.flush()
        return status
    except InputError as error:
        message = str(error)
    except typer.TyperException as error:
        message = error.format_message() if hasattr(error, "format_message") else str(error)
    except KeyboardInterrupt:
        return _interrupted()
    except SystemExit as error:  # its status must not pass for ours
        message = f"code in a file of yours ended the run with {error!r}"
    except MemoryError:
        message = "out of memory"
    except BrokenPipeError:
        raise
    except OSError as error:
        if sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename:
            raise BrokenPipeError from error  # this is how Windows reports a write to a closed pipe
        message = f"{error.filename or 'cannot write the output'}: {error.strerror or error}"
    return _failed(message)


def _invoke(arguments: list[str]) -> int:
    """Run a command and return its status. Typer's own `main` would swallow Ctrl-C and a broken pipe."""
    program = typer.main.get_command(build_app(arguments[0] if arguments else ""))
    try:
        with showing_status(), program.make_context("orpf", arguments) as context:
            return program.invoke(context) or 0
    except typer.Exit as ended:
        return ended.exit_code


def _failed(message: str) -> int:
    if _was_interrupted:  # a library that is interrupted as it loads or compiles may raise anything
        return _interrupted()
    print_line(f"error: {message}")
    return 2


def _interrupted() -> int:
    print_line("interrupted")
    return _INTERRUPTED


def _on_ctrl_c(*_: Any) -> NoReturn:
    """Raise `KeyboardInterrupt` as Python does, and see to it that the program ends soon and quietly."""
    global _was_interrupted
    if not _was_interrupted:
        _was_interrupted = True
        sys.excepthook, sys.unraisablehook = lambda *_: None, lambda _: None
        _thread.start_new_thread(_hurry, ())  # `threading` takes locks, which a handler must not
    raise KeyboardInterrupt


def _hurry() -> NoReturn:
    """End a run that outlasts Ctrl-C: a library may swallow it, and concluding may need more kernels."""
    time.sleep(_SECONDS_TO_CONCLUDE)
    _thread.interrupt_main()
    time.sleep(_SECONDS_TO_CLEAN_UP)
    os._exit(_interrupted())


def _choose_encoding(stream: Any) -> None:
    """Give a file or a pipe UTF-8, as --out writes, and not the code page that Windows would give it."""
    if hasattr(stream, "reconfigure"):
        encoding = stream.encoding if stream.isatty() else "utf-8"
        stream.reconfigure(encoding=encoding, errors="backslashreplace")  # an old terminal must not fail on α


def main() -> NoReturn:
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a job in the background ignores it
        signal.signal(signal.SIGINT, _on_ctrl_c)
    # The matrices here are too small for threads to help, and starting them slows every command.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    if sys.stdout is None:
        print_line("error: cannot write the output: stdout is closed")
        sys.exit(2)
    for stream in (sys.stdout, sys.stderr):
        _choose_encoding(stream)
    try:
        status = run(sys.argv[1:])
    except BrokenPipeError:  # the reader has left, as `head` does
        status = _BROKEN_PIPE
    except Exception as error:  # Python's own status would be 1, which means "no answer"
        if os.environ.get("ORPF_TRACEBACK"):
            raise
        status = _failed(f"unexpected {error!r}; set ORPF_TRACEBACK=1 to see where")
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except (OSError, AttributeError):  # or Python would try again as it exits, and say so
            if stream:
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()  # or Python would search all that was imported for garbage as it exits
    sys.exit(status)
