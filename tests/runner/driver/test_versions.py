"""Comparisons while code and files are edited."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
import pytest

import coverlab
from coverlab import InputError, load_results
from coverlab.api.run import open_sweep
from coverlab.runner.driver.driver import register, summarise
from coverlab.runner.driver.plan import SweepOptions
from coverlab.runner.events import log_notices
from coverlab.runner.execution.solver.run import execute
from coverlab.runner.report.contents import Report
from coverlab.runner.report.layout import check_layout
from coverlab.runner.store import Store
from tests.plugins.study import STUDY, edit, write
from tests.runner.report.stores import command
from tests.runner.store.faults import plain

PICK = ("problem=pick", "method=ours,rival", "seed=0,1")
OLD, NEW, RIVAL = [6, 7], [7, 8], [4, 5]
SITES = "x,y\n0,0\n1,0\n5,5\n"
ON_FILE = ("problem=angular", "method=greedy", "problem.max_range=2", "problem.targets=targets.csv")


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write(tmp_path, {"study.py": STUDY, "targets.csv": SITES, "data/sites.csv": SITES})


def swept(*words, name="v1", store="results", most=None, **options):
    """As `run`, but in this process and without MLflow. It computes only the first `most`."""
    folder, options = (
        "conf" if Path("conf").exists() else None,
        SweepOptions(store, name, **options),
    )
    with open_sweep(words or PICK, options, ["study.py"], folder) as sweep:
        plan = sweep.plan
        history = register(plan, log_notices)
        for spec in plan.due[:most]:
            plan.store.add(replace(execute(spec), experiment=name))
            history.add(spec.run_id)
        plan.store.tidy()
    return plan


def summary_of(plan):
    return summarise(plan, 0)[0]


def improve():
    edit("study.py", "size - 3", "size - 2")


def column(name, store="results", key="objective"):
    return load_results(store, name)[key].to_pylist()


def test_an_edit_under_a_new_name_leaves_the_first_experiment_untouched():
    swept()
    before = load_results("results", "v1")
    improve()
    sweep = swept(name="v2")
    assert [spec.method for spec in sweep.due] == ["ours", "ours"]
    (notice,) = sweep.notices
    assert all(fact in notice for fact in ("2 stored runs", "study.py has changed", "--keep-stale"))
    assert load_results("results", "v1") == before
    assert column("v2") == NEW + RIVAL
    assert column(None) == OLD + RIVAL + NEW
    assert column(None, key="experiment") == ["v1"] * 4 + ["v2"] * 2
    assert sorted(pq.read_table("results/runs")["objective"].to_pylist()) == RIVAL + NEW
    query = "select objective from 'results/versions/*.parquet' order by 1"
    assert duckdb.sql(query).fetchall() == [(6,), (7,)]
    assert "6 results of 4 runs." in command("results")
    assert not swept(name="v2").due


def test_an_edit_under_the_same_name_can_be_undone_without_computing():
    swept()
    improve()
    assert "'v1' will hold" in swept().notices[0]
    assert column("v1") == column(None) == NEW + RIVAL
    Path("study.py").write_text(STUDY)
    assert not swept().due
    assert column("v1") == OLD + RIVAL
    assert sorted(pq.read_table("results/runs")["objective"].to_pylist()) == RIVAL + OLD


def test_a_sweep_that_was_cut_off_mixes_no_versions():
    swept(most=1)
    improve()
    swept(name="v2")
    assert column("v1") == [6, *RIVAL]
    edit("study.py", "size - 2", "size - 1")
    swept(name="v2", most=1)
    assert column("v2") == [8, *RIVAL]
    assert coverlab.status("v2")["waiting"] == 1


def test_an_interrupt_before_the_first_new_result_brings_the_old_ones_back():
    swept()
    improve()
    sweep = swept(most=0)
    sweep.selection.undo(sweep.listing.run_ids)
    assert column("v1") == OLD + RIVAL
    sweep = swept(most=1)
    sweep.selection.undo(sweep.listing.run_ids)
    assert column("v1") == [7, *RIVAL]


@pytest.mark.parametrize("rerun", ["all", "failed"])
def test_a_rerun_changes_only_its_own_experiment(rerun):
    edit("study.py", "size - 3", "int(open('site').read())")
    swept()
    before = load_results("results", "v1")
    Path("site").write_text("2")
    swept(name="v2", rerun=rerun, most=1)
    assert column("v2") == [2, None, *RIVAL]
    swept(name="v2", rerun=rerun)
    assert column("v2") == [2, 2, *RIVAL]
    assert load_results("results", "v1") == before
    assert coverlab.status("v1")["failed"] == 2


def test_a_rerun_that_was_cut_off_takes_no_other_experiments_results():
    swept()
    before = column("v1", key="result_id")
    swept(rerun="all", most=0)
    swept(name="v2", rerun="all")
    assert column("v1", key="result_id") == before


def test_keep_stale_takes_the_latest_version_even_where_it_failed():
    swept()
    edit("study.py", "size - 3", "size // (size - 9)")
    swept(name="v2")
    edit("study.py", "size // ", "2 * size // ")
    swept(name="v3", keep_stale=True)
    assert column("v3") == column("v2") == [None, 10, *RIVAL]


@pytest.mark.parametrize("keep_stale", [False, True])
def test_runs_of_two_versions_of_a_family_are_compared_only_on_request(keep_stale):
    swept()
    edit("study.py", "params.size + seed", "params.size + 2 * seed")
    if keep_stale:
        swept(*PICK[:2], "seed=2", keep_stale=True)
    notices = swept("problem=pick", "method=ours", "seed=0,1", keep_stale=keep_stale).notices
    assert any("also holds 2 runs" in notice for notice in notices) != keep_stale
    (family,) = Report(Store("results"), "v1", check_layout(None), brief=True).families
    assert {len(runs) for runs in family.cases.values()} == {2 if keep_stale else 1}


def test_keep_stale_keeps_what_an_experiment_holds_and_computes_only_new_runs():
    swept()
    improve()
    swept(name="v2")
    sweep = swept("problem=pick", "method=ours", "seed=1,2", keep_stale=True)
    assert [spec.seed for spec in sweep.due] == [2]
    assert column("v1") == [*OLD, *RIVAL, 9]
    listing = Store("results").listing("v1")
    assert len(set(map(listing.version_of, listing.run_ids))) == 2  # one for each method
    assert not swept().due
    assert column("v1") == [*NEW, *RIVAL, 9]
    with pytest.raises(InputError, match=r"--rerun all .* --keep-stale"):
        swept(rerun="all", keep_stale=True)


def test_runs_that_a_command_does_not_ask_for_keep_their_own_version():
    swept()
    improve()
    assert "also holds 1 run " in swept(*PICK[:2], "seed=0").notices[1]
    assert column("v1") == [7, 7, *RIVAL]
    assert " version " in command("results", "v1")


def test_a_corrected_method_is_not_blamed_for_its_earlier_false_proof():
    edit("study.py", "size - 3)]", "size - 7)], size - 7")
    assert len(summary_of(swept()).contradictions) == 2
    Path("study.py").write_text(STUDY)
    assert summary_of(swept(name="v2")).ok


def test_a_changed_family_has_other_instances_which_contradict_nothing():
    edit("study.py", "size - 3)]", "size)], size")
    swept()
    edit("study.py", "params.size + seed", "params.size - 5")
    assert summary_of(swept("problem=pick", "method=ours", name="v2")).ok
    assert "family's code differs" in command("report", "v1", "v2", code=1)


def test_show_lists_every_result_and_shows_each():
    run_id = swept().listing.run_ids[0]
    improve()
    swept(name="v2")
    old, new = (column(name, key="result_id")[0] for name in ("v1", "v2"))
    said = command("show", run_id)
    assert re.search(rf"\* {new} .* 7 .* v2\n  {old} .* 6 .* v1\n", said)
    assert json.loads(command("show", old, "--json"))["objective"] == 6
    assert "no run" in command("show", f"{run_id}-z", code=2)


@pytest.mark.parametrize(("removed", "left", "values"), [("v1", "v2", NEW), ("v2", "v1", OLD)])
def test_removing_an_experiment_takes_only_its_own_version(removed, left, values):
    swept()
    improve()
    swept(name="v2")
    assert coverlab.remove(removed).stored == 2
    assert column(left) == values + RIVAL
    assert sorted(pq.read_table("results/runs")["objective"].to_pylist()) == RIVAL + values
    assert plain("results", "versions") == []


def test_reproduce_takes_the_result_of_the_code_that_it_is_given():
    run_id = swept().listing.run_ids[0]
    shutil.copy("study.py", "first.py")
    improve()
    swept(name="v2")
    for plugin in ("first.py", "study.py"):
        assert "The environment is the same" in command("reproduce", run_id, "--plugin", plugin)
    said = command("reproduce", "v1", "--plugin", "study.py", code=1)
    stored = re.search(r"study.py has changed.* --plugin (\S+)", said)[1]
    assert "4 reproduced" in command("reproduce", "v1", "--plugin", stored)


@pytest.mark.parametrize("name", ["v1", "v2"])
def test_a_merge_keeps_two_versions_apart(name):
    swept(store="laptop")
    improve()
    swept(store="cluster", name=name)
    apart = "v1@cluster" if name == "v1" else name
    for _ in range(2):
        assert coverlab.merge("laptop", "cluster", store="all").experiments == ["v1", apart]
        assert (column("v1", "all"), column(apart, "all")) == (OLD + RIVAL, NEW + RIVAL)
    swept(*PICK[:2], "seed=2", store="cluster", name=name)
    coverlab.merge("cluster", store="all")
    assert (column("v1", "all"), column(apart, "all")) == (OLD + RIVAL, [*NEW, *RIVAL, 9, 6])
    assert len(pq.read_table("all/runs")) == 6


@pytest.mark.parametrize("is_edited", [False, True])
def test_halves_of_a_sweep_are_joined_only_if_their_code_is_the_same(is_edited):
    swept(*PICK[:2], "seed=0", store="laptop")
    edit("study.py", "size - 3", "size - 2" if is_edited else "(size - 3)")
    swept(*PICK[:2], "seed=1", store="cluster")
    coverlab.merge("cluster", store="laptop")
    assert column("v1", "laptop") == ([6, 4] if is_edited else [6, 4, 7, 5])


def test_a_merge_follows_an_experiment_that_went_on_in_a_copy():
    swept(store="laptop")
    for copy in ("cluster", "backup"):
        shutil.copytree("laptop", copy)
    improve()
    swept(store="cluster")
    for source in ("cluster", "backup"):
        assert coverlab.merge(source, store="laptop").experiments == ["v1"]
        assert column(None, "laptop") == NEW + RIVAL


def on_file(*words, path="data/sites.csv", **options):
    return swept(*ON_FILE, f"problem.sites={path}", *words, **options)


def files(name="v1", store="results"):
    configs = map(json.loads, column(name, store, "config"))
    return [config["problem"]["sites"]["sha256"] for config in configs]


def test_a_corrected_file_supersedes_all_runs_on_its_old_content_in_that_experiment():
    on_file("problem.budget=1,2,3", most=2)
    on_file("problem.budget=1", name="other")
    old = files()[0]
    edit("data/sites.csv", "5,5", "5,6")
    (notice,) = on_file("problem.budget=1").notices
    assert "sites.csv has changed" in notice
    assert "2 runs" in notice
    assert (len(files()), files("other")) == (1, [old])
    assert files() != [old]
    assert (coverlab.status("v1")["waiting"], Store("results").missing_notices()) == (0, [])
    assert len(pq.read_table("results/runs")) == 3
    edit("data/sites.csv", "5,6", "5,5")
    assert not on_file("problem.budget=1,2").due
    assert files() == [old, old]
    coverlab.remove("v1")
    assert len(pq.read_table("results/runs")) == 1


def test_another_file_of_the_same_name_supersedes_nothing():
    write(".", {"south/sites.csv": SITES + "9,9\n"})
    for path in ("data/sites.csv", "south/sites.csv", "data/sites.csv"):
        assert not on_file(path=path).notices
    assert len(set(files())) == 2


def test_a_file_is_known_again_after_the_study_has_moved(tmp_path, monkeypatch):
    on_file()
    monkeypatch.chdir(shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name}-moved")))
    edit("data/sites.csv", "5,5", "5,6")
    on_file("problem.budget=2")
    assert len(files()) == 1


@pytest.mark.parametrize(("words", "left"), [([], 1), (["problem.budget=2"], 2)])
def test_without_stored_paths_only_the_same_command_supersedes(words, left):
    store = on_file().store
    store.experiments.replace(replace(store.listing("v1"), origins=[]))
    edit("data/sites.csv", "5,5", "5,6")
    assert "sites.csv" in on_file(*words).notices[0]
    assert len(files()) == left


def test_a_merge_neither_brings_back_an_old_file_nor_pools_two():
    on_file(store="laptop")
    shutil.copytree("laptop", "backup")
    edit("data/sites.csv", "5,5", "5,6")
    on_file(store="laptop"), on_file(store="elsewhere")
    corrected = files(store="laptop")
    coverlab.merge("laptop", "backup", store="a"), coverlab.merge("backup", "laptop", store="b")
    assert files(store="a") == files(store="b") == corrected
    assert coverlab.merge("elsewhere", store="backup").experiments == ["v1@elsewhere"]


@pytest.mark.parametrize(
    ("word", "name", "text"),
    [
        ("problem=small", "conf/problem/small.yaml", "defaults: [angular]\nn_sites: 5\n"),
        ("solver.settings=few.set", "few.set", "separating/maxrounds = 5\n"),
    ],
)
def test_an_edited_option_supersedes_the_runs_under_its_name(word, name, text):
    words = ("problem=angular", "method=greedy", word)
    path = write(".", {name: text})
    swept(*words, "seed=0")
    path.write_text(f"# A comment.\n{text}")
    swept(*words, "seed=1")
    assert column("v1", key="seed") == [0, 1]
    edit(path, "5", "6")
    assert "supersede the 2 runs" in swept(*words, "seed=1").notices[0]
    assert column("v1", key="seed") == [1]


@pytest.mark.slow
def test_a_real_sweep_and_its_mirror_follow_a_helper_on_the_path(tmp_path, monkeypatch, caplog):
    from mlflow import MlflowClient

    from coverlab.runner.tracking.destination import own_uri

    def mirrored(name):
        client = MlflowClient(own_uri(Store("results")))
        number = client.get_experiment_by_name(name).experiment_id
        runs = client.search_runs([number], "tags.kind = 'run'")
        return sorted((run.data.metrics["objective"], run.data.tags["version"]) for run in runs)

    def stored(name):
        return sorted(zip(column(name), column(name, key="version"), strict=True))

    helper = write(tmp_path / "library", {"helper.py": "STEP = 3"})
    monkeypatch.setenv("PYTHONPATH", str(helper.parent))
    edit("study.py", "size - 3", "size - __import__('helper').STEP")
    assert coverlab.run(*PICK, name="v1", plugins=["."]).computed == 4
    edit(helper, "3", "2")
    assert coverlab.run(*PICK, name="v2", plugins=["."]).computed == 2
    assert "helper.py has changed" in caplog.text
    assert (column("v1"), column("v2")) == (OLD + RIVAL, NEW + RIVAL)
    edit(helper, "2", "1")
    assert coverlab.run(*PICK[:2], "seed=0,1", name="v2", plugins=["."]).computed == 2
    command("sync")
    assert (mirrored("v1"), mirrored("v2")) == (stored("v1"), stored("v2"))

    for sites in (SITES, SITES + "9,9\n"):
        Path("data/sites.csv").write_text(sites)
        coverlab.run(*ON_FILE, "problem.sites=data/sites.csv", name="file")
    assert len(mirrored("file")) == 1
