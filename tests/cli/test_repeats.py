import pytest
from typer.main import get_command

from coverlab.cli import app
from tests.commands import coverlab
from tests.runner.report.stores import command

WITH_STORE = [
    name
    for name, each in get_command(app).commands.items()
    if any("--store" in param.opts for param in each.params)
]


def test_no_command_takes_two_stores(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {"run", "results", "sync"} <= set(WITH_STORE)
    for name in WITH_STORE:
        assert "--store is given twice" in command(name, "--store", "1", "--store=2", code=2)


def test_another_option_can_be_overridden_with_a_note(tmp_path):
    done = coverlab("run", "problem=angular", "--dry-run", "--name=a", "--name=b", cwd=tmp_path)
    assert done.stderr == "note: --name is given twice. The last value is used.\n"


def test_a_store_given_twice_is_one_line_and_exit_code_2(tmp_path):
    done = coverlab("run", "demo", "--store", "a", "--store", "a", cwd=tmp_path, code=2)
    assert done.stderr == "error: --store is given twice, but takes one value. Give it once.\n"
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("words", [["--name", "--store"], ["--workers=1"], ["--dry-run"]])
def test_a_repeat_that_changes_nothing_is_accepted(tmp_path, words):
    said = command("run", "problem=angular", "--dry-run", "--store", tmp_path, *words, *words)
    assert "1 to compute" in said


def test_a_repeatable_option_keeps_all_of_its_values(toy, tmp_path):
    said = command("list", "--plugin", tmp_path / "absent.py", "--plugin", toy, code=2)
    assert "absent.py" in said
