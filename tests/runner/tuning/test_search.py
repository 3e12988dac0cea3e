"""Searches on a real store: resuming, the winner's file, the report, merging and removing."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import coverlab
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.request import read_request
from coverlab.runner.report.contents import Report
from coverlab.runner.report.folder import PAGE
from coverlab.runner.report.layout import check_layout
from coverlab.runner.report.page import report_files
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Hold, Listing
from coverlab.runner.store.removal import carry_out_removal, plan_removal
from coverlab.runner.store.tunings import read_tuning, tuning_keys
from tests.runner.config import folders
from tests.runner.tuning import searches
from tests.runner.tuning.searches import DIAL, SIXTEEN, planned, searched, winner

EIGHT = ("problem=dial", "seed=range(8)", "limits.time=30")


def ids(records):
    return [record.run_id for record in records]


def test_a_search_resumes_and_computes_nothing_twice():
    words, options = (*SIXTEEN, "method.level=int(interval(1,7))"), {"metric": "nodes"}
    cut, first = searched(*words, stop_after=13, **options)
    assert cut.verdict is None
    tuning, second = searched(*words, **options)
    assert len({*ids(first), *ids(second)}) == len(first) + len(second) < 7 * 8 + 16
    assert set(Store("results").listing("dial_tuning").run_ids) == {*ids(first), *ids(second)}
    assert Store("results").missing_notices() == []
    assert winner(tuning) == {"method.level": 3}
    assert tuning.verdict.startswith("The gain is significant. On the 8 held-out instances")
    assert tuning.comparison.low <= tuning.comparison.default - tuning.comparison.winner
    assert searched(*words, **options) == (tuning, [])
    elsewhere, computed = searched(*words, name="again", **options)
    assert (winner(elsewhere), computed) == (winner(tuning), [])


def test_more_trials_continue_a_search():
    words = (*EIGHT, "method.idle=interval(0,1)")
    short, _ = searched(*words, metric="nodes", trials=2)
    longer, computed = searched(*words, metric="nodes", trials=3)
    assert [t.values for t in longer.trials[:3]] == [t.values for t in short.trials]
    assert (len(longer.trials), len(computed)) == (4, 2)
    assert (longer.winner, longer.comparison) == (0, None)
    assert longer.verdict.startswith("No gain was found")


def test_time_bounds_a_search_across_commands():
    words = (*EIGHT, "method.idle=interval(0,1)")
    tuning, computed = searched(*words, metric="nodes", time=1e-9)
    assert (computed, tuning.winner) == ([], 0)
    assert "Raise --time" in tuning.verdict
    assert not Path("results/tuned").exists()
    tuning, computed = searched(*words, metric="nodes", time="0.2s")
    assert tuning.seconds >= 0.2
    assert computed
    assert searched(*words, metric="nodes", time="0.2s")[1] == []


@pytest.mark.parametrize("mode", ["raises", "lies", "held out"])
def test_a_setting_that_fails_or_cheats_never_wins(mode):
    """Level 3 would be the best."""
    if mode == "held out":
        mode = f"raises_on_{planned(*EIGHT, 'method.level=1,2').split.cases[-1].default.seed}"
    pairs = f"method.level,method.mode=[3,{mode}],[4,honest]"
    tuning, _ = searched(*EIGHT, pairs, metric="nodes")
    assert winner(tuning) == {"method.level": 4, "method.mode": "honest"}
    assert [t.state for t in tuning.trials if t.values["method.mode"] == mode] == ["failed"]
    assert tuning.comparison.significant


def test_there_is_no_winner_if_everything_fails_and_failed_runs_can_be_redone():
    words = (*EIGHT, "method.mode=raises", "method.level=1,2")
    tuning, failed = searched(*words)
    assert tuning.winner is None
    assert not Path("results/tuned").exists()
    assert searched(*words)[1] == []
    assert sorted(ids(searched(*words, rerun="failed")[1])) == sorted(ids(failed))


def test_a_heuristic_is_tuned_for_its_objective():
    tuning, _ = searched(*EIGHT, "method=guess", "method.level=3,4")
    assert (tuning.metric, winner(tuning)) == ("objective", {"method.level": 3})
    assert (tuning.comparison.default, tuning.comparison.winner) == (pytest.approx(0.6), 0)


def test_a_proof_within_a_cap_serves_a_later_search_but_no_held_out_run():
    words = ("problem=dial", "limits.time=30", "method.level=3,6", "method.pause=0.01")
    _, first = searched(*words, "seed=range(8)", held_out=0)
    tuning, second = searched(*words, "seed=range(8)")
    assert len(first) == 16
    assert [record.config["limits"]["time"] for record in second] == [30] * 6
    assert tuning.comparison.instances == 6


def test_an_edited_file_of_the_space_starts_the_search_again():
    words = (*EIGHT, "method.table=a.txt,b.txt")
    folders.write({"a.txt": "3", "b.txt": "9"})
    assert winner(searched(*words, metric="nodes")[0]) == {"method.table": "a.txt"}
    folders.write({"a.txt": "50", "b.txt": "4"})
    tuning, computed = searched(*words, metric="nodes")
    assert winner(tuning) == {"method.table": "b.txt"}
    assert all(record.config["method"]["table"] for record in computed)


@pytest.mark.parametrize(
    ("change", "advice"),
    [
        ({"environment": {"fingerprint": "other"}, "seconds": 50.0}, "--keep-stale"),
        ({"finished_at": "2020-01-01T00:00:00+00:00"}, "--rerun held-out"),
    ],
)
def test_a_stored_default_that_cannot_be_compared_confirms_no_gain(change, advice):
    words, store = (*EIGHT, "method.level=3,6"), Store("results")
    _, computed = searched(*words, metric="nodes", held_out=0, store="elsewhere")
    store.create()
    for record in computed:
        is_default = record.config["method"]["level"] == 6
        store.add(replace(record, **{"seconds": 3.0} | change if is_default else {"seconds": 2.0}))
    tuning, _ = searched(*words, keep_stale=True)
    assert (tuning.comparison.low > 0, tuning.comparison.significant) == (True, False)
    assert advice in tuning.verdict
    tuning, redone = searched(*words, rerun="held-out" if "rerun" in advice else None)
    assert "However" not in tuning.verdict
    if "rerun" in advice:
        assert [a.seed for a in redone[::2]] == [b.seed for b in redone[1::2]]
        assert len(redone) == 12


def test_a_space_that_the_method_refuses_ends():
    words = (*EIGHT, "method=needy", "method.needed=1", "method.idle=interval(2,3)")
    tuning, computed = searched(*words, time="1h")
    assert (tuning.winner, len(computed)) == (0, 2)
    assert "100 settings failed or could not be run" in tuning.verdict


def test_a_default_that_fails_where_the_winner_did_is_no_winner_either():
    seed = planned(*EIGHT, "method.level=1,2").split.cases[-1].default.seed
    words = (*EIGHT, f"method.mode=raises_on_{seed}", "method.level=3,4")
    assert searched(*words, metric="nodes")[0].winner is None


def test_the_winners_file_gives_the_same_runs_wherever_it_is_moved():
    folders.write({"table.csv": "1", "quiet.set": "presolving/maxrestarts = 0\n"})
    fixed = ["method.table=table.csv", "solver.settings=quiet.set", "solver.heuristics=off"]
    fixed += ["method.idle=${problem.size}", r"method.mode=\${honest}"]
    instances = ["problem=dial", "problem.size=4,5", "method=guess"]
    space = ["method.level=3,4", "solver.params.separating/maxrounds=0,1"]
    tuning, computed = searched(*instances, *fixed, *space, out="mine")
    assert tuning.verdict.startswith("There is no verdict")
    Path("mine").rename("moved")
    Path("table.csv").unlink()
    with plugged_in(DIAL):
        request = read_request([*instances, "method=guess_best"], "moved")
        specs = make_plan(request.experiment, request.overrides).specs
    expected = {slot.run_id for slot in tuning.trials[tuning.winner].slots.values()}
    assert {spec.run_id for spec in specs} == expected <= set(ids(computed))


def test_the_report_shows_the_search_and_compares_only_held_out_runs():
    space = ["method.level=range(1,7)", "method.diary=null,'<b>$x_1$'"]
    tuning, computed = searched(*EIGHT, *space, metric="nodes", trials=8)
    assert tuning.importance["method.level"] > 0.8
    report = Report(Store("results"), "dial_tuning", check_layout(None), brief=True)
    page = report_files(report, page_only=True)[PAGE].decode()
    for text in (tuning.verdict, "importance of each key", "tuned: progress", "&lt;b&gt;$x_1$"):
        assert text in page
    assert "<b>$x" not in page
    assert (len(report.records), len(report.families[0].runs)) == (len(computed), 12)
    assert "level=6" in report.baselines["dial"].variant


def test_a_search_is_merged_and_removed_with_its_experiment():
    words = (*EIGHT, "method.level=3,4")
    searched(*words, metric="nodes", store="cut", stop_after=3)
    tuning, _ = searched(*words, metric="nodes", store="whole")
    target = Store("both")
    for order in (("cut", "whole"), ("cut",)):
        coverlab.merge(order, store="both")
        assert [read_tuning(target, key) for key in tuning_keys(target)] == [tuning]
    carry_out_removal(target, "dial_tuning", plan_removal(target, "dial_tuning"))
    assert (tuning_keys(target), target.run_ids()) == ([], set())


def test_of_two_copies_of_a_search_the_further_counts_even_in_a_file_of_format_3():
    words = (*EIGHT, "method.level=3,4")
    searched(*words, metric="nodes", store="cut", stop_after=3)
    tuning, _ = searched(*words, metric="nodes", store="whole")
    for path in Path("whole/tunings").iterdir():
        path.unlink()
    Path(f"whole/tunings/{tuning.key}.json").write_text(tuning.model_dump_json())
    shutil.copytree("cut", "whole", dirs_exist_ok=True)
    for _ in range(2):
        assert read_tuning(Store("whole"), tuning.key) == tuning
        Store("whole").tidy()


def test_a_search_follows_the_copy_of_its_experiment_that_is_kept_apart():
    tuning, _ = searched(*EIGHT, "method.level=3,4", metric="nodes", store="theirs")
    theirs, ours = Store("theirs").listing("dial_tuning"), Store("ours")
    holds = dict.fromkeys(theirs.run_ids, Hold("other"))
    methods = {"other": next(iter(theirs.methods.values()))}
    ours.add_listing(
        Listing(theirs.name, run_ids=list(holds), holds=holds, methods=methods, splits=1)
    )
    shutil.copytree("theirs", "ours", dirs_exist_ok=True)
    ours.tidy()
    (key,) = tuning_keys(ours, "dial_tuning@copy")
    assert read_tuning(ours, key).trials == tuning.trials


def test_a_damaged_search_is_named_and_costs_no_report():
    words = (*EIGHT, "method.level=3,4")
    searched(*words, stop_after=2)
    next(Store("results").path.glob("tunings/*")).write_text('{"trials": [')
    with pytest.raises(coverlab.InputError, match="is damaged"):
        searched(*words)
    report = Report(Store("results"), None, check_layout(None), brief=True)
    assert any("is damaged" in warning for warning in report.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("more", ["", ",12"])
def test_an_edited_method_is_searched_afresh(monkeypatch, more):
    plugin = Path(shutil.copy(DIAL, "dial.py"))
    monkeypatch.setattr(searches, "DIAL", plugin)
    words = ("problem=dial", "seed=range(16)", "limits.time=30", "method.level=3,9")
    first, old = searched(*words, metric="nodes")
    assert (winner(first), first.comparison.significant) == ({"method.level": 3}, True)
    plugin.write_text(plugin.read_text().replace("params.level) - 3", "params.level) - 9"))
    assert "--keep-stale" in planned(*words, metric="nodes").notices[0]
    kept, computed = searched(*words, metric="nodes", keep_stale=True)
    assert (winner(kept), computed) == (winner(first), [])
    words = (*words[:-1], words[-1] + more)
    second, new = searched(*words, metric="nodes")
    assert winner(second) == {"method.level": 9}
    assert searched(*words, metric="nodes")[1] == []
    report = Report(Store("results"), "dial_tuning", check_layout(None), brief=True)
    assert {record.result_id for record in report.records} == {record.result_id for record in new}
    assert ([t.verdict for t in report.tunings], report.missing) == ([second.verdict], {})
    assert len(list(Store("results").records([record.result_id for record in old]))) == len(old)
