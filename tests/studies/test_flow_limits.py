import numpy as np
import pytest
from control_grids import matpower_file, rated, runpp_losses_mw, substation

import orpf

BAND = {"vmin": 0.95, "vmax": 1.05}
IPOPT_455_MW = 119.222597  # on an independent CasADi model of case118 with every branch rated 455 MVA


def largest_flow_mva(result):
    branches = result.branches
    ends = np.hypot(branches.p_from_mw, branches.q_from_mvar), np.hypot(branches.p_to_mw, branches.q_to_mvar)
    return np.max(ends)


@pytest.mark.parametrize(
    "method",
    ["pdir", "interior-point", "al", "mbf", "rescaling", "exact-penalty", "penalty", "barrier", "ipopt"],
)
def test_case118_at_455_mva_matches_ipopt(method):
    result = orpf.solve(rated(matpower_file("case118"), 455), flow_limits=True, method=method, **BAND)
    assert result.status == "optimal"
    assert result.losses_mw == pytest.approx(IPOPT_455_MW, rel=1e-5)
    assert largest_flow_mva(result) == pytest.approx(455, abs=0.05)
    assert not result.overloads


def test_case118_at_450_mva_is_infeasible_and_the_branch_is_named():
    result = orpf.solve(rated(matpower_file("case118"), 450), flow_limits=True, **BAND)
    assert result.status == "infeasible"
    named = result.branches.loc[[item.id for item in result.violations if item.element == "branch"]]
    assert (9, 10) in zip(named.from_bus, named.to_bus, strict=True)


def test_overloads_are_reported_when_not_enforced():
    result = orpf.solve(rated(matpower_file("case118"), 450), **BAND)
    assert (result.status, result.violations) == ("optimal", ())
    assert result.losses_mw == pytest.approx(119.128143, rel=1e-5)
    assert result.overloads[0].amount == pytest.approx(largest_flow_mva(result) - 450)
    assert {item.id for item in result.overloads} == set(result.branches.query("loading_percent > 100").index)


@pytest.mark.parametrize("taps", ["fixed", "continuous", "discrete"])
@pytest.mark.parametrize("table", ["line", "trafo"])
def test_pandapower_s_own_loading_meets_its_limit(table, taps):
    def loading(**keywords):
        result = orpf.solve(net, taps=taps, **keywords)
        assert result.status == "optimal"
        result.apply(net)
        assert runpp_losses_mw(net) == pytest.approx(result.losses_mw, rel=1e-5)
        return result, net[f"res_{table}"].loading_percent[0]

    net = substation(positions=(-2, -2))
    net.gen["max_q_mvar"] = 6.0
    limit = 0.995 * loading()[1]
    net[table]["max_loading_percent"] = 100.0
    net[table].loc[0, "max_loading_percent"] = limit
    assert [item.id for item in loading()[0].overloads] == [f"{table} 0"]
    result, percent = loading(flow_limits=True)
    assert percent == pytest.approx(limit, abs=1e-3)
    assert ("branch", f"{table} 0") in [(item.element, item.id) for item in result.binding]
