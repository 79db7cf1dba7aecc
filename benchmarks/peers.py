"""The same problem for Ipopt (a native CasADi model) and for pandapower's OPF."""

import logging
import warnings
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from orpf.arrays import Floats
from orpf.cases.grid import Grid
from orpf.formulation.model import GridProblem

IPOPT_ITERATIONS = 300
IPOPT_RULES = ("monotone", "adaptive")
RUNOPP_TOL = 1e-6  # its own default


@dataclass(frozen=True)
class IpoptRun:
    status: str  # Ipopt's own word for it
    seconds: float
    evaluation_seconds: float  # the part spent in CasADi's functions and derivatives
    iterations: int
    x: Floats

    @property
    def solved(self) -> bool:
        return self.status == "Solve_Succeeded"


class Ipopt:
    """The equations written afresh in CasADi; only the bounds and the start come from `problem`."""

    def __init__(self, problem: GridProblem, rule: str, tol: float = 1e-6) -> None:
        import casadi

        options = {
            "tol": tol,
            "mu_strategy": rule,
            "max_iter": IPOPT_ITERATIONS,
            "print_level": 0,
            "sb": "yes",
        }
        # Rows without bounds would only give Ipopt needless work.
        n = problem.structure.variables
        self._rows = np.flatnonzero(np.isfinite(problem.lower[n:]) | np.isfinite(problem.upper[n:]))
        x, losses, sent = _equations(problem)
        model = {"x": x, "f": losses, "g": sent[self._rows.tolist()]}
        self._solver = casadi.nlpsol("peer", "ipopt", model, {"ipopt": options, "print_time": False})

    def run(self, problem: GridProblem) -> IpoptRun:
        """Solve `problem`, which has the network that this was built for. Building is not timed."""
        import casadi

        n = problem.structure.variables
        lower, upper = problem.lower[n:][self._rows], problem.upper[n:][self._rows]
        given = {
            "x0": problem.start,
            "lbx": problem.lower[:n],
            "ubx": problem.upper[:n],
            "lbg": lower,
            "ubg": upper,
        }
        given = {name: casadi.DM(values) for name, values in given.items()}
        began = perf_counter()
        answer = self._solver(**given)
        seconds = perf_counter() - began
        stats = self._solver.stats()
        evaluating = sum(value for name, value in stats.items() if name.startswith("t_wall_nlp"))
        x = answer["x"].full().ravel()
        return IpoptRun(stats["return_status"], seconds, evaluating, stats["iter_count"], x)


def _equations(problem: GridProblem) -> tuple[Any, Any, Any]:
    import casadi

    if len(problem.rated_branches) or problem.grid.shunts.free.any():
        raise ValueError("the peer's model has no flow limits or free shunts")
    grid, branches, count = problem.grid, problem.grid.branches, len(problem.grid.buses)
    scale = grid.base_mva / problem.base_mva
    x = casadi.SX.sym("x", problem.structure.variables)
    angle, magnitude = x[0 : 2 * count : 2], x[1 : 2 * count : 2]
    ratios = [casadi.SX(branches.from_ratio), casadi.SX(branches.to_ratio)]
    network = problem.scenario.network
    for tap, variable in zip(network.free_taps, network.tap_variables, strict=True):
        ratios[int(grid.taps.at_to_end[tap])][int(grid.taps.branch[tap])] = x[int(variable)]

    start, end = branches.from_bus.tolist(), branches.to_bus.tolist()
    a, b = magnitude[start] / ratios[0], magnitude[end] / ratios[1]
    difference = angle[start] - angle[end] - branches.shift_rad
    real, imaginary = a * b * casadi.cos(difference), a * b * casadi.sin(difference)
    shunts = grid.shunts
    ground = scale * (
        grid.buses.fixed_shunt_pu + grid.sum_at_buses(shunts.bus, shunts.full_pu * shunts.fraction)
    )
    p, q, losses = magnitude**2 * ground.real, -(magnitude**2) * ground.imag, 0
    for buses, near, sine, impedance, charging in (
        (start, a, imaginary, branches.impedance_pu, branches.from_shunt_pu),
        (end, b, -imaginary, branches.reverse_impedance_pu, branches.to_shunt_pu),
    ):
        series = scale / impedance
        own = series + scale * charging
        active = near**2 * own.real - real * series.real - sine * series.imag
        reactive = -(near**2) * own.imag + real * series.imag - sine * series.real
        incidence = casadi.DM(casadi.Sparsity.triplet(count, len(buses), buses, list(range(len(buses)))), 1.0)
        p, q, losses = p + incidence @ active, q + incidence @ reactive, losses + casadi.sum1(active)
    return x, losses, casadi.vec(casadi.horzcat(p, q).T)


