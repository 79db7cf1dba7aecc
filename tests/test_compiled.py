"""The cache of compiled kernels, seen from new processes."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from time import perf_counter
from orpf.compiled import clock, kernel

@kernel
def times(x):
    return {factor} * x

print(times(21))
assert clock() < perf_counter() - 1e-4, "the clock did not stand still"
"""


def run(tmp_path, cache, factor=2):
    """The kernel's answer, and whether the process said that it was compiling."""
    (tmp_path / "program.py").write_text(PROGRAM.format(factor=factor))
    environment = os.environ | {"ORPF_CACHE_DIR": str(cache)}
    done = subprocess.run(
        [sys.executable, tmp_path / "program.py"], env=environment, capture_output=True, text=True, check=True
    )
    return int(done.stdout), "Compiling" in done.stderr


def test_a_kernel_is_compiled_once_and_again_when_its_source_or_its_file_changes(tmp_path):
    cache = tmp_path / "cache"
    assert run(tmp_path, cache) == (42, True)
    assert run(tmp_path, cache) == (42, False)
    (stored,) = (cache / "kernels").iterdir()
    stored.write_bytes(stored.read_bytes()[:-9] + b"damaged!!")
    assert run(tmp_path, cache) == (42, True)
    assert run(tmp_path, cache) == (42, False)
    assert run(tmp_path, cache, factor=3) == (63, True)


def test_a_cache_that_cannot_be_written_is_harmless(tmp_path):
    (tmp_path / "file").touch()
    assert run(tmp_path, tmp_path / "file" / "cache") == (42, True)


@pytest.mark.parametrize(
    "removal",
    [
        "import numba.core.serialize as owner; name = 'dumps'",
        "from numba.core.compiler import CompileResult as owner; name = '_reduce'",
    ],
)
def test_numbas_own_cache_takes_over_when_a_private_interface_is_gone(removal, tmp_path):
    program = PROGRAM.format(factor=2).rpartition("assert")[0]
    # numba itself still needs it, so it is gone only while we look.
    hidden = (
        "kept = getattr(owner, name); delattr(owner, name); import orpf.compiled; setattr(owner, name, kept)"
    )
    (tmp_path / "program.py").write_text(f"{removal}\n{hidden}\n{program}")
    environment = os.environ | {
        "ORPF_CACHE_DIR": str(tmp_path / "ours"),
        "NUMBA_CACHE_DIR": str(tmp_path / "theirs"),
    }
    assert subprocess.check_output([sys.executable, tmp_path / "program.py"], env=environment) == b"42\n"
    assert list(tmp_path.glob("theirs/**/*.nbi")) and not (tmp_path / "ours").exists()
