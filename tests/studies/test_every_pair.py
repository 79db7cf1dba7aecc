"""Every pair of options gives a verified answer, or the refusal that the table of options states."""

import re
from itertools import combinations
from pathlib import Path

import pandas as pd
import pytest

import orpf
from orpf.options.table import OPTIONS, SCENARIO_OPTIONS

RING = Path(__file__).parent / "samples" / "ring.m"
VALUES = {
    "profile": pd.DataFrame({"load_scale": [0.8, 1.0]}),
    "outages": ["branch 4", "branch 5"],
    "step_hours": 0.5,
    "cold": True,
    "hold": True,
    "max_moves": 1,
    "shared": "taps,generators",
    "workers": 2,
    "scheduler": "unused",
    "method": "interior-point",
    "alpha": 0.2,
    "psi": "log",
    "parameters": {"mu": 0.05},
    "tol": 1e-7,
    "stop": "first",
    "max_iterations": 100_000,
    "time_limit": 1000.0,
    "vmin": 0.95,
    "vmax": 1.05,
    "slack_q": "free",
    "taps": "discrete",
    "tap_range": (0.95, 1.0),
    "tap_step": 0.025,
    "independent_taps": True,
    "shunts": "continuous",
    "discrete": "branch-and-bound",
    "flow_limits": True,
    "start": "flat",
    "seed": 1,
    "load_scale": 0.9,
    "controllable": "source",
    "area": {"bus": [2, 4, 5]},
    "objective": "losses=1,voltage_deviation=5",
    "cap": {"l_index": 0.2},
    "limits": [orpf.Limit("tie", lambda s: s.q_from_mvar[4] + s.q_mvar[2] / 10, upper=25, unit="Mvar")],
    "secure": "branches",
    "emergency_band": (0.93, 1.1),
    "emergency_limits": "ignore",
    "islands": "secure",
    "soft_limits": True,
    "violation_price": 3.0,
    "max_actions": 1,
    "dispatch": "cost",
    "q_range": True,
    "margin": True,
    "min_margin": 0.5,
    "study": {"generator": [{"id": 2, "qmax_mvar": 40}]},
}
CLUSTER = {"workers", "scheduler"}  # a cluster takes seconds to start; test_composing.py runs one


def completed(pair):
    """With what each of the two needs, so that the pair itself is tried."""
    names = list(pair)
    for name in names:
        if (needs := OPTIONS[name].needs) and not set(needs) & set(names):
            names.append(needs[0])
    if set(names) & SCENARIO_OPTIONS.keys() and "outages" not in names:
        names.append("profile")
    return {name: VALUES[name] for name in names} | ({"start": "random"} if "seed" in names else {})


def test_every_option_has_a_value_here():
    assert VALUES.keys() == OPTIONS.keys()


@pytest.mark.parametrize("first", list(VALUES)[:-1])
def test_a_pair_is_answered_or_refused_by_name(first):
    for pair in (pair for pair in combinations(VALUES, 2) if pair[0] == first):
        given = completed(pair)
        if "method" in given and given.keys() & {"alpha", "psi", "parameters"}:
            given["method"] = "rescaling"
        job = orpf.batch if given.keys() & SCENARIO_OPTIONS.keys() else orpf.solve
        refusals = [
            reason for name in given for other, reason in OPTIONS[name].excludes.items() if other in given
        ]
        refusals += ["actions start from today's state"] * ({"seed", "max_actions"} <= given.keys())
        if refusals:
            with pytest.raises(orpf.InputError, match="|".join(map(re.escape, refusals))):
                job(RING, **given)
        elif job is orpf.solve:
            result = job(RING, **given)
            assert result.status == "optimal" and not result.violations, pair
            assert bool(result.security and result.security.verified) == ("secure" in given), pair
            assert (result.area_losses_mw is not None) == ("area" in given), pair
            assert bool(result.load_margin) == bool(given.keys() & {"margin", "min_margin"}), pair
            if "q_range" in given:
                least, most = result.q_range_mvar
                assert least < result.slack_q_mvar + 1e-4 and result.slack_q_mvar - 1e-4 < most, pair
        elif not CLUSTER & given.keys():
            if given.keys() & {"max_moves", "shared"}:
                given.setdefault("taps", "continuous")
            for row in job(RING, **given).rows:
                expected = ("feasible", "infeasible") if "hold" in given else ("optimal",)
                assert (row.remainder or row.status) in expected and row.losses_mw, (pair, row)
                assert bool(row.security) == ("secure" in given), pair


@pytest.mark.parametrize("command", ["solve", "batch", "certify", "check", "compare", "report", "sweep"])
def test_help_offers_just_the_flags_that_a_command_takes(command, orpf_command):
    offered = set(re.findall(r"^  (--[a-z-]+)", orpf_command(command, "--help")[1], re.MULTILINE))
    for name, option in OPTIONS.items():
        has_it = (name not in SCENARIO_OPTIONS or command == "batch") and (name, command) != (
            "method",
            "compare",
        )
        assert (option.flag in offered) == (has_it and command not in option.refused_by), name
