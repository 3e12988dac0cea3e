import shutil

import pytest

from coverlab import InputError
from coverlab.testing import run_method
from tests.runner.config.folders import plan, values
from tests.runner.driver.sweeps import planned
from tests.runner.report.stores import command, store_of

ROUNDS, RESTARTS = "solver.params.separating/maxrounds", "solver.params.presolving/maxrestarts"
POINTS = "x,y\n0,0\n1,0\n"


@pytest.mark.parametrize(
    "axes",
    [
        [f"{ROUNDS}=5,0", f"{RESTARTS}=2,1"],
        [{ROUNDS: [5, 0], RESTARTS: [2, 1]}],
        [{f"{ROUNDS}, {RESTARTS}": [[5, 2], [5, 1], [0, 2], [0, 1]]}],
    ],
)
def test_a_method_without_scip_runs_once_with_the_first_values(axes):
    sweep = ["problem=angular", "method=greedy,rlt", "seed=0,1", *axes]
    found = values(f"method seed {ROUNDS} {RESTARTS}", *sweep)
    assert found[:2] == [("greedy", 0, 5, 2), ("greedy", 1, 5, 2)]
    assert [row[0] for row in found[2:]] == ["rlt"] * 8
    (notice,) = plan(*sweep).notices
    assert all(fact in notice for fact in ("greedy", "angular", "runs once"))


def test_that_run_has_the_id_that_the_first_release_gave_it():
    (spec,) = plan("problem=angular", "method=greedy", f"{ROUNDS}=5,0").specs
    assert spec.run_id == "e510af1bde4e98da"


def test_grids_and_paired_axes_lose_no_instance(tmp_path):
    (tmp_path / "study.yaml").write_text(
        "common: {problem: angular, method: greedy}\n"
        "grids:\n"
        "  - {seed: 0}\n"
        f"  - 'seed, {ROUNDS}': [[0, 1], [1, 2], [1, 3], [2, 4]]\n"
    )
    assert values(f"seed {ROUNDS}", tmp_path / "study.yaml") == [(0, None), (1, 2), (2, 4)]


def test_one_value_needs_no_notice_and_a_bad_later_value_is_still_refused():
    assert plan("problem=angular", "method=greedy", f"{ROUNDS}=5", "seed=0,0").notices == []
    with pytest.raises(InputError, match="needs a value of the same type"):
        plan("problem=angular", "method=greedy", f"{ROUNDS}=5,many")


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old").mkdir()
    for name in ("a.csv", "b.csv", "old/a.csv"):
        (tmp_path / name).write_text(POINTS)
    (tmp_path / "c.csv").write_text(POINTS + "2,2\n")
    return ["problem=angular", "method=greedy", "problem.max_range=2", "problem.targets=a.csv"]


@pytest.mark.parametrize(
    ("sites", "named"),
    [
        ("a.csv,c.csv,b.csv", "a.csv and b.csv"),
        ("c.csv,a.csv,old/a.csv,b.csv", "a.csv, old/a.csv and b.csv"),
    ],
)
def test_files_with_equal_content_are_named(files, sites, named):
    said = command("run", *files, f"problem.sites={sites}", "seed=0,1", "--dry-run")
    assert said.count("note:") == 1
    assert f"note: {named} have the same content" in said
    assert "4 runs, 4 to compute" in said


def test_files_that_cost_no_run_are_not_named(files, tmp_path):
    assert plan(*files, f"problem.sites=b.csv,./b.csv,{tmp_path}/b.csv,c.csv").notices == []
    assert plan(*files, {"problem.sites, seed": [["a.csv", 0], ["b.csv", 1]]}).notices == []


def test_a_stored_run_of_an_equal_file_is_named(files):
    params = {"sites": "b.csv", "targets": "a.csv", "max_range": 2}
    store_of("store", [run_method("angular", "greedy", params)])
    assert planned([*files, "problem.sites=b.csv"], "store").notices == []
    shutil.copy("b.csv", "new.csv")
    sweep = planned([*files, "problem.sites=new.csv"], "store")
    assert sweep.due == []
    assert sweep.notices[0].startswith("new.csv has the same content as b.csv")
