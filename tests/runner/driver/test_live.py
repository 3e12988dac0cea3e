"""A sweep on real Ray, watched from outside, cut off and resumed."""

import contextlib
import json
import re
import signal
import sqlite3

import psutil
import pytest

from coverlab import load_results, status
from tests.commands import PATIENCE, named, start, still_running, wait_until
from tests.runner.report.stores import command
from tests.runner.tracking.databases import shown_runs
from tests.terminal import Terminal


@pytest.fixture
def store(tmp_path):
    return tmp_path / "results"


@pytest.fixture
def sweep(toy, tmp_path, store):
    keys = ["problem=toy", "method=climb", f"method.marker={tmp_path / 'end'}", "seed=7"]
    return ["run", *keys, "--plugin", toy, "--store", store]


def in_mlflow(store):
    with contextlib.suppress(sqlite3.OperationalError):  # there is no database yet
        return shown_runs(store / "mlflow.db")
    return []


def under_way(store, points=1):
    runs = in_mlflow(store)
    return next((r for r in runs if r.status == "RUNNING" and len(r.bounds) >= points), None)


@pytest.mark.slow
def test_ctrl_c_keeps_the_latest_placement_of_a_run_that_was_watched(sweep, store, tmp_path):
    with Terminal(*sweep, columns=100) as terminal:
        first = terminal.until(lambda: under_way(store))
        later = terminal.until(lambda: under_way(store, len(first.bounds) + 1))
        assert later.id == first.id
        assert 5 < later.bounds[-1] < first.bounds[-1]
        terminal.shows(r"toy +climb +\d\d:\d\d +1 +5\.\d+ +8[\d.]+%")

        state = json.loads(command("status", "--json", "--store", store))
        assert (state["done"], state["running"], state["waiting"]) == (0, 1, 0)
        (run,) = state["runs"]
        assert (run["problem"], run["method"], run["objective"]) == ("toy", "climb", 1)
        assert run["gap"] == pytest.approx(1 - 1 / run["bound"])
        assert [(each["driver"], each["pid"]) for each in state["sweeps"]] == [
            ("alive", terminal.command.pid)
        ]
        assert "is running" in command("remove", "toy", "--yes", "--store", store, code=2)

        (tmp_path / "end-higher").touch()
        terminal.until((tmp_path / "end-found").exists)
        terminal.press_ctrl_c()
        assert terminal.exit_code() == 130
        terminal.shows("To resume")
        terminal.shows(f"coverlab show {run['run_id']}")
    assert [(each.id, each.status) for each in in_mlflow(store)] == [(first.id, "KILLED")]
    assert len(load_results(store)) == 0
    state = status(store=store)
    assert (state["waiting"], state["interrupted"], state["sweeps"]) == (1, 1, [])
    kept = json.loads(command("show", run["run_id"][:6], "--json", "--store", store))
    assert (kept["status"], kept["objective"], kept["metrics"]) == ("interrupted", 2, {"height": 4})
    assert 5 < kept["bound"] < later.bounds[-1]
    assert "to run" in command(*sweep, "--dry-run")


@pytest.mark.slow
def test_a_killed_driver_is_noticed_and_its_run_is_kept_and_resumed(sweep, store, toy, tmp_path):
    driver = start(*sweep)
    try:
        assert re.search(r"toy climb: time 00:\d\d, objective 1, bound 5\.", _first_row(driver))
        killed = wait_until(lambda: any(store.glob("unfinished/*")) and under_way(store))
        family = psutil.Process(driver.pid).children(recursive=True)
        (mirror,) = named("coverlab.runner.tracking.child", family)
        mirror.kill()  # or it would close the run by itself
    finally:
        driver.send_signal(signal.SIGKILL)
        driver.communicate(timeout=PATIENCE)
    wait_until(lambda: not still_running(family))
    said = command("status", "--store", store)
    assert f"(process {driver.pid} on " in said
    assert "has died" in said
    (run_id,) = status(store=store)["interrupted_runs"]
    assert "has not been checked yet" in command("show", run_id, "--store", store, code=2)
    kept = json.loads(command("show", run_id, "--json", "--plugin", toy, "--store", store))
    assert (kept["objective"], kept["metrics"]) == (1, {"height": 2})
    assert under_way(store)
    command("sync", "--store", store)
    assert [(run.id, run.status) for run in in_mlflow(store)] == [(killed.id, "KILLED")]

    driver = start(*sweep)
    try:
        resumed = wait_until(lambda: under_way(store))
        (tmp_path / "end").touch()
        output = driver.communicate(timeout=PATIENCE)[0]
    finally:
        driver.kill()
    assert "1 computed now" in output
    (run,) = in_mlflow(store)
    assert (run.id, run.status, run.bounds[-1]) == (resumed.id, "FINISHED", 4)
    assert "No sweep is running" in command("status", "--store", store)
    assert not any(store.glob("unfinished/*"))


def _first_row(driver):
    return next(line for line in driver.stderr if line.startswith("  "))