def pandapower_opf_net(grid: Grid) -> Any:
    """A net whose OPF is ours with taps and shunts fixed, for a grid whose limits are filled in.

    Every P but the slack's is fixed, so the cheapest slack power is the least loss, counting what shunt
    conductances draw.
    """
    import pandapower as pp

    buses, branches, generators, mva = grid.buses, grid.branches, grid.generators, grid.base_mva
    net = pp.create_empty_network(sn_mva=mva)
    pp.create_buses(net, len(buses), 100.0, min_vm_pu=buses.vmin_pu, max_vm_pu=buses.vmax_pu)
    pp.create_loads(net, grid.loads.bus, mva * grid.loads.p_pu, mva * grid.loads.q_pu, controllable=False)

    # Charging goes to the buses and a ratio to an ideal transformer, so that each branch is exactly ours.
    ground = buses.fixed_shunt_pu + grid.sum_at_buses(
        grid.shunts.bus, grid.shunts.full_pu * grid.shunts.fraction
    )
    ground += grid.sum_at_buses(branches.from_bus, branches.from_shunt_pu / branches.from_ratio**2)
    ground += grid.sum_at_buses(branches.to_bus, branches.to_shunt_pu / branches.to_ratio**2)
    earthed = np.flatnonzero(ground)
    pp.create_shunts(net, earthed, q_mvar=-mva * ground.imag[earthed], p_mw=mva * ground.real[earthed])
    plain = (branches.from_ratio == 1) & (branches.to_ratio == 1) & (branches.shift_rad == 0)
    lines, trafos = branches.take(plain), branches.take(~plain)
    ohms = lines.impedance_pu * 100.0**2 / mva
    pp.create_lines_from_parameters(net, lines.from_bus, lines.to_bus, 1.0, ohms.real, ohms.imag, 0.0, 1e5)
    if len(trafos):
        pp.create_transformers_from_parameters(
            net,
            trafos.from_bus,
            trafos.to_bus,
            sn_mva=mva,
            vn_hv_kv=100.0 * trafos.from_ratio,
            vn_lv_kv=100.0 * trafos.to_ratio,
            vkr_percent=100 * trafos.impedance_pu.real,
            vk_percent=100 * np.abs(trafos.impedance_pu) * np.sign(trafos.impedance_pu.imag),
            pfe_kw=0.0,
            i0_percent=0.0,
            shift_degree=np.degrees(trafos.shift_rad),
        )

    qmin, qmax = (np.clip(mva * q, -1e5, 1e5) for q in (generators.qmin_pu, generators.qmax_pu))
    for k, bus in enumerate(generators.bus):
        common = {
            "vm_pu": generators.vm_pu[k],
            "min_q_mvar": qmin[k],
            "max_q_mvar": qmax[k],
            "controllable": True,
        }
        if generators.is_slack[k]:
            angle = np.degrees(buses.va_rad[bus])
            slack = pp.create_ext_grid(net, bus, va_degree=angle, min_p_mw=-1e6, max_p_mw=1e6, **common)
            pp.create_poly_cost(net, slack, "ext_grid", cp1_eur_per_mw=1.0)
        else:
            p = mva * generators.p_pu[k]
            pp.create_gen(net, bus, p, min_p_mw=p, max_p_mw=p, **common)
    return net


def run_pandapower(net: Any, tol: float = RUNOPP_TOL) -> float | None:
    """The optimal losses in MW, or None if `runopp` does not converge from a power flow's voltages."""
    import pandapower as pp

    tolerances = dict.fromkeys(("PDIPM_COSTTOL", "PDIPM_GRADTOL", "PDIPM_COMPTOL"), tol)
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            pp.runopp(net, init="pf", calculate_voltage_angles=True, **tolerances)
        except (pp.OPFNotConverged, pp.LoadflowNotConverged):
            return None
    return float(net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
