import pytest

from orpf import InputError
from orpf.cases import load
from orpf.cases.profiles.outages import read_outages


@pytest.mark.parametrize(
    "content",
    [
        "branch 2-3\ngenerator 4\n",
        "\ufeffLine 3-2\r\n\r\n# the next is a condenser\r\nGEN_4\r\nbranch 2-3",
        "Summer study;;\nID;Element;Comment\n2-3;branch;old\n4,0;generator;\n",
    ],
)
def test_a_list_may_be_spelled_in_several_ways(tmp_path, content):
    (tmp_path / "list.csv").write_text(content, encoding="utf-8")
    assert read_outages(tmp_path / "list.csv", load("ieee14")).labels == ["branch 2-3", "generator 4"]


def test_all_is_every_branch_and_generator_and_each_label_finds_itself():
    grid = load("ieee118")  # it has parallel branches
    outages = read_outages("all", grid)
    assert len(set(outages.labels)) == 186 + 54
    assert read_outages(outages.labels, grid).items == outages.items


@pytest.mark.parametrize(
    ("content", "cause"),
    [("outage\n", "lists no outage"), ("branch 1-2\nbranch 1-9\n", "line 2: the grid has no 'branch 1-9'")],
)
def test_a_bad_list_is_refused(tmp_path, content, cause):
    (tmp_path / "list.csv").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_outages(tmp_path / "list.csv", load("ieee14"))
