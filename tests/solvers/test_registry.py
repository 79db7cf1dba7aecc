import pickle
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pytest

import orpf
from orpf.solvers.catalogue.presets import shipped_presets
from orpf.solvers.catalogue.registry import METHODS, built_in, find_method

SAMPLE = Path(__file__).parent / "samples" / "preset_v1.toml"
OWN = """
from __future__ import annotations
from dataclasses import dataclass
import orpf

@dataclass(frozen=True)
class Mine(orpf.Method):
    name = "mine"
    rounds: int = 1
    def start(self, run): ...
    def step(self, run, state): ...
"""


@dataclass(frozen=True)
class Typed(orpf.Method):
    name = "typed"
    size: float = 1.0
    rounds: int = 1
    loud: bool = False
    word: str = "a"
    side: Literal["left", "right"] = "left"
    cap: float | None = 2.0

    def start(self, run): ...

    def step(self, run, state): ...


@pytest.mark.parametrize("name", METHODS)
def test_each_name_leads_to_the_method_of_that_name(name):
    assert built_in(name).name == name


def test_aliases():
    assert [find_method(alias).name for alias in ("al", "mbf")] == [
        "augmented-lagrangian",
        "modified-barrier",
    ]


@pytest.mark.parametrize(
    ("name", "given", "expected"),
    [
        ("size", "1e-3", 1e-3),
        ("size", 2, 2.0),
        ("rounds", "1e3", 1000),
        ("loud", "True", True),
        ("loud", "false", False),
        ("word", "12", "12"),
        ("side", "right", "right"),
        ("cap", "none", None),
        ("cap", "3", 3.0),
    ],
)
def test_values_are_read_by_their_annotation(name, given, expected):
    value = getattr(find_method(Typed, {name: given}), name)
    assert value == expected and type(value) is type(expected)


@pytest.mark.parametrize(
    ("name", "given", "words"),
    [
        ("size", "big", "must be a number"),
        ("size", "nan", "must be a number"),
        ("size", True, "must be a number"),
        ("size", [1], "must be a number"),
        ("rounds", "1.5", "whole number"),
        ("rounds", "inf", "whole number"),
        ("loud", "1", "true or false"),
        ("word", 3, "must be text"),
        ("side", "up", "Valid: left, right"),
        ("sise", "1", "Did you mean 'size'. Valid: size, rounds, loud, word, side, cap"),
    ],
)
def test_bad_parameters(name, given, words):
    with pytest.raises(orpf.InputError, match=words):
        find_method(Typed(), {name: given})


def test_an_unknown_method_lists_methods_and_presets():
    with pytest.raises(orpf.InputError, match=r"Did you mean 'barrier'.*pdir.*al-growing"):
        find_method("barier")


def test_a_version_1_preset_with_a_parameter_on_top():
    method = find_method(SAMPLE, {"beta": "7"})
    assert (method.name, method.psi, method.c, method.beta) == ("modified-barrier", "inverse", 100.0, 7.0)


def test_shipped_presets_work_by_name_from_any_folder_and_by_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = sorted((Path(__file__).parents[2] / "solvers").glob("*.toml"))
    assert {file.stem for file in files} == set(shipped_presets()) >= {"al-growing", "mbf-fixed"}
    assert not set(shipped_presets()) & set(METHODS)
    for file in files:
        assert find_method(file.stem) == find_method(str(file))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (b"method = ", "not valid TOML"),
        (b"\xff\xfe", "not valid TOML"),
        (b'method = "al"', "format_version = 1 is missing"),
        (b"format_version = 1", "method = .* is missing"),
        (b'format_version = 2\nmethod = "al"\nnew = 1', "reads version 1"),
        (b'format_version = 1\nmethod = "al"\nrho = 1', "unknown key 'rho'.*parameters"),
        (b"format_version = 1\nmethod = 3", "method must be text"),
        (b'format_version = 1\nmethod = "al"\nparameters = 3', "must be a table"),
        (b'format_version = 1\nmethod = "mine.py"', "unknown method.*Valid: pdir"),
        (b'format_version = 1\nmethod = "al"\n[parameters]\nro = 1', "Did you mean 'rho'"),
        (b'format_version = 1\nmethod = "al"\n[parameters]\nrho = -1', "rho"),
    ],
)
def test_malformed_presets(tmp_path, text, words):
    (tmp_path / "bad.toml").write_bytes(text)
    with pytest.raises(orpf.InputError, match=rf"bad\.toml: .*{words}"):
        find_method(tmp_path / "bad.toml")


@pytest.mark.parametrize("name", ["absent.toml", "absent.py", "absent_module:Mine"])
def test_missing_sources_are_named(name):
    with pytest.raises(orpf.InputError, match=r"^absent"):
        find_method(name)


def test_an_own_method_from_a_file_or_a_module(tmp_path, monkeypatch):
    (tmp_path / "own_method.py").write_text(OWN)
    monkeypatch.syspath_prepend(tmp_path)
    for reference in (f"{tmp_path}/own_method.py", f"{tmp_path}/own_method.py:Mine", "own_method:Mine"):
        method = find_method(reference, {"rounds": "4"})
        assert (method.name, method.rounds) == ("mine", 4)


def test_a_method_from_a_file_reaches_another_process(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    sent = pickle.dumps(find_method(tmp_path / "own.py", {"rounds": 4}))
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer))"
    received = subprocess.run([sys.executable, "-c", code], input=sent, capture_output=True, check=True)
    assert received.stdout.strip() == b"Mine(rounds=4)"


@pytest.mark.parametrize(
    ("text", "suffix", "words"),
    [
        ("x = 1", "", "defines no subclass"),
        ("def f(:", "", "SyntaxError"),
        ("\n1 / 0", "", r"ZeroDivisionError.*own\.py, line 2"),
        (OWN, ":Mina", "Valid: Mine"),
        (OWN + "class Other(Mine): ...", "", r"own\.py:Mine, .*own\.py:Other"),
        (OWN.replace("def step", "def stop"), "", "must define step"),
        (OWN.replace('name = "mine"', ""), "", "needs a name"),
        (OWN.replace("int = 1", "int"), "", "needs a default"),
    ],
)
def test_faulty_own_methods(tmp_path, text, suffix, words):
    (tmp_path / "own.py").write_text(text)
    with pytest.raises(orpf.InputError, match=words):
        find_method(f"{tmp_path}/own.py{suffix}")
