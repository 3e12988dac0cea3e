from pathlib import Path

import pytest

from coverlab.core.paths import user_path
from tests.runner.report.stores import command


def test_only_a_real_home_is_expanded():
    assert user_path("~/a.csv") == Path.home() / "a.csv"
    assert user_path("~$a.xlsx") == Path("~$a.xlsx")


@pytest.mark.parametrize(
    "arguments",
    [
        ["solve", "problem=line", "problem.sites=~$a.xlsx"],
        ["run", "~$a.yaml"],
        ["results", "--store", "~$a"],
        ["reproduce", "~$a.json"],
    ],
)
def test_a_missing_path_with_a_tilde_is_named(arguments):
    assert "~$a" in command(*arguments, code=2)
