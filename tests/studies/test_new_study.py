"""A study that is added as docs/extending.md tells, in a copy of the package, reaches every output."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from textwrap import indent
from types import SimpleNamespace

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from report_pages import Page

import orpf

ROOT = Path(__file__).parents[2]
COMMANDS = {
    "terminal": "solve ieee14 --stress 1.2 --out solve.xlsx",
    "json": "solve ieee14 --stress 1.2 --json",
    "page": "report ieee14 --stress 1.2 --out solve.html",
    "plain": "solve ieee14",
    "late": "solve ieee14 --stress 50",
    "compare": "compare ieee14 --stress 1.2",
    "hold": "batch ieee14 --outages all --hold --stress 1.2 --out held",
}
PROGRAM = """
import contextlib, io, json, sys
from orpf.cli.app import run

printed = {}
for name, line in json.loads(sys.argv[1]).items():
    text, notes = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.redirect_stderr(notes):
        printed[name] = run(line.split()), text.getvalue(), notes.getvalue()
print(json.dumps(printed))
"""


def example(title):
    page = (ROOT / "docs" / "extending.md").read_text("utf-8")
    return re.search(rf'```python title="{title}"\n(.*?)```', page, re.DOTALL)[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    package = shutil.copytree(ROOT / "orpf", folder / "orpf", ignore=shutil.ignore_patterns("__pycache__"))
    (study := package / "studies" / "stress").mkdir()
    (study / "__init__.py").touch()
    (study / "stage.py").write_text(example("stage.py"), "utf-8")
    table = package / "options" / "table.py"
    entry = indent(example("option.py"), "    ")
    table.write_text(table.read_text("utf-8").replace("    q_range: ", f"{entry}    q_range: "), "utf-8")
    return folder


@pytest.fixture(scope="module")
def printed(folder):
    """The exit status, stdout and stderr of each command."""
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-c", PROGRAM, json.dumps(COMMANDS)]
    return json.loads(subprocess.check_output(command, cwd=folder, env=environment))


@pytest.fixture(scope="module")
def lowest():
    """By pandapower, at the optimum's set-points."""
    net = orpf.network("ieee14")
    orpf.solve(net, vmin=0.95, vmax=1.05, slack_q="free").apply(net)
    net.load.scaling = net.gen.scaling = 1.2
    pp.runpp(net)
    return net.res_bus.vm_pu.nsmallest(3)


def test_it_is_in_the_json(printed, lowest):
    found = json.loads(printed["json"][1])
    assert found["stress"]["lowest_vm_pu"] == pytest.approx(lowest.rename(str).to_dict(), abs=1e-5)
    assert found["study"]["stress"] == 1.2


def test_it_is_in_the_terminal_the_workbook_and_the_page(printed, folder, lowest):
    page = Page((folder / "solve.html").read_text("utf-8"))
    summary = pd.read_excel(folder / "solve.xlsx").set_index("Topic").loc["Stress"]
    assert "Stress" in page.headings and "Stress" not in printed["plain"][1]
    for text in (printed["terminal"][1], page.text, summary.Summary.iloc[0]):
        assert "buses fall lowest at 1.2 times the load" in text
    for bus, vm in lowest.items():
        assert f"bus {bus} {vm:.4f}" in " ".join(printed["terminal"][1].split())
        assert f"bus {bus} {vm:.4f}" in page.text
        assert summary.set_index("Summary").loc[f"bus {bus}"].iloc[0] == pytest.approx(vm, abs=1e-5)


def test_its_note_is_printed_and_other_jobs_refuse_it_by_name(printed):
    assert "no power flow at 50 times the load" in printed["late"][2]
    for job in ("compare", "hold"):
        assert printed[job][0] == 2 and "--stress" in printed[job][2] and job in printed[job][2]


def with_keys(monkeypatch, keys):
    """Solve with a study in the place of the Q range, whose finding has these JSON keys."""
    finding = SimpleNamespace(json_keys=lambda: keys, sections=lambda result: ())
    monkeypatch.setattr("orpf.studies.q_range.stage.stage", lambda answer, run: answer.with_finding(finding))
    return orpf.solve("ieee14", q_range=True)


def test_every_key_of_a_result_is_refused(monkeypatch):
    for key in orpf.solve("ieee14").to_dict().keys() - {"q_range", "q_range_mvar"}:
        with pytest.raises(orpf.InputError, match=f"the JSON key '{key}'"):
            with_keys(monkeypatch, {key: 1})


def test_a_finding_may_hold_arrays(monkeypatch):
    result = with_keys(monkeypatch, {"probe": {np.int64(3): np.array([1.0, np.nan]), "ok": np.True_}})
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["probe"] == {
        "3": [1.0, None],
        "ok": True,
    }
    studies = "security dispatch q_range q_range_mvar discrete curtailment saving_curve actions best_effort"
    assert {"probe", "losses_mw", *studies.split()} <= set(dir(result))
