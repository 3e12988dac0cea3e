import itertools
import re
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab import InputError, load_results, merge
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing
from coverlab.runner.store.unfinished import Try, Unfinished
from tests.runner.report.stores import command, made, store_of
from tests.runner.store.faults import (
    Killed,
    an_hour_later,
    assert_tidy,
    contents,
    killed_at,
    meaning,
)

FORMAT1 = Path(__file__).with_name("format1")


def version(day, status="optimal", **fields):
    """One of several records of the same run."""
    record = made("a", status=status, log=f"log {day}", **fields)
    return replace(record, finished_at=f"2026-01-{day:02}T00:00:00+00:00")


def whole(path):
    store = Store(path)
    return {record.run_id: record for record in store.whole_records(store.run_ids())}


def set_aside(path):
    store = Store(path)
    others = [each.result_id for _, *own in store.results(None).values() for each in own]
    records = store.whole_records(others)
    return sorted(records, key=lambda record: record.finished_at)


def test_stores_that_share_files_lose_nothing_and_are_not_changed(tmp_path):
    runs = [replace(made("a", n, log=f"log {n}"), run_id=f"{n % 3:02}{n:014}") for n in range(9)]
    first, second = store_of(tmp_path / "a", runs[:5]), store_of(tmp_path / "b", runs[4:])
    second.add_listing(Listing("more", "More.", run_ids=[runs[8].run_id]))
    second.add_listing(Listing("trial", "Theirs.", labels={runs[8].run_id: {"method": "fine"}}))
    released = shutil.copytree(FORMAT1, tmp_path / "released")
    sources, target = [first.path, second.path, released], tmp_path / "new" / "all"
    before = [contents(source, every=True) for source in sources]

    merged = merge(*sources, store=target)

    assert (merged.added, merged.set_aside, merged.ok) == (14, 0, True)
    assert whole(target) == {run.run_id: run for run in runs} | whole(released)
    assert load_results(target, "kept") == load_results(released, "kept")
    trial = Store(target).listing("trial")
    assert (trial.run_ids, trial.description) == ([run.run_id for run in runs], "A trial.")
    assert trial.labels == {runs[8].run_id: {"method": "fine"}}
    assert merged.experiments == ["kept", "more", "trial"]
    assert contents(target / "inputs") == contents(released / "inputs")
    assert [contents(source, every=True) for source in sources] == before
    once = contents(target)
    assert merge(sources, store=target).same == 14
    assert contents(target) == once


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize(
    ("better", "worse", "is_failure"),
    [
        (version(1, "time_limit"), version(2, "crashed", objective=10.0), True),
        (version(1), version(2, "time_limit", objective=10.0, bound=9.0), False),
        (version(1, "time_limit", objective=11.0), version(2, "time_limit", objective=12.0), False),
        (version(1, "crashed", objective=11.0), version(2, "error"), False),
    ],
)
def test_the_first_sound_result_is_used_and_the_other_kept_whole(
    tmp_path, better, worse, is_failure, swap
):
    own, theirs = (worse, better) if swap else (better, worse)
    target, source = store_of(tmp_path / "a", [own]), store_of(tmp_path / "b", [theirs])
    merged = merge(source.path, store=target.path)
    used, other = (better, worse) if is_failure else (own, theirs)
    assert (merged.replaced, merged.kept, merged.ok) == (used is theirs, used is own, True)
    assert load_results(target.path, "trial")["result_id"].to_pylist() == [used.result_id]
    winner, (loser,) = whole(target.path)[own.run_id], set_aside(target.path)
    for found, expected in ((winner, used), (loser, other)):
        assert (found.to_dict(), found.log) == (expected.to_dict(), expected.log)
        assert list(found.trace) == list(expected.trace)


def test_contradictions_are_reported_and_a_refuted_proof_loses(tmp_path):
    first = store_of(tmp_path / "a", [version(1), made("b", 1)])
    witnesses = [version(2, "time_limit", objective=9.0), made("c", 1, objective=8.0)]
    second = store_of(tmp_path / "b", witnesses)
    said = command("merge", first.path, second.path, "--store", tmp_path / "all", code=1)
    assert "2 contradictions" in said
    assert re.search(r"objective of 9\. .* same run", said)
    assert "objective of 8." in said
    assert whole(tmp_path / "all")[witnesses[0].run_id].objective == 9


