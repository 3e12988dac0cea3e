import pytest
from typer.main import get_command

from coverlab.cli import app
from tests.commands import coverlab
from tests.report.stores import command

OPTIONS = [
    (name, param.opts[0])
    for name, each in get_command(app).commands.items()
    for param in each.params
    if param.param_type_name == "option" and not (param.is_flag or param.multiple)
]


def test_no_option_of_any_command_takes_two_values(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {("run", "--store"), ("solve", "--out"), ("ui", "--port")} <= set(OPTIONS)
    for name, option in OPTIONS:
        assert f"{option} is given twice" in command(name, option, "1", f"{option}=2", code=2)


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
