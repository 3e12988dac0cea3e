"""A store says when runs that it had are gone, and not when they are only still to come."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from coverlab import load_results, merge
from coverlab.runner.store.history import RunHistory
from tests.runner.driver.sweeps import planned, registered
from tests.runner.report.stores import command, made, store_of

RUNS = [replace(made("a", n), run_id=f"{n % 2:02}{n:014}") for n in range(6)]


def swept(path, runs, name, missing=()):
    store = store_of(path, runs, name=name, missing=missing)
    RunHistory(store.path, name).catch_up([run.run_id for run in runs])
    return store.path


def test_a_store_that_has_lost_runs_says_so_until_it_is_merged(tmp_path, caplog):
    laptop = swept(tmp_path / "a", RUNS[:3], "laptop")
    backup, lost = shutil.copytree(laptop, tmp_path / "backup"), list(laptop.glob("runs/*"))
    swept(laptop, RUNS[3:], "laptop")
    for path in lost:
        path.unlink()
    notice = re.compile("3 of the 6 runs of 'laptop' .* now gone")

    assert len(load_results(laptop)) == 3
    assert notice.search(caplog.text)
    for words in (["results"], ["status"], ["show", RUNS[3].run_id]):
        assert len(re.findall(f"note: {notice.pattern}", command(*words, "--store", laptop))) == 1
    assert notice.search(planned(["problem=angular"], laptop).notices[0])
    assert notice.search(command("merge", laptop, "--store", tmp_path / "elsewhere"))
    merge(backup, store=laptop)
    assert "note:" not in command("results", "--store", laptop)


def test_runs_that_are_still_to_come_are_not_missed(tmp_path):
    store = swept(tmp_path, RUNS[:1], "trial", missing=RUNS[1:])
    assert "note:" not in command("results", "--store", store)


def test_a_released_store_cannot_tell_the_two_apart_and_says_both(tmp_path):
    store = shutil.copytree(Path(__file__).with_name("format1"), tmp_path / "old")
    assert "note:" not in command("results", "--store", store)
    (store / "runs" / "a7.parquet").unlink()
    said = command("results", "--store", store)
    assert re.search("1 of the 5 runs of 'kept' are missing .* did not finish.* gone", said)


@pytest.mark.parametrize("has_history", [True, False])
def test_runs_that_outlive_their_listing_are_not_dropped_in_silence(tmp_path, has_history):
    """As after one store of format 3 was copied over another."""
    ours = shutil.copytree(Path(__file__).with_name("format3_experiments"), tmp_path / "old")
    for path in ours.glob("experiments/*"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"run_ids": []}))
    if not has_history:
        shutil.rmtree(ours / "ledger")
    assert len(load_results(ours, "first")) == 2 * has_history
    said = command("results", "--store", ours)
    assert ("No experiment lists 2 of the stored runs" in said) != has_history


def test_a_first_history_keeps_what_was_known_and_what_was_not(tmp_path):
    store = store_of(tmp_path / "old", RUNS[:2], name="angular", missing=RUNS[2:3])
    registered(["problem=angular"], store.path)
    store.writer.delete({RUNS[1].result_id})
    for path in (store.path, merge(store.path, store=tmp_path / "new").store):
        said = command("status", "--store", path)
        assert re.search("1 of the 4 runs of 'angular' .* now gone", said)
        assert "1 of the 4 runs of 'angular' are missing" in said
