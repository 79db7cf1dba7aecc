"""A program that reads version 1 of the JSON keeps working: no key goes or changes its type."""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
COMMANDS = {
    "solve": "solve cases/valley.m --taps discrete --shunts discrete --json",
    "infeasible": "solve cases/weak_feeder.m --json",
    "certify": "certify cases/valley.m --json",
    "sweep": "sweep cases/valley.m --alphas 0,1 --format json",
    "compare": "compare cases/valley.m --methods pdir --format json",
    "textbook": "textbook p1 --format json",
}


def shape(value, path=""):
    if isinstance(value, dict):
        return {pair for key, item in value.items() for pair in shape(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {(path, list)} | {pair for item in value for pair in shape(item, f"{path}[]")}
    return {(path, type(value))}


@pytest.mark.parametrize("name", COMMANDS)
def test_every_key_of_version_1_is_still_printed(name, orpf_command, monkeypatch):
    monkeypatch.chdir(ROOT)
    sample = json.loads((Path(__file__).parent / "samples" / f"{name}_v1.json").read_text(encoding="utf-8"))
    printed = json.loads(orpf_command(*COMMANDS[name].split())[1])
    assert sample["format_version"] == 1
    assert shape(sample) - shape(printed) == set()
