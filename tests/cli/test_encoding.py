"""What the program prints, where Python would choose a Windows code page."""

import io
import sys

import pytest

from orpf.cli.app import main


@pytest.mark.parametrize(("is_terminal", "alpha"), [(False, "α".encode()), (True, rb"\u03b1")])
def test_redirected_output_is_utf_8_and_an_old_terminal_does_not_fail(is_terminal, alpha, monkeypatch):
    class Target(io.BytesIO):
        def isatty(self):
            return is_terminal

    target = Target()
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(target, "cp1252"))
    monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(Target(), "cp1252"))
    monkeypatch.setattr(
        sys, "argv", ["orpf", "sweep", "ieee14", "--vary", "alpha=0.5", "--format", "markdown"]
    )
    with pytest.raises(SystemExit) as stopped:
        main()
    assert stopped.value.code == 0 and alpha in target.getvalue()
