import json
import pkgutil
import re
import shlex
import subprocess
import sys

import pytest
from typer.main import get_command

import orpf
from orpf.cli import commands
from orpf.cli.app import build_app
from orpf.solvers.catalogue.registry import METHODS

COMMANDS = [module.name for module in pkgutil.iter_modules(commands.__path__)]


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=str)
def test_every_help_has_an_example(orpf_command, command):
    status, out, _ = orpf_command(*command, "--help")
    assert status == 0 and "Example" in out
    assert " ".join(["orpf", *command]) in " ".join(out.split("Example")[1].split())


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("slove ieee14", "slove"),
        ("solve", "Missing argument"),
        ("solve ieee181", "ieee118"),
        ("solve ieee14 --alpha 1.5", "[0, 1]"),
        ("solve ieee14 --alpha nan", "alpha"),
        ("solve ieee14 --alpha half", "--alpha"),
        ("solve ieee14 --alpha 0 --set alpha=1", "twice"),
        ("solve ieee14 --method al --alpha 0", "Valid: rho"),
        ("solve ieee14 --method newton", "Valid: pdir"),
        ("solve ieee14 --psi cubic", "log-quadratic"),
        ("solve ieee14 --set alpha", "NAME=VALUE"),
        ("solve ieee14 --vmin 1.1 --vmax 0.9", "above"),
        ("solve ieee14 --vmin nan", "--vmin"),
        ("solve ieee14 --tol nan", "--tol"),
        ("solve ieee14 --time-limit nan", "--time-limit"),
        ("solve ieee14 --max-iterations -1", "--max-iterations"),
        ("solve ieee14 --tap-range 1.1", "LOW:HIGH"),
        ("solve ieee14 --tap-range nan:1", "LOW:HIGH"),
        ("solve ieee14 --taps 'lo\x1bose\n'", "continuous"),
        ("solve ieee14 --plot f.jpg", ".png"),
        ("solve ieee14 --plot f.png --figure pie", "voltages"),
        ("solve ieee14 --figure voltages", "--plot"),
        ("solve ieee14 --save grid.txt", ".json"),
        ("solve ieee14 --colour", "--colour"),
        ("sweep ieee14 --alphas 0:1", "FIRST:LAST:STEP"),
        ("sweep ieee14 --alphas 0:1:0", "FIRST:LAST:STEP"),
        ("sweep ieee14 --alphas 0:1:inf", "FIRST:LAST:STEP"),
        ("sweep ieee14 --alphas 0,2", "[0, 1]"),
        ("sweep ieee14 --alphas ''", "--alphas"),
        ("sweep ieee14 --set alpha=1", "--alphas"),
        ("sweep ieee14 --method al", "no α"),
        ("sweep ieee14 --published", "ieee118"),
        ("sweep ieee14 --format html", "latex"),
        ("compare ieee14 ieee31 --methods pdir", "ieee30"),
        ("compare ieee14 --methods pdir,newton", "Valid: pdir"),
        ("compare ieee14 --methods ,", "Valid: pdir"),
        ("compare ieee14 --methods pdir --set rho=1", "alpha"),
        ("compare ieee14 --methods pdir --set al.rho=1", "Valid: pdir"),
        ("compare ieee14 --methods pdir --vmin 1.2", "above"),
        ("compare ieee14 --methods pdir --repeats 0", "--repeats"),
        ("textbook p9", "polytope"),
        ("textbook --start middle", "infeasible"),
        ("textbook --classic --methods al", "--methods"),
        ("textbook --list --classic", "--list"),
        ("textbook point --plot f.png", "two variables"),
        ("methods --format html", "latex"),
    ],
)
def test_bad_usage_gets_one_line_and_status_2(orpf_command, tmp_path, monkeypatch, line, words):
    monkeypatch.chdir(tmp_path)
    status, out, err = orpf_command(*shlex.split(line))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("orpf: error: ") and words in err and "\x1b" not in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "keywords", [{"tol": "1e-6"}, {"vmin": "0.9"}, {"tap_range": "0.9:1.1"}, {"alpha": "x"}, {"v_min": 0.9}]
)
def test_bad_keywords_in_python(keywords):
    with pytest.raises(orpf.InputError, match=next(iter(keywords))):
        orpf.solve("ieee14", **keywords)


def test_methods_lists_every_method_with_defaults_that_set_accepts(orpf_command):
    rows = {row["name"]: row for row in json.loads(orpf_command("methods", "--format", "json")[1])["rows"]}
    assert list(rows)[: len(METHODS)] == list(METHODS) and all(row["description"] for row in rows.values())
    assert rows["al-fixed"]["preset_of"] == "augmented-lagrangian"
    assert rows["al-fixed"]["settings"] in orpf_command("methods")[1]
    for name, row in rows.items():
        settings = [f"--set={setting}" for setting in row["settings"].split(", ") if setting]
        out = orpf_command("textbook", "line", "--methods", name, *settings, "--format", "json")[1]
        assert json.loads(out)["rows"][0]["parameters"].items() >= row["parameters"].items()


def test_every_public_name_exists():
    assert all(hasattr(orpf, name) for name in orpf.__all__) and not hasattr(orpf, "absent")


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [("--help", ["numpy", "numba"]), ("solve ieee14", ["orpf.solvers.methods.augmented_lagrangian"])],
)
def test_nothing_slow_is_imported_needlessly(line, unwanted):
    orpf.solve("ieee14")  # fills the cache
    code = (
        f"import sys; from orpf.cli.app import run; run({line.split()}); print(*sys.modules, file=sys.stderr)"
    )
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stderr
    assert "orpf.cli.app" in modules.split()
    assert not {"pandapower", "pandas", "matplotlib", "casadi", "jinja2", *unwanted} & set(modules.split())


def test_the_help_leads_with_the_main_job_and_loses_nothing(orpf_command):
    commands, text = get_command(build_app()).commands, orpf_command("--help")[1]
    listed = re.findall(r"^  ([a-z]+)  ", text, re.MULTILINE)
    assert listed[0] == "solve" and sorted(listed) == sorted(commands)
    text = orpf_command("solve", "--help")[1]
    flags = [each.opts[0] for each in commands["solve"].params[1:] if not each.hidden]
    assert sorted(re.findall(r"^  (?:-v, )?(--[a-z-]+)", text, re.MULTILINE)) == sorted(flags)
    assert text.index("  --taps ") < text.index("The grid and its limits:") < text.index("  --slack-q ")
