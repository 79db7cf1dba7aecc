import csv
import json
import shutil
import subprocess

import pytest

from orpf.reports.tables.table import Column, Table, render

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


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_with_booktabs_alone(tmp_path):
    wide = Table("Wide", [Column("value", f"Column {k} (MW)", ".2f") for k in range(8)], TABLE.rows)
    body = "".join(render(table, "latex") for table in (TABLE, wide, Table("Empty", COLUMNS, [])))
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "t.tex").write_text(document, encoding="utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    assert done.returncode == 0 and b"Overfull" not in done.stdout, done.stdout.decode(errors="replace")
