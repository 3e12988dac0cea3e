import re
import subprocess
import sys

import pytest

from coverlab.cli import app
from tests.commands import coverlab
from tests.runner.report.stores import command


def test_the_overview_has_families_methods_experiments_and_common_keys():
    text = coverlab("list").stdout
    assert all(word in text for word in ("angular", "rlt", "angular_table1", "limits.time"))


def test_a_familys_keys_come_with_default_and_meaning():
    text = coverlab("list", "angular").stdout
    assert re.search(r"problem\.decay +0\.05 +Beyond sure_range", text)
    assert re.search(r"method\.tangents +10 ", text)


def test_the_command_line_starts_without_any_heavy_library():
    script = "import sys; from coverlab.cli import app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "typer" in loaded
    assert not {"numpy", "pyarrow", "pydantic", "ray", "mlflow", "hydra"} & set(loaded.split())


def test_a_terminal_without_greek_letters_gets_escapes():
    assert "\\u03" in coverlab("list", "heterogeneous", env={"PYTHONIOENCODING": "ascii"}).stdout


@pytest.mark.parametrize("name", [each.name for each in app.registered_commands])
def test_help_shows_no_type_names_and_no_doubled_brackets(name):
    assert not re.search(r"<\w|\[\[|\{|x>=|<=x", command(name, "--help"))
