"""A PYPOWER case is read from its literals, and never run."""

import numpy as np
import pytest

from orpf import InputError
from orpf.cases import load

TABLES = {
    "bus": "[[1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9], [2, 1, 40, 10, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]]",
    "gen": "[[1, 0, 0, np.inf, -Inf, 1.02, 100, 1, 200, 0]]",
    "branch": "[[1, 2, 1 / 50, 2 * 0.05, 0, 0, 0, 0, 0, 0, 1, -360, 360]]",
}
USUAL = "\n".join(
    [
        "from numpy import array",
        "def case2():",
        '    """Data for \\d buses."""',
        '    ppc = {"version": "2"}',
        '    ppc["baseMVA"] = 100.0',
        *(f'    ppc["{name}"] = array({rows})  # a table' for name, rows in TABLES.items()),
        "    return ppc",
        'if __name__ == "__main__":',
        "    print(case2())",
    ]
)
ONE_LITERAL = "import numpy as np\nbase = 100\ncase = {'baseMVA': base, %s}" % ", ".join(  # noqa: UP031
    f"'{name}': np.array({rows}, dtype=float)" for name, rows in TABLES.items()
)


def written(folder, text, name="case2.py"):
    (folder / name).write_text(text)
    return folder / name


@pytest.mark.parametrize(
    ("text", "name"), [(USUAL, "case2.py"), (ONE_LITERAL, "case2.py"), (USUAL, "case2.txt")]
)
def test_a_case_is_read(tmp_path, text, name):
    grid = load(written(tmp_path, text, name))
    assert grid.loads.p_pu + 1j * grid.loads.q_pu == pytest.approx([0.4 + 0.1j])
    assert grid.branches.impedance_pu == pytest.approx([0.02 + 0.1j])
    assert (grid.generators.qmin_pu[0], grid.generators.qmax_pu[0]) == (-np.inf, np.inf)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('ppc["bus"][:, 2] /= 1000', "line 9: .*never run"),
        ('ppc["name"] = open(r"{marker}", "w")', "line 9: .*never run"),
        ('ppc["self"] = ppc', "line 9: .*never run"),
        ('ppc["gen"] = array([[1, 2], [3]])', "'gen' is not a table"),
        ('ppc["gen"] = array([[1, 2]', "not valid Python"),
    ],
)
def test_what_is_no_literal_is_refused(tmp_path, line, cause):
    marker = tmp_path / "ran"
    with pytest.raises(InputError, match=f"case2.py: .*{cause}"):
        load(written(tmp_path, USUAL.replace("return ppc", line.format(marker=marker))))
    assert not marker.exists()


def test_other_python_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="holds no PYPOWER case"):
        load(written(tmp_path, "print(1)"))
    with pytest.raises(InputError, match=r"several cases \(case2, case3\)"):
        load(written(tmp_path, USUAL + "\n" + USUAL.replace("case2", "case3")))
