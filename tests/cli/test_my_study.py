"""The example of a config folder with a plug-in."""

import re
import shlex
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab import load_results
from coverlab.api.solve import single_spec
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import read_request
from coverlab.runner.execution.solver.run import execute
from coverlab.testing import conformance_cases, run_method
from tests.commands import coverlab
from tests.runner.report.stores import command

STUDY = Path(__file__).parents[2] / "examples" / "my_study"
PLUGIN = STUDY / "rounding_cuts.py"
OPTIONS = ["--config-dir", STUDY, "--plugin", PLUGIN]


@pytest.mark.slow
def test_its_experiment_runs_and_its_variant_is_labelled_in_mlflow_and_the_report(tmp_path):
    axes = ["method=rounding,many_cuts", "problem.size=6", "~hydra.sweeper.params"]
    coverlab("run", *OPTIONS, "+experiment=cuts", *axes, cwd=tmp_path)
    table = load_results(tmp_path / "results", "cuts").to_pydict()
    assert (table["method"], table["status"]) == (["rounding"] * 2, ["optimal"] * 2)
    assert (table["method.max_cuts"], table["limits.time"]) == ([20, 100], [30, 30])
    with closing(sqlite3.connect(tmp_path / "results" / "mlflow.db")) as database:
        names = {name for (name,) in database.execute("select name from runs")}
    assert names == {"rounding", "many_cuts", "summary"}
    page = (tmp_path / "results" / "mlflow-artifacts").rglob("report.html")
    assert "many_cuts own_cuts_only" in next(page).read_text()


def test_every_run_of_its_experiment_is_proved():
    with plugged_in(PLUGIN):
        request = read_request(["+experiment=cuts", "problem.size=5"], STUDY)
        records = list(map(execute, make_plan(request.experiment, request.overrides).specs))
    assert [record.config["method"]["max_cuts"] for record in records] == [0, 5, 50]
    assert {(record.status, record.objective) for record in records} == {("optimal", 12)}


def test_the_docs_show_the_experiment_as_it_is():
    source = (STUDY / "experiment" / "cuts.yaml").read_text().partition("\nreport:")[0]
    assert f"```yaml\n{source}```" in (STUDY.parents[1] / "docs/guides/configs.md").read_text()


def test_the_commands_in_the_docs_are_accepted(monkeypatch):
    monkeypatch.chdir(STUDY.parents[1])
    text = Path("docs/guides/configs.md").read_text().replace("\\\n", "")
    lines = re.findall(r"^coverlab run \$STUDY (.*)", text, re.MULTILINE)
    assert len(lines) > 1
    for line in lines:
        words = shlex.split(line, comments=True)
        assert "to compute" in command("run", *OPTIONS, *words, "--dry-run")


def test_the_cuts_raise_the_bound_at_the_root():
    def bound(max_cuts):
        words = ["problem=grid", "problem.size=7", "problem.types=B", "method=rounding"]
        words += ["solver=plain", "solver.params.limits/nodes=1", f"method.max_cuts={max_cuts}"]
        with plugged_in(PLUGIN):
            return execute(single_spec(words)).bound

    assert bound(50) > bound(0)


@settings(max_examples=10)
@given(st.integers(2, 5), st.integers(2, 4), st.floats(0.3, 1.6), st.floats(1.2, 3.5))
def test_the_cuts_keep_the_optimum(width, height, demand, reach):
    types = [{"cost": 2, "range": round(reach, 2)}, {"cost": 3, "range": 4}]
    field = {"width": width, "height": height, "demand": round(demand, 2), "types": types}
    ours = run_method("grid", "rounding", field, plugins=PLUGIN)
    reference = run_method("grid", "tuned", field)
    assert (ours.status, ours.objective) == (reference.status, reference.objective)


@pytest.mark.parametrize(
    "case", [c for c in conformance_cases(plugins=[PLUGIN]) if "small" in c.name], ids=str
)
def test_the_method_conforms(case):
    case.check()


def test_it_uses_public_names_only():
    for module, names in re.findall(r"from (coverlab\S*) import (.*)", PLUGIN.read_text()):
        assert set(names.split(", ")) <= set(sys.modules[module].__all__)
