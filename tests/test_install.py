"""The main job from an installed copy, outside the checkout. The dependencies are this environment's."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def wheel(scratch):
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", scratch, ROOT], check=True)
    return str(next(scratch.glob("orpf-*.whl")))


def git_url(scratch):
    """A new repository of the working tree, so that changes count before they are committed."""
    for name in ("orpf", "solvers", "cases", "pyproject.toml", "README.md", ".gitignore"):
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, scratch / name)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for command in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "test"]):
        subprocess.run(["git", *command], cwd=scratch, check=True)
    return f"git+{scratch.as_uri()}"


@pytest.mark.parametrize("origin", [wheel, git_url])
def test_an_installed_copy_runs_the_main_job(origin, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, origin(source)], check=True)
    assert {path.name.split("-")[0] for path in site.iterdir()} == {"bin", "orpf"}

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(site)}
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=source.parent, env=environment, capture_output=True, check=True
        ).stdout

    assert str(site) in run("-c", "import orpf; print(orpf.__file__)").decode()
    result = json.loads(run(site / "bin" / "orpf", "solve", "ieee118", "--alpha", "0.5", "--json"))
    assert result["losses_mw"] == pytest.approx(119.1281, abs=1e-3)
    # The presets and the page's templates are data, which a wheel can lose.
    run("-m", "orpf", "report", "ieee14", "--method", "pdir-bregman", "--out", "report.html")
    assert "13.76" in (tmp_path / "report.html").read_text(encoding="utf-8")
    run("-m", "orpf", "examples", "cases")
    assert b"optimal" in run("-m", "orpf", "solve", "cases/valley.m")
