"""Our reading of RAW and RAWX files beside pypowsybl's: python benchmarks/readers.py [FILE...]

Each is solved as a power flow with Q limits, and with taps and shunts held. With no file named, it
takes the samples of the tests, and seeded files of every kind of record that both readers model.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import Line, print_goals, print_table

from orpf.cases import load
from orpf.errors import InputError
from orpf.power_flow import power_flow
from orpf.reports.tables.table import Column

TESTS = Path(__file__).parents[1] / "tests"
AGREEMENT = 5e-4
# Without that record, orpf has pypowsybl's losses on each of these samples; on the last, to 0.4%.
IGNORED = {
    "wind_pf": "a wind machine's power factor",
    "facts_mode2": "a FACTS device's series part",
    "infeed": "an infeed's fixed Q",
    "vsc_imax": "a converter's current limit",
}
COLUMNS = (
    Column("file", "File"),
    Column("ours", "orpf, MW", ".5f"),
    Column("theirs", "pypowsybl, MW", ".5f"),
    Column("difference", "Relative difference", ".0e"),
    Column("remark", "Remark"),
)


def peer_losses(path: Path) -> float:
    import pypowsybl
    from pypowsybl import loadflow

    network = pypowsybl.network.load(str(path))
    parameters = loadflow.Parameters(
        voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
        use_reactive_limits=True,
        distributed_slack=False,
        provider_parameters={"newtonRaphsonConvEpsPerEq": "1e-9", "reactiveRangeCheckMode": "MAX"},
    )
    if (status := loadflow.run_ac(network, parameters)[0].status.name) != "CONVERGED":
        raise ValueError(status)
    tables = network.get_lines(), network.get_2_windings_transformers(), network.get_3_windings_transformers()
    return float(sum(np.nansum(table.filter(regex="^p[123]$").to_numpy()) for table in tables))


def compare(path: Path) -> dict[str, object]:
    row: dict[str, object] = {"file": path.name, "remark": ""}
    try:
        grid = load(path)
    except InputError as error:
        return row | {"remark": f"orpf: {str(error).partition(': ')[2][:60]}"}
    row["ours"] = ours = power_flow(grid, q_limits=True).losses_mw
    steps = np.clip(grid.shunts.position.round(), 0, grid.shunts.steps)
    if not np.allclose(grid.shunts.position, steps):
        row["remark"] = "pypowsybl moves a shunt to its nearest step"
    elif grid.loads.varies:
        row["remark"] = "pypowsybl holds the loads constant"
    elif path.stem in IGNORED:
        row["remark"] = f"pypowsybl ignores {IGNORED[path.stem]}"
    try:
        theirs = peer_losses(path)
    except Exception as error:  # whatever its Java raises
        return row | {"remark": f"pypowsybl: {' '.join(str(error).split())[:60]}"}
    return row | {"theirs": theirs, "difference": abs(ours / theirs - 1)}


def samples(folder: Path) -> list[Path]:
    sys.path.insert(0, str(TESTS))
    from raw_files import random_raw

    for seed, revision in enumerate((32, 33, 35) * 2):
        text = random_raw(seed, revision, devices=False, plain=True)
        (folder / f"seed{seed}_rev{revision}.raw").write_text(text)
    return [*sorted((TESTS / "cases" / "samples" / "faults").glob("*.raw*")), *sorted(folder.iterdir())]


def main(names: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        rows = [compare(path) for path in [*map(Path, names)] or samples(Path(folder))]
    print_table(COLUMNS, rows)
    found = [row["difference"] for row in rows if "difference" in row and not row["remark"]]
    agreeing = sum(difference <= AGREEMENT for difference in found)
    measure = f"Files with no remark, whose losses agree to {AGREEMENT:g}"
    return print_goals([Line(measure, f"{agreeing} of {len(found)}", "all", agreeing == len(found))])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
