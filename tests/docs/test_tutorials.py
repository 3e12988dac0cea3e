"""Both tutorials work as written, and show what their commands print.

When a message changes, paste the real output into the pages with

    COVERLAB_REFRESH_DOCS=1 .venv/bin/pytest tests/docs/test_tutorials.py

Use a quiet machine, since the output has times. Then read `git diff docs`: the prose around the
blocks and the pictures are not refreshed. `tutorial.py` explains how a page is read.
"""

import os
import re
import shutil
from pathlib import Path

import pytest

from tests.docs.tutorial import BLOCK, follow, options_of, refreshed, steady

ROOT = Path(__file__).parents[2]
NAMED_FILE = re.compile(r"`([\w/-]+\.(?:csv|geojson|gpkg|html|md|py|tex|xlsx|yaml))`")


@pytest.mark.slow
@pytest.mark.parametrize("reader", ["planner", "researcher"])
def test_a_reader_gets_what_the_page_shows(reader, tmp_path):
    path = ROOT / "docs" / "tutorials" / f"{reader}.md"
    page = path.read_text()
    shutil.copytree(ROOT / "examples", tmp_path / "examples")

    outputs = follow(page, tmp_path)

    assert outputs
    for name in NAMED_FILE.findall(page):
        assert any(tmp_path.rglob(name)), f"The page names {name}, which does not exist."
    if os.environ.get("COVERLAB_REFRESH_DOCS"):
        path.write_text(refreshed(page, outputs))
        return
    for block, output in outputs:
        options = options_of(block)
        assert steady(block["body"], options) == steady(output, options)


@pytest.mark.parametrize("reader", ["planner", "researcher"])
def test_no_block_escapes_the_test(reader):
    page = (ROOT / "docs" / "tutorials" / f"{reader}.md").read_text()
    rest = BLOCK.sub("", page)
    assert "```" not in rest
    assert "<!-- test" not in rest
