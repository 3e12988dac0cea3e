from dataclasses import replace

import pytest

from coverlab.api.prepared import prepare
from coverlab.store import Store
from coverlab.testing import run_method


@pytest.mark.parametrize(
    ("rerun", "seeds", "warned"),
    [
        (None, [3], True),
        ("failed", [1, 3], True),
        ("stale", [2, 3], False),
        ("all", [0, 1, 2, 3], False),
    ],
)
def test_what_is_due_depends_on_rerun(tmp_path, rerun, seeds, warned):
    store = Store(tmp_path)
    store.create()
    changes = [
        {"status": "time_limit"},
        {"status": "crashed"},
        {"environment": {"fingerprint": "old"}},
    ]
    for seed, change in enumerate(changes):
        store.add(replace(run_method("angular", "greedy", {}, seed=seed), **change))

    sweep = prepare(["problem=angular", "method=greedy", "seed=range(4)"], tmp_path, None, rerun)

    assert [spec.seed for spec in sweep.due] == seeds
    assert any("--rerun stale" in notice for notice in sweep.notices) == warned
