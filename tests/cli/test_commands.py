import re
import subprocess
import sys
from pathlib import Path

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


def test_the_command_line_starts_without_any_heavy_library():
    script = "import sys; from coverlab.cli import app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "typer" in loaded
    assert not {"numpy", "pyarrow", "pydantic", "ray", "mlflow", "hydra"} & set(loaded.split())


def test_reading_results_loads_nothing_that_watches_processes():
    script = "import sys; from coverlab import load_results; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "pyarrow" in loaded
    assert "psutil" not in loaded.split()


@pytest.mark.parametrize("name", [each.name for each in app.registered_commands])
def test_help_shows_no_type_names_and_no_doubled_brackets(name):
    assert not re.search(r"<\w|\[\[|\{|x>=|<=x", command(name, "--help"))


def test_a_plug_in_that_sets_up_logging_neither_hides_nor_doubles_a_note(tmp_path):
    plugin = (Path(__file__).parents[2] / "examples" / "plugin_method.py").read_text()
    (tmp_path / "logs.py").write_text(f"{plugin}\nimport logging\nlogging.basicConfig(level=50)\n")
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("fixed_cost,quadratic_cost\n1,2\n")
    words = ["problem=line", "problem.sites=a.csv,b.csv", "--plugin", "logs.py"]
    assert coverlab("solve", *words, cwd=tmp_path).stderr.count("a.csv and b.csv") == 1


def test_no_command_takes_two_stores(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {"run", "results", "sync"} <= set(WITH_STORE)
    for name in WITH_STORE:
        assert "--store is given twice" in command(name, "--store", "1", "--store=2", code=2)


def test_another_option_can_be_overridden_with_a_note(tmp_path):
    done = coverlab("run", "problem=angular", "--dry-run", "--name=a", "--name=b", cwd=tmp_path)
    assert re.fullmatch(r"note: --name .*twice.*\n", done.stderr)
    assert "\nb: 1 run" in done.stdout


def test_a_store_given_twice_is_one_line_and_exit_code_2(tmp_path):
    done = coverlab("run", "demo", "--store", "a", "--store", "a", cwd=tmp_path, code=2)
    assert re.fullmatch(r"error: --store .*twice.*\n", done.stderr)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("words", [["--name", "--store"], ["--workers=1"], ["--dry-run"]])
def test_a_repeat_that_changes_nothing_is_accepted(tmp_path, words):
    said = command("run", "problem=angular", "--dry-run", "--store", tmp_path, *words, *words)
    assert "1 to compute" in said


def test_a_repeatable_option_keeps_all_of_its_values(toy, tmp_path):
    said = command("list", "--plugin", tmp_path / "absent.py", "--plugin", toy, code=2)
    assert "absent.py" in said
