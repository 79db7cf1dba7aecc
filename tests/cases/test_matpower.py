import csv

import numpy as np
import pytest
from cases.grids import EXAMPLES, MATPOWER, SAMPLES, base_losses, edited
from scipy.io import loadmat, savemat

from orpf import InputError
from orpf.cases import load
from orpf.cases.matpower.binary import read_mat, read_variables
from orpf.cases.matpower.numbers import read_table
from orpf.cases.matpower.script import evaluate

VALLEY = EXAMPLES / "valley.m"
ROWS = list(csv.DictReader((SAMPLES / "base_losses.csv").read_text().splitlines()[1:]))


@pytest.mark.parametrize(
    "row", [row for row in ROWS if row["file"] != "case15nbr.m"], ids=lambda r: r["file"]
)
def test_base_losses_are_pypowers(row):
    grid = load(MATPOWER / row["file"])
    assert len(grid.buses) == int(row["buses"])
    assert base_losses(grid) == pytest.approx(float(row["losses_mw"]), rel=1e-5, abs=1e-6)


def test_case15nbr_has_the_losses_of_a_fully_converged_flow():
    """The table's 0.041607 MW is Newton's second iterate, with a mismatch of 1e-7 pu of 100 MVA left."""
    case = evaluate((MATPOWER / "case15nbr.m").read_text())
    incidence = (
        np.eye(15)[case["branch"][:, 0].astype(int) - 1] - np.eye(15)[case["branch"][:, 1].astype(int) - 1]
    )
    admittance = incidence.T / (case["branch"][:, 2] + 1j * case["branch"][:, 3]) @ incidence
    demand, voltage = (case["bus"][:, 2] + 1j * case["bus"][:, 3]) / 100, np.ones(15, complex)
    for _ in range(50):
        voltage[1:] = np.linalg.solve(admittance[1:, 1:], -np.conj(demand / voltage)[1:] - admittance[1:, 0])
    exact = 100 * (voltage * np.conj(admittance @ voltage)).real.sum()
    assert exact == pytest.approx(0.041607, abs=3e-6)
    assert base_losses(MATPOWER / "case15nbr.m") == pytest.approx(exact, rel=1e-7)


def test_buses_keep_their_own_voltages():
    grid = load(VALLEY)
    assert (grid.buses.vm_pu == 1).all()
    assert grid.generators.vm_pu.tolist() == [1.01, 1.0, 0.99]


def test_names_ratings_taps_and_shunts():
    grid = load(VALLEY)
    assert grid.buses.name[6] == "Paper mill"
    assert grid.branches.from_rating_pu[3] == 1.5
    assert not grid.branches.rates_current.any()
    assert grid.taps.id.tolist() == [4, 5]
    assert (grid.shunts.id.tolist(), grid.shunts.full_pu.tolist()) == ([5], [0.2j])


@pytest.mark.parametrize(
    ("code", "value"),
    [
        ("[1 -2, 3 - 1; 50/5 2^-1 -2^2]", [[1, -2, 2], [10, 0.5, -4]]),
        ("[1 2 ... more\n 3 % 4\n 5 6 7]", [[1, 2, 3], [5, 6, 7]]),
        ("[1 2; 3 4]; mpc.a(end, :) = mpc.a(1, :) * 1d1", [[1, 2], [10, 20]]),
        ("[1 2; 3 4]; mpc.a(mpc.a(:, 1) > 2, :) = []", [[1, 2]]),
        ("1;\n%{\nmpc.a = 2;\n%}\nif 0, mpc.a = 3; else, mpc.a = mpc.a + sin(acos(0.6)); end", [[1.8]]),
    ],
)
def test_arithmetic_is_matlabs(code, value):
    np.testing.assert_allclose(evaluate(f"mpc.a = {code};")["a"], value)


@pytest.mark.parametrize("form", [".0f", ".3f", "+.9f", ".14f", ".15g", ".16g", ".17g", ".6e", "030.2f"])
def test_a_plain_table_has_the_very_floats_that_python_reads(form):
    random = np.random.default_rng(0)
    numbers = random.normal(size=(300, 7)) * 10.0 ** random.integers(-9, 19, (300, 7))
    words = [[format(number, form) for number in row] for row in numbers]
    words.append(["-0", ".5", "5.", "Inf", "-Inf", "NaN", "9007199254740993"])
    table = read_table(";\r\n".join(" \t".join(row) for row in words))
    assert table.tobytes() == np.array([[float(word) for word in row] for row in words]).tobytes()


