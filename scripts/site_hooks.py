"""MkDocs hooks. They bring in the files that lie outside docs/, and typeset mathematics with no script to load."""

import html
import json
import os
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
_PAGES = {
    ROOT / "README.md": "index.md",
    ROOT / "CONTRIBUTING.md": "contributing.md",
    ROOT / "CHANGELOG.md": "changelog.md",
}
_LINK = re.compile(r"\]\((?!https?:|#)([^)#]+)")
_FORMULA = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)', re.S)


def _place_in_site(path: Path) -> str:
    """Return where a file of the repository is in the site. A source file is shown as plain text."""
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return _PAGES.get(path, f"source/{path.relative_to(ROOT).as_posix()}.txt")


def _tutorial() -> str:
    """Return the notebook as a page."""
    parts = []
    for cell in json.loads((DOCS / "tutorial.ipynb").read_text(encoding="utf-8"))["cells"]:
        text = "".join(cell["source"])
        if cell["cell_type"] == "code":
            text = f"```python\n{text}\n```"
        parts.append(text)
    parts.insert(1, "[Download the notebook](tutorial.ipynb) to run it.")
    return "\n\n".join(parts)


def on_files(files: Files, config: Any) -> Files:
    """Add the outside pages, the tutorial, and each source file that a page links to."""
    files.append(File.generated(config, "tutorial.md", content=_tutorial()))
    outside = set(_PAGES)
    for page in [*_PAGES, *DOCS.rglob("*.md")]:
        outside |= {(page.parent / link).resolve() for link in _LINK.findall(page.read_text(encoding="utf-8"))}
    for path in sorted(outside):
        if path.is_file() and not path.is_relative_to(DOCS):
            files.append(File.generated(config, _place_in_site(path), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Turn a page's links, which are written for the repository, into links within the site."""
    if page.file.src_uri.startswith("api/"):
        page.meta["search"] = {"boost": 0.2}  # a search should find the manual's own pages first
    folder = Path(page.file.abs_src_path or DOCS / page.file.src_uri).parent

    def within_site(link: re.Match[str]) -> str:
        target = _place_in_site((folder / link[1]).resolve())
        return "](" + Path(os.path.relpath(target, Path(page.file.src_uri).parent)).as_posix()

    return _LINK.sub(within_site, markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Turn each formula into MathML, which browsers draw themselves."""

    def typeset(formula: re.Match[str]) -> str:
        display = "block" if formula[2] == "div" else "inline"
        return f"{formula[1]}{convert(html.unescape(formula[3]), display=display)}{formula[4]}"

    return _FORMULA.sub(typeset, content)
