import os
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest
from cases.grids import EXAMPLES, MATPOWER, SAMPLES, base_losses

from orpf import InputError
from orpf.cases import builtin, cache, ieee, load
from orpf.cases.builtin import BUILTINS

# MATPOWER 8.1's file, and the losses that PYPOWER's power flow gives for it.
IEEE = {
    "ieee14": ("case14.m", 13.393272),
    "ieee30": ("case_ieee30.m", 17.556948),
    "ieee57": ("case57.m", 27.863752),
    "ieee118": ("case118.m", 132.862872),
    "ieee300": ("case300.m", 408.315582),
}


def in_order(*columns):
    table = np.column_stack(columns)
    return table[np.lexsort(table.round(7).T[::-1])]


def data(grid):
    buses, branches, generators, loads = grid.buses, grid.branches, grid.generators, grid.loads
    ends = np.array([buses.id[branches.from_bus], buses.id[branches.to_bus]])
    ends = np.where(branches.from_ratio == 1, np.sort(ends, axis=0), ends)  # only a tap has a direction
    z, demand = branches.impedance_pu, grid.sum_at_buses(loads.bus, loads.p_pu + 1j * loads.q_pu)
    shunt = buses.fixed_shunt_pu + grid.sum_at_buses(grid.shunts.bus, grid.shunts.full_pu)
    ranged = generators.take(~generators.is_slack)
    return (
        in_order(buses.id, buses.is_slack, demand.real, demand.imag, shunt.real, shunt.imag),
        in_order(*ends, z.real, z.imag, branches.from_shunt_pu.imag, branches.from_ratio, branches.shift_rad),
        in_order(buses.id[generators.bus], generators.vm_pu),
        in_order(buses.id[ranged.bus], ranged.p_pu, ranged.qmin_pu, ranged.qmax_pu),
    )


@pytest.fixture(scope="module")
def converted():
    """Converted now, so that no cache can hide a fault."""
    return {name: ieee.convert(name, c.function, c.vmin_pu, c.vmax_pu) for name, c in BUILTINS.items()}


@pytest.mark.parametrize("name", IEEE)
def test_a_builtin_is_the_ieee_data(name, converted):
    file, losses = IEEE[name]
    grid = converted[name]
    for ours, theirs in zip(data(grid), data(load(MATPOWER / file)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)
    assert len(grid.buses) == BUILTINS[name].buses
    assert base_losses(grid) == pytest.approx(losses, abs=1e-6)
    assert np.isfinite(grid.buses.x + grid.buses.y).all()


@pytest.fixture
def conversions(tmp_path, monkeypatch, converted):
    """An empty cache, and the list of the cases that had to be converted."""
    calls = []
    monkeypatch.setenv("ORPF_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(ieee, "convert", lambda name, *_: calls.append(name) or converted[name])
    return calls


def assert_is_ieee14(grid, converted):
    for ours, theirs in zip(data(grid), data(converted["ieee14"]), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert (grid.name, grid.slack_q) == ("ieee14", "free")


def test_the_cache_is_keyed_by_both_versions(conversions, monkeypatch, converted):
    load("ieee14")
    assert_is_ieee14(load("ieee14"), converted)
    assert len(conversions) == 1
    monkeypatch.setattr(builtin, "__version__", "99")
    load("ieee14")
    assert len(conversions) == 2
    monkeypatch.setattr(builtin, "_pandapower_version", lambda: "99")
    load("ieee14")
    assert len(conversions) == 3


def test_the_key_holds_the_installed_pandapowers_version(conversions, tmp_path):
    import pandapower

    load("ieee14")
    assert [f"-pandapower{pandapower.__version__}-" in file.name for file in tmp_path.rglob("*.npz")] == [
        True
    ]


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:3000] + bytes(byte ^ 1 for byte in data[3000:3008]) + data[3008:],
    ],
    ids=["empty", "cut", "flipped"],
)
def test_a_damaged_cache_is_replaced(damage, conversions, tmp_path, converted):
    load("ieee14")
    [file] = tmp_path.rglob("*.npz")
    file.write_bytes(damage(file.read_bytes()))
    assert_is_ieee14(load("ieee14"), converted)
    load("ieee14")
    assert len(conversions) == 2


@pytest.mark.parametrize("obstacle", ["read-only", "a file"])
def test_a_cache_that_cannot_be_written_is_harmless(obstacle, conversions, tmp_path, converted, monkeypatch):
    if obstacle == "a file":
        (tmp_path / "cache").touch()
    else:
        (tmp_path / "cache").mkdir(mode=0o555)
        if os.access(tmp_path / "cache", os.W_OK):  # root writes anywhere
            monkeypatch.setattr(np, "savez", Mock(side_effect=PermissionError))
    for _ in range(2):
        assert_is_ieee14(load("ieee14"), converted)
    assert len(conversions) == 2


def test_a_cache_file_of_this_format_version_is_read():
    stored = cache.read(SAMPLES / f"valley-v{cache.FORMAT_VERSION}.npz")
    assert base_losses(stored) == pytest.approx(base_losses(EXAMPLES / "valley.m"))


def test_only_converting_imports_pandapower(conversions):
    load("ieee14")
    sources = ["ieee14", str(MATPOWER / "case14.m"), str(EXAMPLES / "feeder.json")]
    code = f"import sys, orpf.cases as c; [*map(c.load, {sources})]; sys.exit('pandapower' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("typed", "meant"), [("ieee181", "ieee118"), ("IEEE30", "ieee30"), ("iee57", "ieee57")]
)
def test_an_unknown_case_suggests_the_nearest(typed, meant):
    with pytest.raises(InputError, match=f"unknown case '{typed}'. Did you mean '{meant}'"):
        load(typed)


def test_the_command_lists_them():
    command = [sys.executable, "-m", "orpf", "cases", "--format", "csv"]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    instances = ["ieee30-19", "ieee30-19-alsac-stott", "ieee57-25", "ieee118-77"]
    assert [line.split(",")[0] for line in lines if line.startswith("ieee")] == [*IEEE, *instances]