@pytest.mark.parametrize(
    "text",
    ["", " ;\n", "1 2; 3", "1; 2 3", "1-2", "1 - 2", "1.2.3", ".", "--1", "1e", "a", "1/2", "1 ²", "\ud800"],
)
def test_anything_else_is_left_to_the_general_reader(text):
    assert read_table(text) is None


def test_comments_are_removed_all_through_a_long_table():
    rows = [f"{k} ...\n 1 % 'x\n" if k % 997 == 0 else f"{k} 1\n" for k in range(5000)]
    fields = evaluate("mpc.a = [" + "".join(rows) + "]; mpc.b = '100% # ...'; # the end")
    assert fields["a"].tolist() == [[k, 1] for k in range(5000)]
    assert fields["b"] == "100% # ..."


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("\t3\t1\t60\t", "\t3\t1\tNaN\t", "load 3: its active power is missing or not a number"),
        ("0.0218\t0.0710", "0\t0", "branch 6: zero impedance between buses 4 and 5"),
        ("\t7\t8\t0.0345", "\t7\t80\t0.0345", "branch 9 is connected to bus 80, which does not exist"),
        ("\t8\t1\t25", "\t7\t1\t25", "bus 7: this id is used 2 times"),
        (
            "\t50\t-30",
            "\t-50\t-30",
            "generator 2: its minimum reactive power, -30 Mvar, is above its maximum",
        ),
        ("\t1\t3\t0\t0\t0", "\t1\t2\t0\t0\t0", "there is no slack"),
        ("\t3\t1\t60\t20", "\t3\t1\t60", "line 12: this row has 12 entries"),
        ("mpc.baseMVA = 100", "mpc.baseMVA = 0", "the base power is 0 MVA"),
        ("mpc.gen = ", "mpc.generators = ", "mpc.gen is missing"),
        ("0.0112\t0.0590", "0,0112\t0,0590", "looks like decimal commas"),
        ("mpc.version = '2';", "disp('hello');", "line 5: 'disp' starts no plain assignment"),
        ("mpc.version = '2';", "mpc = loadcase('case9');", "Code is never run"),
        ("mpc.version = '2';", "x = 1:1e12;", "more numbers than any grid needs"),
    ],
)
def test_bad_data_is_named(old, new, cause, tmp_path):
    path = edited(VALLEY, tmp_path, old, new)
    with pytest.raises(InputError) as error:
        load(path)
    assert str(error.value).startswith(f"{path}: ")
    assert cause in str(error.value)


def test_an_unsupplied_island_is_left_out_with_a_note(tmp_path):
    path = edited(
        EXAMPLES / "weak_feeder.m", tmp_path, "0.0008\t7\t0\t0\t0\t0\t1", "0.0008\t7\t0\t0\t0\t0\t0"
    )
    grid = load(path)
    assert 6 not in grid.buses.id
    assert "no path to a slack: bus 6, with 0.9 MW of load" in grid.notes[0]


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("wrap", [lambda c: {"mpc": c}, lambda c: {"x": 1, "mine": c}, lambda c: c])
def test_mat_files(wrap, compressed, tmp_path):
    case = evaluate(VALLEY.read_text().replace("Town", "Süd"))
    savemat(tmp_path / "valley.mat", wrap(case | {"baseMVA": np.uint8(100)}), do_compression=compressed)
    assert base_losses(tmp_path / "valley.mat") == base_losses(VALLEY)
    assert load(tmp_path / "valley.mat").buses.name[4] == "Süd"


def test_a_mat_file_that_matlab_wrote_reads_as_in_scipy():
    path = MATPOWER.parent / "lib" / "t" / "soln9_pf.mat"
    ours, theirs = read_variables(path.read_bytes()), loadmat(path)
    assert set(ours) == {name for name in theirs if name[0] != "_"}
    for name, values in ours.items():
        np.testing.assert_array_equal(values, theirs[name])
    with pytest.raises(InputError, match="holds no MATPOWER case"):
        read_mat(path.read_bytes())
