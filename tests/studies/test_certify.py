import json
import signal
import sys
from dataclasses import replace

import numpy as np
import pytest
from control_grids import changed, matpower_file, rated, substation
from random_grids import random_grid
from scipy.sparse import csc_array

import orpf
from orpf.cases import load
from orpf.formulation.model import GridProblem
from orpf.formulation.quadratic import QuadraticModel
from orpf.formulation.setup import Setup, with_limits
from orpf.solvers import semidefinite
from orpf.solvers.quadratic import least_eigenvalue
from orpf.studies.certify import certify


# The optima are Ipopt's, on an independent CasADi model.
@pytest.mark.parametrize(
    ("case", "optimum", "gap_percent", "proof"),
    [
        ("ieee14", 13.761109, 0.001, "multipliers"),
        ("ieee30", 18.023510, 0.001, "multipliers"),
        ("ieee57", 26.347972, 0.1, "semidefinite"),
        ("ieee118", 119.128143, 0.25, "semidefinite"),
    ],
)
def test_the_gaps_on_the_ieee_cases(orpf_command, case, optimum, gap_percent, proof):
    status, out, _ = orpf_command("certify", case, "--json")
    found = json.loads(out)
    assert (status, found["proof"]) == (0, proof)
    assert found["verdict"] == ("global_optimum" if proof == "multipliers" else "bounded")
    assert found["losses_mw"] == pytest.approx(optimum, rel=1e-5)
    assert found["lower_bound_mw"] <= optimum
    assert found["gap_percent"] == pytest.approx(100 * (1 - found["lower_bound_mw"] / found["losses_mw"]))
    assert 0 <= found["gap_percent"] <= gap_percent


def grid_with_a_feasible_point(seed):
    """A random grid whose loads and limits are fitted around random voltages, and the losses there."""
    rng, grid = np.random.default_rng(seed), random_grid(seed, size=4 + seed % 5)
    size = len(grid.buses)
    vm, va = rng.uniform(0.97, 1.03, size), rng.uniform(-0.05, 0.05, size)
    slacks = np.arange(size) == 0
    slacks[-1] = seed % 3 == 0
    vmax = vm + rng.choice([0, 0.05], size)
    vmax[1] = np.inf if seed % 2 else vmax[1]
    limits = {"vmin_pu": vm - rng.choice([0, 0.05], size, p=[0.2, 0.8]), "vmax_pu": vmax}
    grid = changed(grid, "buses", np.s_[:], vm_pu=vm, va_rad=va, is_slack=slacks, **limits)
    grid = changed(grid, "generators", 1, is_slack=slacks[-1])

    branches, voltage = grid.branches, vm * np.exp(1j * va)
    near = voltage[branches.from_bus] / (branches.from_ratio * np.exp(1j * branches.shift_rad))
    far = voltage[branches.to_bus] / branches.to_ratio
    sent = near * np.conj((near - far) / branches.impedance_pu + near * branches.from_shunt_pu)
    back = far * np.conj((far - near) / branches.reverse_impedance_pu + far * branches.to_shunt_pu)
    shunts = grid.sum_at_buses(grid.shunts.bus, grid.shunts.full_pu * grid.shunts.fraction)
    loads = grid.sum_at_buses(grid.generators.bus, grid.generators.p_pu + 0j)
    loads -= np.conj(grid.buses.fixed_shunt_pu + shunts) * vm**2
    loads -= grid.sum_at_buses(branches.from_bus, sent) + grid.sum_at_buses(branches.to_bus, back)
    grid = changed(grid, "loads", np.s_[:], p_pu=loads.real, q_pu=loads.imag)
    ratings = {
        name: np.abs(power)
        / np.where(branches.rates_current, vm[bus], 1)
        * rng.choice([1, 1.1, np.inf], len(bus))
        for name, power, bus in (
            ("from_rating_pu", sent, branches.from_bus),
            ("to_rating_pu", back, branches.to_bus),
        )
    }
    return changed(grid, "branches", np.s_[:], **ratings), voltage, (sent + back).real.sum()


@pytest.mark.parametrize("seed", range(40))
def test_no_multipliers_give_a_bound_above_a_feasible_point(seed):
    grid, voltage, losses = grid_with_a_feasible_point(seed)
    setup = Setup(flow_limits=True)
    program = QuadraticModel(GridProblem(with_limits(grid, setup), setup, grid.base_mva)).program
    values = program.evaluate(voltage)
    assert values[0] == pytest.approx(losses)
    assert (program.lower - 1e-12 <= values).all() and (values <= program.upper + 1e-12).all()
    assert (np.abs(voltage) <= program.largest + 1e-12).all()

    best, rng = semidefinite.relax(program).multipliers, np.random.default_rng(seed)
    assert program.bound(best).value > 0.3 * losses  # it is no empty claim
    for noise in (0, 1e-6, 1e-3, 1):
        multipliers = best + noise * rng.normal(size=len(best))
        multipliers[0] = 1
        assert program.bound(multipliers).value <= losses + 1e-12


