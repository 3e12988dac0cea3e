"""Each family's page opens with a picture and a worked example, which runs as it is written."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from matplotlib.image import imread

from coverlab.plugins.registry import problem_names
from tests.runner.report.stores import command

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"

pytestmark = pytest.mark.parametrize("family", problem_names())


def opening(family):
    """The page up to the end of its first section, which is the worked example."""
    introduction, example, *_ = (
        (DOCS / "families" / f"{family}.md").read_text("utf-8").split("\n## ")
    )
    return introduction, example


def worked_example(family):
    """The words of the example's command, and the output that the page shows for it."""
    _, example = opening(family)
    [(typed, shown)] = re.findall(r"```sh\n([^`]*)```\n\n```text\n(.*?)```", example, re.DOTALL)
    return shlex.split(typed.replace("\\\n", "")), shown


def verdict(output):
    """The family, method and status, and the objective. The time varies, and placements may tie."""
    [heading] = re.findall(r"^(\w+), (\w+): (\w+) ", output, re.MULTILINE)
    [objective] = re.findall(r"^objective +([\d,.]+)", output, re.MULTILINE)
    return heading, float(objective.replace(",", ""))


@pytest.mark.slow
def test_the_example_prints_what_the_page_shows_and_draws_a_picture(family, tmp_path, monkeypatch):
    (program, *arguments), shown = worked_example(family)
    assert (program, arguments[0]) == ("coverlab", "solve")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)

    heading, objective = verdict(command(*arguments))

    shown_heading, shown_objective = verdict(shown)
    assert heading == shown_heading == (family, "tuned", "optimal")
    assert objective == pytest.approx(shown_objective, rel=1e-8)
    assert imread(tmp_path / f"{family}.png").std() > 0


def test_the_page_opens_with_the_picture_of_its_example(family):
    introduction, _ = opening(family)
    words, _ = worked_example(family)
    picture = words[words.index("--plot") + 1]
    assert re.findall(r"!\[[^\]]+\]\((.*)\)", introduction) == [f"../images/{picture}"]
    assert imread(DOCS / "images" / picture).std() > 0
