import gzip
import itertools
import os
import re
import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from coverlab import InputError, load_results, merge, remove
from coverlab.cli import app
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing
from coverlab.runner.store.removal import carry_out_removal, plan_removal
from coverlab.runner.store.unfinished import Try, Unfinished
from tests.runner.report.stores import command, made, store_of
from tests.runner.store.faults import (
    Killed,
    all_results,
    an_hour_later,
    assert_tidy,
    contents,
    fill,
    killed_at,
    meaning,
    small_disk,
)

RUNS = [made("a", seed, log="log") for seed in range(3)]
CUT_OFF = made("a", 3, status="interrupted", objective=11.0)


@pytest.fixture
def store(tmp_path):
    """`trial` has three runs and an interrupted one, and `other` shares its first."""
    source = store_of(tmp_path / "source", RUNS, missing=[CUT_OFF])
    labels = {RUNS[0].run_id: {"method": "fine"}}
    source.add_listing(Listing("other", run_ids=[RUNS[0].run_id], labels=labels))
    source.add(made("a", 1, 2.0, log="again"))
    Unfinished(source).keep(Try("x", CUT_OFF, True))
    return Store(merge(source.path, store=tmp_path / "store").store)  # which writes a history


def test_an_experiment_goes_with_the_runs_that_only_it_lists(store):
    removal = remove("trial", store=store.path)
    assert (removal.stored, removal.kept) == (2, [RUNS[0].run_id])
    assert [listing.name for listing in store.listings()] == ["other"]
    assert store.record(RUNS[0].run_id) == RUNS[0]
    assert store.run_ids() == store.traces().keys() == {RUNS[0].run_id}
    assert not any(store.path.rglob("*.gz"))
    assert_tidy(store.path)
    assert store.missing_notices() == []


def test_a_run_leaves_every_experiment_and_is_not_missed(store):
    said = command("remove", RUNS[0].run_id[:6].upper(), "--yes", "--store", store.path)
    assert re.search(f"Removed .*{RUNS[0].run_id}.* 'other', 'trial'", said)
    assert (store.listing("other").run_ids, store.listing("other").labels) == ([], {})
    assert load_results(store.path, "trial")["seed"].to_pylist() == [1, 2]
    remove(CUT_OFF.run_id, store=store.path)
    assert (store.missing_notices(), Unfinished(store).run_ids()) == ([], set())


@pytest.mark.parametrize(("answer", "gone"), [("y\n", True), ("\n", False), ("", False)])
def test_it_asks_first(store, answer, gone):
    before = contents(store.path)
    result = CliRunner().invoke(app, ["remove", "trial", "--store", str(store.path)], input=answer)
    assert re.search(" 2 stored runs.* Kept .* 1 run", result.output)
    assert (contents(store.path) != before, result.exit_code == 0) == (gone, gone)
    assert ("--yes" in str(result.exception)) == (answer == "")


def test_what_is_unclear_or_has_changed_is_not_removed(store):
    twins = [made("b"), made("c")]
    store.add_listing(Listing("twins", run_ids=["ffffff" + twin.run_id[6:] for twin in twins]))
    for reference, cause in (
        ("tria", "Did you mean trial"),
        ("", "no run"),
        ("ffffff", "2 run ids"),
        (RUNS[0].run_id[:4], "at least 6"),
    ):
        with pytest.raises(InputError, match=cause):
            remove(reference, store=store.path)
    agreed = plan_removal(store, "trial")
    store.add_listing(Listing("late", run_ids=[RUNS[1].run_id]))
    with pytest.raises(InputError, match="changed in the meantime"):
        carry_out_removal(store, "trial", agreed)
    assert len(store.run_ids()) == 3


@pytest.mark.parametrize("reference", ["trial", RUNS[0].run_id])
def test_a_kill_at_any_write_is_mended_by_removing_again(store, tmp_path, reference, monkeypatch):
    an_hour_later(monkeypatch)
    expected = shutil.copytree(store.path, tmp_path / "expected")
    remove(reference, store=expected)
    for step in itertools.count():
        copy = shutil.copytree(store.path, tmp_path / str(step))
        try:
            with killed_at(step):
                remove(reference, store=copy)
            break
        except Killed:
            if meaning(copy) != meaning(expected):
                remove(reference, store=copy)
            Store(copy).tidy()
            assert meaning(copy) == meaning(expected)
            assert_tidy(copy)
    assert step >= 8


def test_the_inputs_go_that_nothing_else_needs(tmp_path):
    hashes = dict(zip(("own", "shared", "plugin", "tried", "planned"), "abcde", strict=True))

    def reading(seed, name, **fields):
        file = {"name": "x.csv", "sha256": hashes[name] * 64}
        return made("a", seed, keys={"problem.sites": file}, **fields)

    plugins = {"plugins": {"p.py": hashes["plugin"] * 64}}
    runs = [reading(0, "own"), reading(1, "shared", environment=plugins)]
    store = store_of(tmp_path, runs)
    store_of(tmp_path, [reading(2, "shared")], name="other")
    store.add_inputs({letter * 64: name.encode() for name, letter in hashes.items()})
    store.add_listing(Listing("starting", inputs=[hashes["planned"] * 64]))
    Unfinished(store).keep(Try("x", reading(3, "tried", status="interrupted"), True))
    for reference, gone in ((runs[0].run_id, [b"own"]), ("trial", [b"plugin"])):
        before = set(contents(tmp_path / "inputs").values())
        remove(reference, store=tmp_path)
        assert list(before - set(contents(tmp_path / "inputs").values())) == gone


@pytest.mark.parametrize("whole", [True, False])
def test_it_works_on_a_full_disk_and_frees_space(tmp_path, whole):
    runs = [made("a", seed, log=os.urandom(20_000).hex()) for seed in range(6)]
    source = store_of(tmp_path / "source", runs)
    source.add_listing(Listing("other", run_ids=[run.run_id for run in runs[3:]]))
    with small_disk(tmp_path / "disk", "8m") as disk:
        path = merge(source.path, store=disk / "store").store  # which puts them in one file
        for going in [runs[:3]] if whole else [runs[:1], runs[1:2]]:
            before = all_results(path)
            fill(disk)
            assert shutil.disk_usage(disk).free == 0
            remove("trial" if whole else going[0].run_id, store=path)
            assert shutil.disk_usage(disk).free > 0
            left = {i: own for i, own in before.items() if own[0] not in going}
            assert (all_results(path), Store(path).missing_notices()) == (left, [])
            assert_tidy(path)


@pytest.mark.parametrize(
    ("name", "reference", "left"), [("format1", "kept", 0), ("format3_experiments", "first", 1)]
)
def test_it_works_on_a_full_disk_in_an_old_store_that_has_no_reserve(
    tmp_path, name, reference, left
):
    with small_disk(tmp_path / "disk", "1m") as disk:
        path = shutil.copytree(Path(__file__).with_name(name), disk / "store")
        for log in path.glob("logs/01/*"):
            log.write_bytes(gzip.compress(os.urandom(80_000)))
        fill(disk)
        remove(reference, store=path)
        assert (len(load_results(path)), len(Store(path).listings())) == (left, left)