@pytest.mark.parametrize("current", [False, True])
def test_the_answer_s_multipliers_carry_over_with_a_binding_rating(current):
    free = orpf.solve("ieee14")
    line = free.branches.iloc[5]
    flow = np.hypot(line.p_to_mw, line.q_to_mvar) / (free.buses.vm_pu[line.to_bus] if current else 1)
    certificate = certify(rated("ieee14", 0.98 * flow, 5, current), flow_limits=True)
    assert "rating" in {item.limit for item in certificate.result.binding}
    assert (certificate.verdict, certificate.proof) == ("global_optimum", "multipliers")
    assert certificate.lower_bound_mw > free.losses_mw


def test_a_net_with_an_open_line_end_is_covered():
    import pandapower as pp

    net = substation(positions=(-2, -2))
    pp.create_switch(
        net, 3, pp.create_line_from_parameters(net, 1, 3, 3, 0.2, 0.1, 250, 0.3), "l", closed=False
    )
    assert load(net).buses.is_internal.any()
    assert certify(net).verdict == "global_optimum"


def test_a_local_optimum_that_is_not_global_is_never_certified():
    """A two-bus grid has a second, low-voltage solution with far greater losses."""
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_bus(net, 20, min_vm_pu=1, max_vm_pu=1)
    pp.create_bus(net, 20, min_vm_pu=0.05, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 4, 0.001, 0, 10)
    pp.create_load(net, 1, 16)  # V·(1 − V) = 0.16, so V is 0.8 or 0.2, and the losses 4 or 64 MW
    certificate = certify(changed(load(net), "buses", 1, vm_pu=0.21, va_rad=0))
    assert certificate.losses_mw == pytest.approx(64, rel=1e-4)
    assert certificate.lower_bound_mw == pytest.approx(4, rel=1e-4)
    assert certificate.verdict == "bounded"


def test_infeasibility_can_be_proved(orpf_command):
    status, out, _ = orpf_command("certify", "ieee14", "--vmin", "0.999", "--vmax", "1.001")
    assert status == 1 and "proved infeasible" in out


def test_an_unfinished_solve_is_not_called_infeasible():
    certificate = certify("ieee14", max_iterations=1)
    assert (certificate.verdict, certificate.losses_mw, certificate.gap_percent) == ("no_answer", None, None)
    assert 13.76 < certificate.lower_bound_mw <= 13.761109


@pytest.mark.parametrize("flag", ["--taps", "--shunts"])
@pytest.mark.parametrize("mode", ["continuous", "discrete"])
def test_free_controls_are_refused_with_the_reason(orpf_command, flag, mode):
    status, out, err = orpf_command("certify", "ieee14", flag, mode)
    assert (status, out) == (2, "") and f"needs {flag} fixed" in err and "not quadratic" in err


def test_a_voltage_with_no_bound_is_refused():
    with pytest.raises(orpf.InputError, match="bus 1: the bound needs a maximum voltage"):
        certify(changed(load("ieee14"), "buses", 0, vmax_pu=np.inf))


def test_clarabel_is_needed_only_for_the_relaxation(monkeypatch):
    monkeypatch.setitem(sys.modules, "clarabel", None)
    assert certify("ieee14").verdict == "global_optimum"
    with pytest.raises(orpf.InputError, match="pip install 'clarabel"):
        certify("ieee57")


def test_split_cliques_still_give_a_bound(monkeypatch):
    whole = certify(matpower_file("case39"))
    monkeypatch.setattr(semidefinite, "LARGEST_CLIQUE", 3)
    split = certify(matpower_file("case39"))
    assert whole.relaxation.complete and not split.relaxation.complete
    assert 0.9 * whole.lower_bound_mw < split.lower_bound_mw <= whole.lower_bound_mw


def test_ctrl_c_during_the_relaxation_is_not_swallowed():
    class Solver:
        def set_termination_callback(self, callback):
            self.stops = callback

        def solve(self):
            assert not self.stops(None)
            signal.raise_signal(signal.SIGINT)
            assert self.stops(None)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            semidefinite._solve_interruptibly(Solver())
    finally:
        signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("seed", range(10))
def test_the_least_eigenvalue_is_bounded_closely_from_below(seed):
    rng = np.random.default_rng(seed)
    half = (rng.normal(size=(12, 12)) + 1j * rng.normal(size=(12, 12))) * (rng.random((12, 12)) < 0.3)
    matrix = half + half.conj().T
    least = -(10.0**-seed)
    matrix += (least - np.linalg.eigvalsh(matrix)[0]) * np.eye(12)
    assert 1.01 * least - 1e-11 <= least_eigenvalue(csc_array(matrix)) <= least


def test_the_summary_rounds_its_claims_safely():
    from orpf.reports.certify import summarize_certificate

    certificate = certify("ieee14")
    text = summarize_certificate(replace(certificate, lower_bound_mw=12.99999999))
    assert "at least 12.99999 MW" in text and "within 5.54% (0.762 MW)" in text
