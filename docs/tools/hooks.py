"""MkDocs hooks that let the same Markdown serve on a forge and as a site that needs no network.

Equations in `math` blocks become MathML, which browsers typeset themselves. A file outside docs/ that a page
links to is brought into the site, under repository/.
"""

import posixpath
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page
from pymdownx.slugs import slugify

ROOT = Path(__file__).resolve().parents[2]
OUTSIDE = "repository/"
BINARY = (".png", ".pdf", ".npz", ".ipynb")
# A fenced block is matched too, so that nothing inside it is taken for a link.
LINK = re.compile(r"^```.*?^```$|(?<=\]\()(?!https?:)(?P<path>[^)#\s]+)", re.MULTILINE | re.DOTALL)
UNSEARCHED = "---\nsearch:\n  exclude: true\n---\n"

_sources: dict[str, Path] = {}  # the file behind each page, by its place in the site


def on_config(config: MkDocsConfig) -> None:
    fence = {"name": "math", "class": "math", "format": _mathml}
    config.mdx_configs["pymdownx.superfences"] = {"custom_fences": [fence]}
    config.mdx_configs["toc"]["slugify"] = slugify(case="lower")  # a forge keeps Greek letters in anchors


def _mathml(source: str, *_: Any, **__: Any) -> str:
    """One formula for each line of a `gathered` block, so that the lines can be spaced and scrolled."""
    lines = [source]
    if gathered := re.fullmatch(r"\s*\\begin\{gathered\}(.*)\\end\{gathered\}\s*", source, re.DOTALL):
        lines = gathered[1].split("\\\\\n")
    formulas = "".join(convert(line, display="block") for line in lines)
    return f'<div class="equations">{formulas}</div>'


def on_files(files: Files, config: MkDocsConfig) -> None:
    _sources.clear()
    _sources.update({file.src_uri: ROOT / "docs" / file.src_uri for file in files.documentation_pages()})
    unread = list(_sources.values())
    while unread:
        for target in _targets(unread.pop()):
            place = _place(target)
            if not place.startswith(OUTSIDE) or place in _sources or not target.exists():
                continue  # MkDocs itself reports a link that leads nowhere
            _sources[place] = target
            content = _content(target)
            files.append(File.generated(config, place, content=content, inclusion=InclusionLevel.NOT_IN_NAV))
            if target.suffix == ".md":
                unread.append(target)


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    here = page.file.src_uri

    def moved(link: re.Match[str]) -> str:
        if not link["path"]:
            return link[0]
        target = (_sources[here].parent / link["path"]).resolve()
        return posixpath.relpath(_place(target), posixpath.dirname(here) or ".")

    return LINK.sub(moved, markdown)


def _targets(page: Path) -> list[Path]:
    links = LINK.finditer(page.read_text(encoding="utf-8"))
    return [(page.parent / link["path"]).resolve() for link in links if link["path"]]


def _place(path: Path) -> str:
    if path.is_relative_to(ROOT / "docs") and not path.is_relative_to(Path(__file__).resolve().parent):
        return path.relative_to(ROOT / "docs").as_posix()
    place = OUTSIDE + path.relative_to(ROOT).as_posix()
    return place if path.suffix in (".md", *BINARY) else f"{place}.md"


def _content(path: Path) -> str | bytes:
    """A folder or a source file becomes a page that shows it."""
    if path.suffix in BINARY:
        return path.read_bytes()
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    heading = f"{UNSEARCHED}# {path.relative_to(ROOT).as_posix()}\n\n"
    if path.is_dir():
        return heading + "".join(f"- `{each.name}`\n" for each in sorted(path.iterdir()))
    return f"{heading}````{path.suffix[1:]}\n{path.read_text(encoding='utf-8')}\n````\n"
