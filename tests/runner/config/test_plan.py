import csv
import re

import pytest

from coverlab import InputError
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.composition.folders import Folders
from coverlab.runner.config.request import read_request
from tests.runner.config.folders import plan, values


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("problem.decay=1,2", [1, 2]),
        ("problem.decay=choice(1,2)", [1, 2]),
        ("problem.decay=range(3)", [0, 1, 2]),
        ("problem.decay=range(3,0,-2)", [3, 1]),
        ("problem.decay=range(0.1,0.4,0.1)", [0.1, 0.2, 0.3]),
        ("problem.decay=sort(3,1,2)", [1, 2, 3]),
        ("++problem.decay=1e-3", [0.001]),
        ("problem.decay=1,1.0,1", [1]),
    ],
)
def test_hydras_grammar_gives_the_values(override, expected):
    assert values("problem.decay", "problem=angular", override) == expected


def test_glob_chooses_among_methods():
    assert values("method", "problem=angular", "method=glob(r?t)") == ["rlt"]


def test_an_axis_applies_only_to_the_methods_that_have_its_key():
    found = values(
        "method method.tangents", "problem=angular", "method=tuned,rlt", "method.tangents=5,10"
    )
    assert found == [("tuned", None), ("rlt", 5), ("rlt", 10)]


def test_a_method_that_one_family_lacks_is_skipped_with_a_notice(toy):
    with plugged_in([toy]):
        planned = plan("problem=angular,toy", "method=tuned,rlt", "problem.sectors=2,3")
    assert [(s.problem, s.method) for s in planned.specs].count(("toy", "tuned")) == 1
    assert len(planned.specs) == 5
    (notice,) = planned.notices
    assert all(fact in notice for fact in ("rlt", "skipped", "toy"))


def test_a_method_that_does_not_suit_an_instance_is_skipped_with_its_reason():
    planned = plan("problem=angular", "method=highs", "problem.sure_range=0.2,0.4")
    assert len(planned.specs) == 1
    assert "linear only when" in planned.notices[0]


def test_limits_take_units_and_scip_parameters_take_slashes():
    overrides = ["limits.time=10m", "limits.memory=2GB", "+solver.params.separating/maxrounds=0"]
    (spec,) = plan("problem=angular", overrides).specs
    assert spec.config["limits"] == {"time": 600, "memory": 2**31, "gap": 0}
    assert spec.config["solver"]["params"] == {"separating/maxrounds": 0}
    (spec,) = plan("problem=angular", "solver.params={limits/nodes:5}").specs
    assert spec.solver.params == {"limits/nodes": 5}


def test_the_library_takes_a_mapping():
    mapping = {"problem": {"name": "angular", "n_sites": [5, 6]}, "seed": range(2)}
    assert values("problem.n_sites seed", mapping) == [(5, 0), (5, 1), (6, 0), (6, 1)]


@pytest.fixture
def paired(tmp_path):
    path = tmp_path / "paired.yaml"
    path.write_text(
        """
common: {problem: angular, limits.time: 5}
grids:
  - problem.n_sites, problem.n_targets: [[10, 20], [30, 40]]
    seed: range(2)
  - {method: rlt, method.tangents: 3, limits.time: 7}
"""
    )
    return path


def test_an_experiment_file_pairs_axes_and_joins_grids(paired):
    assert values("problem.n_sites problem.n_targets seed limits.time", paired) == [
        (10, 20, 0, 5),
        (10, 20, 1, 5),
        (30, 40, 0, 5),
        (30, 40, 1, 5),
        (50, 100, 0, 7),
    ]


