"""Whole sweeps on real Ray, with things going wrong."""

import signal

import psutil
import pytest

from coverlab import load_results
from coverlab.runner.store import Store
from tests.commands import PATIENCE, coverlab, start, still_running, wait_until
from tests.runner.store.faults import small_disk


def stored(folder):
    return len(Store(folder / "results").table(None, ["run_id"]))


def by_method(folder):
    return {row["method"]: row for row in load_results(folder / "results").to_pylist()}


@pytest.mark.slow
def test_every_fault_becomes_a_row_and_failed_runs_can_be_retried(tmp_path, toy):
    marker, site = tmp_path / "killed", tmp_path / "site"
    (tmp_path / "faults.yaml").write_text(
        f"""
common: {{problem: toy}}
grids:
  - method: [tuned, segfault, off_site, false_proof]
  - {{method: kill_worker_once, method.marker: {marker}}}
  - {{method: needs_file, method.marker: {site}}}
  - {{method: hog, limits.memory: 900TB}}
"""
    )
    done = coverlab("run", "faults.yaml", "--plugin", toy, cwd=tmp_path, code=1)
    rows = by_method(tmp_path)
    assert {method: row["status"] for method, row in rows.items()} == {
        "tuned": "optimal",
        "segfault": "crashed",
        "off_site": "invalid",
        "false_proof": "optimal",
        "kill_worker_once": "optimal",
        "needs_file": "error",
        "hog": "error",
    }
    assert "tried 3 times" in rows["segfault"]["error"]
    assert "No node can give" in rows["hog"]["error"]
    assert "4 runs failed" in done.stdout
    assert "false_proof (run" in done.stdout.partition("1 contradiction")[2]

    site.write_text("2")
    again = ["problem=toy", "method=needs_file", f"method.marker={site}", "--plugin", toy]
    coverlab("run", *again, "--rerun", "failed", cwd=tmp_path)
    mended = by_method(tmp_path)
    assert (mended.pop("needs_file")["status"], rows.pop("needs_file")["status"]) == (
        "feasible",
        "error",
    )
    assert mended == rows


@pytest.mark.parametrize(
    "number",
    [
        signal.SIGKILL,
        pytest.param(signal.SIGINT, marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, marks=pytest.mark.slow),
    ],
    ids=lambda number: number.name,
)
def test_a_stopped_sweep_keeps_what_finished_and_resumes(tmp_path, toy, number):
    """One run goes on until its marker exists, so the sweep cannot end before the signal."""
    marker = tmp_path / "end"
    (tmp_path / "six.yaml").write_text(
        f"""
common: {{problem: toy}}
grids:
  - {{seed: [0, 1, 2, 3, 4], method.seconds: 0.1}}
  - {{seed: 5, method: climb, method.marker: {marker}}}
"""
    )
    sweep = ["run", "six.yaml", "--plugin", toy, "--workers", "2"]
    driver = start(*sweep, cwd=tmp_path)
    try:
        wait_until(lambda: stored(tmp_path) >= 2 or driver.poll() is not None)
        family = psutil.Process(driver.pid).children(recursive=True)
        driver.send_signal(number)
        errors = driver.communicate(timeout=PATIENCE)[1]
    finally:
        driver.kill()
    if number != signal.SIGKILL:
        assert driver.returncode == 130
        assert "To resume" in errors
        assert "Traceback" not in errors
    assert len(family) > 3
    wait_until(lambda: not still_running(family))
    kept = load_results(tmp_path / "results").to_pylist()
    assert 2 <= len(kept) < 6

    marker.touch()
    done = coverlab(*sweep, cwd=tmp_path)
    assert f" {6 - len(kept)} computed" in done.stdout
    assert f" {len(kept)} from the store" in done.stdout
    rows = load_results(tmp_path / "results").to_pylist()
    assert sorted(row["seed"] for row in rows) == list(range(6))
    assert all(row in rows for row in kept)


@pytest.mark.slow
def test_two_sweeps_on_one_store_lose_and_double_nothing(tmp_path, toy):
    sweeps = [
        start(
            "run",
            "problem=toy",
            seeds,
            "method.seconds=0.1",
            "--workers",
            "1",
            "--plugin",
            toy,
            cwd=tmp_path,
        )
        for seeds in ("seed=range(20)", "seed=range(10,30)")
    ]
    try:
        wait_until(lambda: stored(tmp_path) or sweeps[0].poll() is not None)
        assert "optimal" in coverlab("results", cwd=tmp_path).stdout
        errors = [sweep.communicate(timeout=PATIENCE)[1] for sweep in sweeps]
    finally:
        for sweep in sweeps:
            sweep.kill()
    assert [sweep.returncode for sweep in sweeps] == [0, 0], errors
    assert load_results(tmp_path / "results", "toy")["seed"].sort().to_pylist() == list(range(30))
    assert "0 runs written" in coverlab("sync", cwd=tmp_path).stdout


@pytest.mark.slow
def test_a_full_disk_ends_the_sweep_with_a_clear_error_and_a_whole_store(tmp_path, toy):
    with small_disk(tmp_path / "disk", "200k"):
        sweep = ["run", "problem=toy", "seed=range(100)", "--plugin", toy]
        done = coverlab(*sweep, cwd=tmp_path / "disk", code=1)
        assert "No space left on device" in done.stderr.splitlines()[-1]
        store = Store(tmp_path / "disk" / "results")
        assert all(store.record(record.run_id).trace for record in store.records())
        assert not any(store.path.glob(".scratch/*"))
