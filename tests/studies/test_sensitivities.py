"""Every sensitivity against central differences of re-solves."""

import numpy as np
import pytest
from control_grids import changed, rated, substation

import orpf
from orpf.cases import load

FREE = {"taps": "continuous", "shunts": "continuous"}


def solve(grid, **keywords):
    result = orpf.solve(grid, tol=1e-9, **keywords)
    assert result.status == "optimal"
    return result


def slope(grid, table, row, columns, per_unit, size, **keywords):
    """MW per unit, where a unit adds `per_unit` to each of these columns."""

    def losses(units):
        values = {name: getattr(getattr(grid, table), name)[row] + units * per_unit for name in columns}
        return solve(changed(grid, table, row, **values), **keywords).losses_mw

    return (losses(size) - losses(-size)) / (2 * size)


@pytest.mark.parametrize("case", ["ieee30", "substation"])  # the second works on another base
@pytest.mark.parametrize(
    ("column", "load_column"), [("loss_mw_per_mw", "p_pu"), ("loss_mw_per_mvar", "q_pu")]
)
def test_injections_at_each_bus(case, column, load_column):
    grid = load(substation() if case == "substation" else case)
    buses = solve(grid).buses
    expected = [
        slope(grid, "loads", row, [load_column], -1 / grid.base_mva, 0.005) for row in range(len(grid.loads))
    ]
    assert np.abs(expected).max() > 1e-3
    np.testing.assert_allclose(buses[column][grid.buses.id[grid.loads.bus]], expected, rtol=2e-3, atol=2e-5)


def limited_grids():
    ratings = ["from_rating_pu", "to_rating_pu"]
    narrow = FREE | {"tap_range": (0.97, 0.99)}
    small = substation(positions=(-2, -2))
    small.gen["max_q_mvar"] = 1.0
    yield "vmax", load("ieee118"), {}, "buses", ["vmax_pu"], 1
    yield "vmin", changed(load("ieee30"), "buses", 29, vmin_pu=0.988), FREE, "buses", ["vmin_pu"], -1
    yield "qmax", load("ieee118"), {}, "generators", ["qmax_pu"], 1
    yield "qmax", load(small), {}, "generators", ["qmax_pu"], 1
    yield "qmin", load("ieee118"), {}, "generators", ["qmin_pu"], -1
    yield "min_ratio", load("ieee57"), narrow, "taps", ["min_ratio"], -1
    yield "max_ratio", load("ieee57"), narrow, "taps", ["max_ratio"], 1
    yield "full", load("ieee118"), FREE, "shunts", ["full_pu"], 1j
    yield "rating", rated("ieee118", 455), {"flow_limits": True}, "branches", ratings, 1
    yield "rating", rated("ieee118", 436, current=True), {"flow_limits": True}, "branches", ratings, 1


def test_the_dearest_limit_of_each_kind():
    for limit, grid, keywords, table, columns, direction in limited_grids():
        result = solve(grid, **keywords)
        item = next(item for item in result.binding if item.limit == limit)
        row = getattr(grid, table).id.tolist().index(item.id)
        if table == "taps":
            grid = changed(grid, table, np.s_[:], min_ratio=0.97, max_ratio=0.99)
        unit, size = (1, 2e-5) if item.unit == "pu" else (1 / grid.base_mva, 5e-3)
        assert abs(item.value) == pytest.approx(abs(getattr(getattr(grid, table), columns[0])[row]) / unit)
        found = -slope(grid, table, row, columns, direction * unit, size, **keywords)
        assert item.saving_mw_per_unit == pytest.approx(found, rel=0.01), item


def test_a_shunt_that_is_off_is_priced_as_its_opposite():
    grid = load("ieee118")
    item = next(item for item in solve(grid, **FREE).binding if item.limit == "off")
    row = grid.shunts.id.tolist().index(item.id)
    opposite = -1j * np.sign(grid.shunts.full_pu[row].imag) / grid.base_mva
    found = -slope(grid, "buses", grid.shunts.bus[row], ["fixed_shunt_pu"], opposite, 5e-3, **FREE)
    assert item.saving_mw_per_unit == pytest.approx(found, rel=0.01)


def test_the_binding_voltage_limits_are_those_that_are_reached():
    result = orpf.solve("ieee118")
    reached = solve("ieee118").buses.query("vm_pu > vmax_pu - 1e-6").index
    assert {item.id for item in result.binding if item.limit == "vmax"} == set(reached)


def test_discrete_controls_are_held():
    result = solve("ieee14", taps="discrete")
    held = solve(load("ieee14").with_tap_ratios(result.taps.ratio.to_numpy()))
    np.testing.assert_allclose(result.buses.loss_mw_per_mvar, held.buses.loss_mw_per_mvar, atol=1e-6)
    assert "tap" not in {item.element for item in result.binding}


def test_capacitors_save_most_at_the_ranked_sites():
    grid = load("ieee30")
    saving = {
        id_: -slope(grid, "buses", row, ["fixed_shunt_pu"], 1j / grid.base_mva, 0.01)
        for row, id_ in enumerate(grid.buses.id.tolist())
    }
    sites = solve(grid).capacitor_sites(3)["id"].tolist()
    assert sites == sorted(saving, key=saving.get, reverse=True)[:3]


def test_a_failed_solve_has_no_sensitivities():
    result = orpf.solve("ieee14", max_iterations=1)
    assert result.buses.loss_mw_per_mvar.isna().all()
    assert result.binding == () and result.to_dict()["capacitor_sites"] == []