def test_overrides_replace_a_files_keys_even_half_of_a_pair(paired):
    found = values(
        "problem.n_sites problem.n_targets", paired, "problem.n_sites=9", "seed=0", "method=greedy"
    )
    assert found == [(9, 20), (9, 40), (9, 100)]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("", "Choose a family"),
        ("problem=angulr", "Did you mean angular?"),
        ("problem=angular method=tund", "Did you mean tuned?"),
        ("problem=angular problem.n_site=5", "Did you mean problem.n_sites?"),
        ("problem=angular n_sites=5", "Did you mean problem.n_sites?"),
        ("problem=angular method.tangents=5", "Add method=rlt."),
        ("problem=angular problem.n_sites=-5", "problem.n_sites=-5: it should be greater"),
        ("problem=angular problem.n_sites=2.5", "problem.n_sites=2.5"),
        ("problem=angular problem.n_sites=true", "true and false are not allowed"),
        ("problem=angular problem.decay=nan", "finite"),
        ("problem=angular problem.budget=10,51", "asks for 51 sensors"),
        ("problem=angular seed=range(3,0)", "is empty"),
        ("problem=angular seed=range(0,5,0)", "never ends"),
        ("problem=angular seed=range(5", "Check brackets"),
        ("problem=angular seed=-1", "seed=-1"),
        ("problem=angular problem.decay=interval(0,1)", "a sweep needs a list of values"),
        ("problem=angular seed=${oc.env:PATH}", "it should be a valid integer"),
        ("problem=angular seed=0..4", "write 'seed=range(0,5)'"),
        ("problem=angular seed=[0,1,2]", "write seed=0,1,2"),
        ("problem=angular limits.time=[1,2]", "write limits.time=1,2"),
        ("problem=angular solver.params.limits/nodes=[1,2]", "solver.params.limits/nodes=1,2"),
        ("problem=angular method=[rlt,tuned]", "write method=rlt,tuned"),
        ("problem=angular limits.gap=1%", "limits.gap=0.01."),
        ("problem=angular problem.budget_share=12.5%", "problem.budget_share=0.125."),
        ("problem=angular separating/maxrounds=0", "solver.params.separating/maxrounds"),
        ("problem=angular problem.sites=[a.csv,b.csv]", "write problem.sites=a.csv,b.csv."),
        ("problem=angular limits.tim=5", "Did you mean limits.time?"),
        ("problem=angular seed=glob(*)", "only for files and config group options"),
        ("problem=angular method=glob(z*)", "matches nothing"),
        ("problem=angular seed=range(10000000000000)", "limit is 1,000,000"),
        ("problem=angular seed=range(1001) solver.seed=range(1000)", "1,001,000 runs"),
        ("problem=angular limits.time=soon", "as in 90, 10m or 2h"),
        ("problem=angular limits.memory=2", "with its unit"),
        ("problem=angular limits.gap=5", "limits.gap=5"),
        ("problem=angular solver.params.limits/nodez=1", "Did you mean limits/nodes?"),
        ("problem=angular solver.params.limits/nodes=many", "needs a value of the same type"),
        ("problem=angular solver.params.limits/nodes=-7", "out of range"),
        ("problem=angular problem.sites=nowhere.csv", "problem.sites: There is no file"),
        ("problem=angular method=highs", "Nothing is left to run"),
        ("dmeo", "Did you mean demo?"),
        ("demo seed 3", "key=value"),
    ],
)
def test_bad_input_is_named_with_its_mend(arguments, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)) as caught:
        plan(arguments.split())
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("grid: []", "Did you mean grids?"),
        ("grids: []", "at least one grid"),
        ("- {problem: angular, seed: []}", "seed has no values"),
        ("- {problem: angular, problem.sector: 2}", "Did you mean problem.sectors?"),
        ("- {problem: angular, 'seed, solver.seed': [[1, 2], [3]]}", "rows of 2 values"),
        ("- {problem: angular, seed: 1, 'seed, solver.seed': [[1, 2]]}", "given twice"),
    ],
)
def test_a_bad_experiment_file_is_refused(tmp_path, text, complaint):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(InputError, match=re.escape(complaint)):
        plan(tmp_path / "bad.yaml")


@pytest.mark.parametrize("name", Folders().options("experiment"))
def test_every_shipped_experiment_is_described_and_can_be_planned(name, request):
    description = read_request([name]).experiment.description
    assert description
    if "COVERLAB_TEST_DATA" in description:
        request.getfixturevalue("data")
    assert plan(name).specs


@pytest.mark.parametrize(("name", "table"), [("cities", "cities"), ("centres", "tsplib")])
def test_the_public_experiments_have_the_cases_with_best_known_values(data, name, table):
    with (data / table / "best_known.csv").open() as file:
        listed = {(next(iter(row.values())), int(row["budget"])) for row in csv.DictReader(file)}
    cases = [spec.problem_params for spec in plan(name).specs]
    assert {(case.sites.name.removesuffix(".csv"), case.budget) for case in cases} == listed


def test_a_path_in_an_experiment_may_start_with_a_variable(tmp_path, monkeypatch):
    (tmp_path / "study").mkdir()
    (tmp_path / "cells.csv").write_text("x,y\n0,0\n")
    study = tmp_path / "study" / "a.yaml"
    study.write_text("problem: grid\nproblem.field: ${oc.env:MY_CELLS}/cells.csv\n")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="environment variable MY_CELLS, which is not set"):
        plan(study)
    monkeypatch.setenv("MY_CELLS", ".")
    assert plan(study).specs[0].problem_params.field.name == "cells.csv"


def test_the_keys_of_tuned_count_in_a_run_id_only_when_given():
    runs = plan("problem=angular", "method.fixing=null,false").specs
    assert len({spec.run_id for spec in runs}) == 2
    assert runs[0].run_id == plan("problem=angular").specs[0].run_id == "c479d7be2bbb8a4d"


def test_the_first_published_table_has_its_600_instances():
    assert len({spec.instance_id for spec in plan("angular_table1").specs}) == 600
