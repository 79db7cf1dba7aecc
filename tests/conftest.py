import gc
import os
import pickle
import shutil
import sys
import tempfile
from unittest.mock import patch

import pytest


def pytest_configure(config):
    """One cache for the whole run, which workers and subprocesses inherit, so that kernels compile once."""
    os.environ["COLUMNS"] = "80"
    for library in ("OPENBLAS", "OMP", "RAYON"):  # their threads would only spin against the other worker
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
    gc.set_threshold(50_000, 20, 20)  # by default, a tenth of the time goes on searching libraries' objects
    if not os.environ.get("ORPF_CACHE_DIR"):
        folder = os.environ["ORPF_CACHE_DIR"] = tempfile.mkdtemp(prefix="orpf-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture(scope="session", autouse=True)
def empty_tables_made_once():
    """pandapower builds about 150 empty tables for each net that it creates or reads. Copying is quicker."""
    if "pandapower" not in sys.modules:
        yield
        return
    net_class = sys.modules["pandapower"].pandapowerNet
    create, made = net_class.create_dataframes, {}

    def copied(structure):
        tables = {name: columns for name, columns in structure.items() if isinstance(columns, dict)}
        if (key := repr(tables)) not in made:
            made[key] = pickle.dumps(create(tables))
        return structure | pickle.loads(made[key])

    with patch.object(net_class, "create_dataframes", staticmethod(copied)):
        yield


@pytest.fixture
def orpf_command(capsys):
    """Run a command line in this process, and return its exit status, stdout and stderr."""
    from orpf.cli.app import run

    def command(*arguments):
        capsys.readouterr()
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return command
