import os
import shutil
import tempfile

import pytest


def pytest_configure(config):
    """One cache for the whole run, which workers and subprocesses inherit, so that kernels compile once."""
    os.environ["COLUMNS"] = "80"
    if not os.environ.get("ORPF_CACHE_DIR"):
        folder = os.environ["ORPF_CACHE_DIR"] = tempfile.mkdtemp(prefix="orpf-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def orpf_command(capsys):
    """Run a command line in this process, and return its exit status, stdout and stderr."""
    from orpf.cli.app import run

    def command(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return command
