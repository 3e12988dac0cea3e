"""Runs on a node that is short of memory."""

import psutil
import pytest

from coverlab import load_results
from tests.commands import coverlab

pytestmark = pytest.mark.xdist_group("memory")

GB = 2**30


def sweep(folder, toy, threshold, *arguments):
    """Ray's monitor kills workers while the machine uses more than `threshold` bytes."""
    env = {"RAY_memory_usage_threshold": str(threshold / psutil.virtual_memory().total)}
    done = coverlab("run", *arguments, "--plugin", toy, cwd=folder, env=env, code=1)
    assert "short of memory" in done.stderr
    return load_results(folder / "results").to_pylist()


@pytest.mark.slow
def test_killed_runs_are_retried_alone_and_keep_their_placements(tmp_path, toy):
    memory = psutil.virtual_memory()
    if memory.available < 12 * GB:
        pytest.skip("it needs 12 GB of free memory")
    (tmp_path / "full.yaml").write_text(
        f"""
common: {{problem: toy}}
grids:
  - method: grow
  - {{method: grow_once, method.marker: {tmp_path / "room"}, solver.seed: [0, 1]}}
"""
    )
    # The methods take up to 7 GB, so other programs may take or free gigabytes meanwhile.
    threshold = memory.total - memory.available + 4 * GB
    rows = sweep(tmp_path, toy, threshold, "full.yaml", "--workers=2")
    answers = sorted((row["method"], row["status"], row["objective"]) for row in rows)
    assert answers == [("grow", "memory_limit", 1), *2 * [("grow_once", "feasible", 3)]]
    (large,) = [row for row in rows if row["method"] == "grow"]
    assert "to itself" in large["error"]
    assert (large["placement"][0]["site"], large["bound"]) == (1, 6)


@pytest.mark.slow
def test_a_small_run_is_not_blamed_for_other_programs(tmp_path, toy):
    (row,) = sweep(tmp_path, toy, GB / 100, "problem=toy", "method.seconds=60", "limits.memory=1GB")
    assert row["status"] == "crashed"
    assert "Other programs" in row["error"]
