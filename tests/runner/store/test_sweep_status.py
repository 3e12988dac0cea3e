"""What `status` makes of the files that drivers leave."""

import json
import shutil
import time

import pytest

from coverlab import status
from coverlab.core.context import TracePoint
from coverlab.runner.events import Progress
from coverlab.runner.store.history import RunHistory
from coverlab.runner.store.sweep_status import RunningTry, StatusWriter, clear_dead_statuses
from tests.commands import wait_until
from tests.runner.report.stores import command, made, store_of

DONE, FAILED, SLOW, LATER = made("a"), made("b", status="error"), made("c"), made("d")


def entry(record, replaces=None):
    progress = Progress("solving", "node", 76.0, 75.0, [TracePoint(1.0, 8.0, 6.0)])
    names = ({"method": "[b]old\x1b"}, ["size=3"])
    return RunningTry(
        record.run_id, record.instance_id, record.config, *names, "t", replaces, progress
    )


@pytest.fixture
def store(tmp_path):
    store = store_of(tmp_path / "store", [DONE, FAILED], missing=[SLOW, LATER])
    RunHistory(store.path, "trial").catch_up(store.run_ids())
    return store


@pytest.fixture
def sweep(store):
    with StatusWriter(store, "trial", 3) as sweep:
        sweep.show(running=[entry(SLOW), entry(DONE)], finished=1)
        wait_until(lambda: status(store=store.path)["running"])
        yield sweep


def test_each_run_is_counted_once_and_the_running_one_is_described(store, sweep):
    state = status("trial", store=store.path)
    assert [state[key] for key in ("done", "failed", "running", "waiting")] == [2, 1, 1, 1]
    row = command("status", "--store", store.path).splitlines()[-1].split()
    assert row == [SLOW.run_id, "paper", "c", r"([b]old\x1b)", "01:15", "8", "6", "25%", "size=3"]
    sweep.show(running=[entry(FAILED, FAILED.finished_at)])
    wait_until(lambda: status(store=store.path)["failed"] == 0)
    assert status(store=store.path)["runs"][0]["run_id"] == FAILED.run_id


@pytest.mark.parametrize(
    ("changes", "driver"),
    [
        ({}, "dead"),
        ({"host": "another"}, "alive"),
        ({"host": "another", "heard": time.time() - 100}, "dead"),
    ],
)
def test_without_a_lock_only_a_fresh_status_of_another_host_counts(store, sweep, changes, driver):
    copy = type(store)(shutil.copytree(store.path, store.path.with_name("copy")))
    (path,) = copy.path.glob(".sweeps/*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    state = status(store=copy.path)
    assert (state["sweeps"][0]["driver"], state["running"]) == (driver, driver == "alive")
    clear_dead_statuses(copy, "trial")
    assert path.exists() == (driver == "alive")


def test_a_driver_that_ends_in_good_order_leaves_no_status(store):
    with StatusWriter(store, "trial", 1):
        assert ") is running" in command("status", "--store", store.path)
    assert "No sweep" in command("status", "--store", store.path)
