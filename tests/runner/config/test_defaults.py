"""`conf/` holds the defaults. The parameter classes repeat them for Python, and must agree."""

import re
import shutil

import pytest
import yaml

from coverlab.plugins.registry import get_problem, problem_names
from coverlab.runner.config.composition import folders
from coverlab.runner.config.composition.folders import CONF
from coverlab.runner.config.keys import class_defaults
from tests.runner.config.folders import FINE, values, write
from tests.runner.report.stores import command

PROBLEMS = [get_problem(name) for name in problem_names()]


def written(name):
    return yaml.safe_load((CONF / f"{name}.yaml").read_text())


def stated(section):
    return {key: value for key, value in section.items() if value is not None}


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda problem: problem.name)
def test_the_classes_agree_with_the_config_files(problem):
    root = written("config")
    del root["defaults"]
    for method in problem.methods:
        classes = class_defaults(problem, method)
        assert written(f"problem/{problem.name}") == {
            "name": problem.name,
            **classes.pop("problem"),
        }
        own = {"name": method.name, **classes.pop("method", {})}
        assert stated(written(f"method/{method.name}")) == stated(own)
        assert root == classes


@pytest.mark.parametrize("group", ["problem", "method"])
def test_every_config_file_names_something_that_exists(group):
    assert {path.stem for path in (CONF / group).iterdir()} == set(folders.registered(group))


def test_a_default_edited_in_conf_shows_in_list_and_in_runs(tmp_path, monkeypatch):
    edited = shutil.copytree(CONF, tmp_path / "edited")
    edits = {
        "problem/angular": ("decay: 0.05", "decay: 0.25"),
        "method/rlt": ("tangents: 10", "tangents: 11"),
        "config": ("time: null", "time: 77"),
    }
    for name, (old, new) in edits.items():
        (edited / f"{name}.yaml").write_text((CONF / f"{name}.yaml").read_text().replace(old, new))
    monkeypatch.setattr(folders, "CONF", edited)
    listed = command("list", "angular")
    for pattern in (r"problem\.decay +0\.25 ", r"method\.tangents +11 ", r"limits\.time +77 "):
        assert re.search(pattern, listed)
    keys = "problem.decay method.tangents limits.time"
    assert values(keys, "problem=angular", "method=rlt") == [(0.25, 11, 77)]


def test_list_shows_a_folders_options_and_their_defaults():
    city = "# Our town.\ndefaults: [angular]\ndecay: 3"
    write(FINE | {"conf/problem/city.yaml": city, "conf/experiment/broken.yaml": "a: ["})
    overview = command("list", "-cd", "conf")
    assert re.search(r"problem=city +Our town\.\nmethod=fine\n", overview)
    assert re.search(r"broken +error: ", overview)
    assert re.search(r"problem\.decay +3 ", command("list", "city", "-cd", "conf"))
