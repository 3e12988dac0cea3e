"""Every relative link, image and anchor in the manual leads somewhere, and every image is shown."""

import re
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]

FENCED = re.compile(r"^```.*?^```$", re.MULTILINE | re.DOTALL)
CODE = re.compile(r"`[^`]*`")
HEADING = re.compile(r"^#+ (.*)", re.MULTILINE)
LINK = re.compile(r'(?:\]\(|<img src=")(?!\w+:)([^\s)"]+)')


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


@cache
def anchors(page):
    """The anchors that GitHub gives the page's headings. It numbers those that repeat."""
    found = set()
    for heading in HEADING.findall(prose(page)):
        anchor = slug = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        repeats = 0
        while anchor in found:
            repeats += 1
            anchor = f"{slug}-{repeats}"
        found.add(anchor)
    return found


def links(page):
    """Each relative link as it is written, with the file and the anchor that it names."""
    for link in LINK.findall(CODE.sub("", prose(page))):
        path, _, anchor = link.partition("#")
        yield link, (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_resolve(page):
    broken = [
        link
        for link, target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


def test_every_page_and_image_is_linked():
    linked = {target for page in PAGES for _, target, _ in links(page) if target != page}
    files = {path for path in (ROOT / "docs").rglob("*.*") if not path.name.startswith(".")}
    assert not files - linked