def test_a_rerun_is_taken_over_and_never_undone(tmp_path):
    first, second = (version(day, "time_limit", objective=10.0 + day) for day in (1, 2))
    laptop = store_of(tmp_path / "laptop", [first])
    cluster = Store(shutil.copytree(laptop.path, tmp_path / "cluster"))
    backup = shutil.copytree(laptop.path, tmp_path / "backup")
    cluster.add_listing(Listing("trial", superseded=[first.result_id]))
    cluster.add(replace(second, experiment="trial"))
    assert merge(cluster.path, store=laptop.path).replaced == 1
    assert merge(backup, store=laptop.path).kept == 1
    assert [record.objective for record in set_aside(laptop.path)] == [11]
    assert load_results(laptop.path, "trial")["objective"].to_pylist() == [12]


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.lists(
        st.sampled_from(["optimal", "time_limit", "feasible", "error"]), min_size=2, max_size=3
    ),
    st.randoms(),
)
def test_any_order_keeps_every_record_and_uses_the_first_sound_one(statuses, random):
    records = [
        version(day, status, objective=10.0 if status == "optimal" else random.choice([10.0, 12.0]))
        for day, status in enumerate(statuses, 1)
    ]
    with tempfile.TemporaryDirectory() as folder:
        stores = [store_of(Path(folder, r.finished_at), [r]).path for r in records]
        together, stepwise = Path(folder, "together"), Path(folder, "stepwise")
        merge(stores, store=together)
        order = random.sample(range(len(stores)), len(stores))
        for index in order * 2:
            merge(stores[index], store=stepwise)
        for target, offered in ((together, records), (stepwise, [records[i] for i in order])):
            (used,) = whole(target).values()
            assert sorted(r.log for r in (used, *set_aside(target))) == [r.log for r in records]
            assert used == next((record for record in offered if not record.failed), offered[0])


@pytest.mark.slow
def test_a_kill_at_any_write_is_mended_by_merging_again(tmp_path, monkeypatch):
    an_hour_later(monkeypatch)
    own = store_of(tmp_path / "own", [version(1, "crashed", objective=12.0), made("b")])
    source = store_of(tmp_path / "source", [version(2), made("c", log="c")], name="theirs")
    source.add_inputs({"ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb": b"a"})
    Unfinished(source).keep(Try("x", made("d", status="interrupted", objective=3.0), True))
    expected = shutil.copytree(own.path, tmp_path / "expected")
    merge(source.path, store=expected)
    assert len(list(expected.glob("unfinished/*"))) == 1
    for step in itertools.count():
        target = shutil.copytree(own.path, tmp_path / str(step))
        try:
            with killed_at(step):
                merge(source.path, store=target)
            break
        except Killed:
            assert len(load_results(target, "trial")) == 2
            assert not any(
                "gone" in text for text in Store(target).missing_notices() if "theirs" in text
            )
            merge(source.path, store=target)
            assert meaning(target) == meaning(expected)
            assert_tidy(target)
    assert step >= 10


@pytest.mark.parametrize("status", ["crashed", "optimal"])
def test_a_sweeps_result_is_not_lost_to_a_record_that_came_meanwhile(tmp_path, status):
    store = store_of(tmp_path, [version(1, status)])
    for _ in range(2):  # an interrupt may make it try again
        store.add_new([version(2)])
    logs = [record.log for record in (*whole(tmp_path).values(), *set_aside(tmp_path))]
    assert logs == (["log 2", "log 1"] if status == "crashed" else ["log 1", "log 2"])


def test_what_a_partial_copy_lacked_comes_with_the_next_merge(tmp_path):
    partial = shutil.copytree(FORMAT1, tmp_path / "part", ignore=lambda *_: ["traces", "logs"])
    merge(partial, store=tmp_path / "all")
    assert whole(tmp_path / "all") != whole(FORMAT1)
    merge(FORMAT1, store=tmp_path / "all")
    assert whole(tmp_path / "all") == whole(FORMAT1)


def test_a_damaged_log_holds_up_no_merge_and_an_unreadable_folder_refused(tmp_path):
    own, source = store_of(tmp_path / "a", [version(1)]), store_of(tmp_path / "b", [version(2)])
    (log,) = source.path.glob("logs/*")
    log.write_bytes(log.read_bytes()[:12])
    assert f"{log} is damaged" in command("merge", source.path, "--store", own.path)
    assert "optimal" in command("show", version(2).result_id, "--store", own.path)
    (source.path / "inputs").symlink_to("inputs")  # which not even root can list
    assert "Cannot read" in command("merge", source.path, "--store", own.path, code=2)


def test_bad_sources_are_refused_before_anything_is_written(tmp_path):
    good = store_of(tmp_path / "good", [made("a")]).path
    for sources, target, cause in (
        ([good, tmp_path / "typo"], tmp_path / "new", "no store in .*typo"),
        ([good], good / "inner", "inside the source"),
        ([good], good, "at least one source"),
    ):
        before = contents(tmp_path, every=True)
        with pytest.raises(InputError, match=cause):
            merge(*sources, store=target)
        assert contents(tmp_path, every=True) == before


def test_a_damaged_input_file_is_named_and_holds_up_no_run(tmp_path):
    source = shutil.copytree(FORMAT1, tmp_path / "source")
    next((source / "inputs").iterdir()).write_text("edited")
    said = command("merge", source, "--store", tmp_path / "all")
    assert "not copied" in said
    assert "Merged 5 runs of 1 experiment" in said
