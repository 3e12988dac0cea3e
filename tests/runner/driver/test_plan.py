from dataclasses import replace

import pytest

from coverlab.runner.store import Store
from coverlab.testing import run_method
from tests.runner.driver.sweeps import planned


@pytest.mark.parametrize(
    ("rerun", "keep_stale", "seeds"),
    [
        (None, False, [2, 3]),
        (None, True, [3]),
        ("failed", False, [1, 2, 3]),
        ("failed", True, [1, 3]),
        ("stale", False, [2, 3]),
        ("all", False, [0, 1, 2, 3]),
    ],
)
def test_what_is_due_depends_on_rerun(tmp_path, rerun, keep_stale, seeds):
    store = Store(tmp_path)
    store.create()
    changes = [
        {"status": "time_limit"},
        {"status": "crashed"},
        {"environment": {"fingerprint": "old"}},
    ]
    for seed, change in enumerate(changes):
        store.add(replace(run_method("angular", "greedy", {}, seed=seed), **change))

    words = ["problem=angular", "method=greedy", "seed=range(4)"]
    sweep = planned(words, tmp_path, rerun=rerun, keep_stale=keep_stale)

    assert [spec.seed for spec in sweep.due] == seeds
    (notice,) = sweep.notices
    facts = ["reuses 1 run"] if keep_stale else ["1 stored run", "an earlier release"]
    assert all(fact in notice for fact in [*facts, "--keep-stale"])
