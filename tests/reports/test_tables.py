import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from orpf.reports.tables.table import Column, Table, render

REPORTS = Path(__file__).parents[2] / "reports"
AWKWARD = "=a|b_c & 100% \\x{$}\x1b[2J--α"
COLUMNS = Column("name", "Name"), Column("value", "Value (MW)", ".2f"), Column("x", "x", ".1f")
TABLE = Table(
    "Of ρ ≥ 1 & more",
    COLUMNS,
    [{"name": AWKWARD, "value": -1 / 3, "x": (-1.0, 2.25)}, {"name": "b", "value": float("nan")}],
)


def test_text_is_rounded_and_holds_no_control_characters():
    text = render(TABLE, "text")
    assert "\x1b" not in text and "-0.33  (-1.0, 2.2)" in text
    assert text.splitlines()[-1].split() == ["b", "-", "-"]


def test_csv_keeps_every_digit_and_defuses_formulas():
    first, second = csv.DictReader(render(TABLE, "csv").splitlines())
    assert (first["name"], float(first["value"]), first["x"]) == (
        "'" + AWKWARD.replace("\x1b", "\\x1b"),
        -1 / 3,
        "(-1.0, 2.25)",
    )
    assert second["value"] == ""


def test_json_has_null_for_nan():
    content = json.loads(render(TABLE, "json"), parse_constant=pytest.fail)
    assert content["rows"][1]["value"] is None and content["rows"][0]["name"] == AWKWARD


def test_a_bar_in_a_name_makes_no_markdown_column():
    lines = render(TABLE, "markdown").splitlines()[2:]
    assert [line.replace("\\|", "").count("|") for line in lines] == [4] * 4


def test_a_long_latex_table_continues_and_loses_no_row():
    text = render(Table("Long", COLUMNS, [{"name": f"row{k}x"} for k in range(100)]), "latex")
    assert text.count(r"\begin{table}") == 3
    assert all(text.count(f"row{k}x") == 1 for k in range(100))


def awkward_tables():
    wide = [Column("value", f"Column {k} (MW)", ".6f", group=f"Group {k // 4}") for k in range(24)]
    long_names = [{"name": "W" * 150, "value": 1.0}, {"name": "a few words " * 30}]
    return [
        TABLE,
        Table("Wide", [COLUMNS[0], *wide], TABLE.rows * 30, note="A long note. " * 200),
        Table("Names", COLUMNS, long_names, note="C:\\" + "folder_" * 40),
        Table("Empty", COLUMNS, []),
    ]


def test_latex_uses_no_small_type_and_no_box():
    text = "".join(render(table, "latex") for table in awkward_tables())
    assert not re.search(r"scriptsize|\\tiny|box\b|\\hss|lap\b", text)
    assert all(text.count(f"Column {k}") >= 1 for k in range(24)) and r"\begin{table*}" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize(("option", "width"), [("onecolumn", "6.5in"), ("twocolumn", "7.1in")])
def test_latex_fits_an_article_with_booktabs_alone(tmp_path, option, width):
    body = "".join(render(table, "latex") for table in awkward_tables())
    body += "".join(file.read_text(encoding="utf-8") for file in sorted(REPORTS.glob("*.tex")))
    preamble = (
        rf"\documentclass[{option}]{{article}}\usepackage{{booktabs}}\setlength{{\textwidth}}{{{width}}}"
    )
    (tmp_path / "t.tex").write_text(rf"{preamble}\begin{{document}}{body}\end{{document}}", encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0 and "Overfull" not in log and "too large" not in log, log


def test_a_huge_figure_takes_an_exponent():
    table = Table("", [Column("x", "x", "z.4f")], [{"x": (2.9e27, 0.5)}])
    assert "(2.900e+27, 0.5000)" in render(table, "markdown")


def test_a_table_that_is_too_wide_for_a_plain_article_says_so():
    wide, narrow = ([Column(f"c{k}", "Losses", ".6f") for k in range(count)] for count in (9, 3))
    rows = [{f"c{k}": 119.128123 for k in range(9)}]
    assert "margin=1in" in render(Table("", wide, rows), "latex")
    assert "margin=1in" not in render(Table("", narrow, rows), "latex")
