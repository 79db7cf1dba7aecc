"""Every example in the README and the docs runs, and every link leads somewhere.

In a `console` block, each `$ orpf` line must exit with 0, or with the status in its `# exit N` comment, and
print the lines shown under it, up to any "...". A block with a title is saved under that name.
"""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import orpf

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("[crs]*/README.md"))]
PAGES.append(ROOT / "CONTRIBUTING.md")
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def read(page):
    return page.read_text(encoding="utf-8")


def run_console(text, orpf_command):
    for example in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
        line, *shown = example.splitlines()
        program, *arguments = shlex.split(line, comments=True)
        expected = int(found[1]) if (found := re.search(r"# exit (\d+)$", line)) else 0
        assert program == "orpf", line
        status, out, err = orpf_command(*arguments)
        assert status == expected, f"{line}\n{out}{err}"
        for start in (text.split("...")[0] for text in shown):
            assert " ".join(start.split()) in " ".join((out + err).split()), f"{line}\n{out}{err}"


@each_page
def test_the_examples_run(page, orpf_command, tmp_path, monkeypatch):
    for folder in ("cases", "solvers"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names = {"__name__": __name__}
    for language, title, text in BLOCK.findall(read(page)):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "console":
            run_console(text, orpf_command)


@each_page
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", read(page))):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    assert set(re.findall(r"\(docs/([\w-]+\.md)", read(PAGES[0]))) == {
        page.name for page in ROOT.glob("docs/*.md")
    }


def test_the_readme_shows_a_picture_that_exists():
    assert (ROOT / re.search(r'<img src="(.+?)"', read(PAGES[0]))[1]).exists()


def test_the_alpha_table_of_the_readme_is_what_the_methods_give():
    rows = re.findall(r"^\| ([\d.]+) \| .+? \| (.+?) \| (.+?) \|$", read(PAGES[0]), re.MULTILINE)
    assert len(rows) == 3
    for alpha, *shown in rows:
        for method, cell in zip(("pdir-paper", "pdir"), shown, strict=True):
            result = orpf.solve("ieee118", method=method, alpha=float(alpha), tol=1e-4)
            assert cell == f"{result.iterations}, {result.losses_mw:.4f}"


def test_the_generated_reference_matches_the_code():
    pages = runpy.run_path(str(ROOT / "docs" / "tools" / "reference.py"))["pages"]()
    assert set(pages) == {"commands.md", "options.md", "results.md", "budgets.md"}
    for name, text in pages.items():
        assert read(ROOT / "docs" / name) == text, "run: python docs/tools/reference.py"


def test_the_public_names_are_in_the_reference():
    page = read(ROOT / "docs" / "python.md")
    assert {*re.findall(r"^::: orpf\.(\w+)$", page, re.MULTILINE), "__version__"} == set(orpf.__all__)
    assert "`orpf.__version__`" in page


def test_the_keys_of_a_result_are_listed():
    page = read(ROOT / "docs" / "results.md")
    result = orpf.solve("ieee14", taps="continuous", shunts="continuous").to_dict()
    tables = ("buses", "generators", "branches", "taps", "shunts")
    names = [*result, *(key for name in tables for key in result[name][0])]
    assert [name for name in names if f"`{name}`" not in page] == []


def test_the_columns_of_a_batch_and_the_keys_of_the_other_commands_are_listed():
    page = read(ROOT / "docs" / "results.md")
    names = {
        *orpf.batch("ieee14", outages=["2-3"]).results,
        *orpf.compare("ieee14", "pdir").to_dict()["rows"][0],
        *orpf.sweep("ieee14", "alpha=0.5").to_dict()["rows"][0],
        *orpf.textbook("p1").to_dict()["rows"][0],
        *orpf.certify("ieee14").to_dict(),
        *orpf.check("ieee30-19", ROOT / "cases" / "settings.csv").to_dict(),
    }
    assert sorted(name for name in names if f"`{name}`" not in page) == []


def test_the_pages_on_the_code_match_it():
    page = read(ROOT / "docs" / "architecture.md") + read(ROOT / "docs" / "extending.md")
    named = set(re.findall(r"`(orpf/[\w/.]*)`", page))
    listed = [*ROOT.glob("orpf/*/__init__.py"), *ROOT.glob("orpf/studies/*/__init__.py")]
    assert [name for name in named if not (ROOT / name).exists()] == []
    assert {f"{path.parent.relative_to(ROOT).as_posix()}/" for path in listed} - named == set()
    assert [path for path in ROOT.glob("orpf/**/__init__.py") if not read(path).startswith('"""')] == []


def test_every_budget_of_work_is_listed():
    source = "".join(map(read, ROOT.glob("orpf/**/*.py")))
    budgets, page = re.findall(r"^(\w+_WORK) = ", source, re.MULTILINE), read(ROOT / "docs/budgets.md")
    assert budgets and [name for name in budgets if f"`{name}`" not in page] == []
