"""`coverlab tune` on real Ray, with MLflow."""

import json
import sqlite3
from collections import Counter
from contextlib import closing
from pathlib import Path

import pytest

from coverlab import InputError, load_results, status, tune
from coverlab.runner.store import Store
from tests.commands import PATIENCE, coverlab, start, wait_until
from tests.runner.config import folders
from tests.runner.tuning.searches import DIAL, SIXTEEN


def test_a_dry_run_says_that_there_will_be_no_verdict_and_writes_nothing():
    words = ["problem=angular", "method=rlt", "method.tangents=int(interval(2,50))", "seed=0,1"]
    done = coverlab("tune", *words, "--dry-run")
    assert "at most 40 trials, on 2 instances, with 0 more held out" in done.stdout
    assert "too few for a verdict" in done.stderr
    assert not Path("results").exists()


def test_a_bad_tracking_uri_is_refused_before_the_store_is_made():
    with pytest.raises(InputError):
        tune(*SIXTEEN, "method.level=1,2", plugins=[DIAL], tracking_uri="folder")
    assert not Path("results").exists()


@pytest.mark.slow
def test_a_killed_search_resumes_and_confirms_a_clear_gain(tmp_path):
    folders.write({"conf/problem/yard.yaml": "defaults: [dial]\nsize: 7\n"})
    pairs = "method.level,method.mode=[3,honest],[900,honest],[3,raises]"
    words = [*SIXTEEN, "problem=yard", pairs, "method.pause=0.1", f"method.diary={tmp_path}/diary"]
    command = ["tune", *words, "--plugin", DIAL, "--config-dir", "conf", "--workers", 2]
    with start(*command) as first:
        try:
            wait_until(lambda: len(Store("results").run_ids()) >= 4)
            assert status()["sweeps"][0]["driver"] == "alive"
        finally:
            first.kill()
            first.communicate(timeout=PATIENCE)
    before = {row["run_id"]: row["finished_at"] for row in load_results("results").to_pylist()}

    result = json.loads(coverlab(*command, "--json", code=1).stdout)
    assert result["best"] == {"method.level": 3, "method.mode": "honest"}
    assert result["significant"] is True
    rows = load_results("results").to_pylist()
    assert before.items() <= {row["run_id"]: row["finished_at"] for row in rows}.items()
    assert result["runs"]["computed"] == len(rows) - len(before)
    assert (
        max(Counter((r["method.level"], r["method.mode"], r["seed"]) for r in rows).values()) == 1
    )
    assert all(row["limits.time"] < 30 for row in rows if row["method.level"] == 900)
    assert status()["waiting"] == 0
    with closing(sqlite3.connect("results/mlflow.db")) as database:
        query = (
            "select count(*) from runs join tags using (run_uuid) where key = 'label.problem' "
            "and status != 'KILLED' and lifecycle_stage = 'active'"
        )
        assert database.execute(query).fetchone() == (len(rows),)

    diary = Path("diary").read_text()
    text = coverlab(*command, code=1).stdout
    assert "method.level=3 method.mode=honest\n\nThe gain is significant." in text
    assert "--config-dir results/tuned/dial-tuning method=tuned_best" in text
    again = tune(words, plugins=[DIAL], config_dir="conf")
    assert (again.best, again.runs.computed) == (result["best"], 0)
    assert Path("diary").read_text() == diary
