from dataclasses import replace

import pytest

from coverlab import InputError, run
from coverlab.api.solve import single_spec
from coverlab.core.notes import NoteKind
from coverlab.runner.driver.selection import reused_record
from coverlab.runner.execution.solver.run import execute
from tests.runner.driver.sweeps import planned
from tests.runner.report.stores import command, store_of

KEYS = ["problem=angular", "problem.n_sites=6", "problem.n_targets=8", "problem.budget=2"]


@pytest.fixture(scope="module")
def proof():
    return replace(execute(single_spec([*KEYS, "limits.time=100"])), seconds=40.0, log="log")


@pytest.mark.parametrize(
    ("changes", "words", "reused"),
    [
        ({}, ["limits.time=200"], True),
        ({}, [], True),
        ({}, ["limits.time=50"], True),
        ({"status": "infeasible", "objective": None}, ["limits.time=200"], True),
        ({}, ["limits.time=30"], False),
        ({"seconds": 102.0}, ["limits.time=200"], False),
        ({"status": "time_limit"}, ["limits.time=200"], False),
        ({"status": "feasible"}, ["limits.time=200"], False),
        ({}, ["limits.time=200", "solver.seed=1"], False),
        ({}, ["limits.time=200", "limits.gap=0.1"], False),
        ({}, ["limits.time=200", "limits.memory=1GB"], False),
        ({}, ["limits.time=200", "method=compact"], False),
    ],
)
def test_only_a_proof_of_the_same_run_within_both_limits_is_reused(
    tmp_path, proof, changes, words, reused
):
    proof = replace(proof, **changes)
    store_of(tmp_path, [proof])
    sweep = planned([*KEYS, *words], tmp_path, reuse_solved=True)
    assert (list(sweep.reused.values()), len(sweep.due)) == (
        [proof.result_id] if reused else [],
        not reused,
    )
    assert len(planned([*KEYS, *words], tmp_path).due) == 1


def test_a_refuted_proof_is_computed_again(tmp_path, proof):
    witness = replace(proof, run_id="f" * 16, status="feasible", objective=-1.0, bound=None)
    store_of(tmp_path, [proof, witness])
    assert planned(KEYS, tmp_path, reuse_solved=True).reused == {}


def test_a_removed_run_does_not_come_back_from_its_own_copy(tmp_path, proof):
    store_of(tmp_path, [reused_record(single_spec(KEYS), proof)])
    for limit, reused in ((100, 0), (200, 1)):
        sweep = planned([*KEYS, f"limits.time={limit}"], tmp_path, reuse_solved=True)
        assert len(sweep.reused) == reused


@pytest.mark.slow
def test_a_proof_by_other_code_is_reused_only_on_request(tmp_path, proof):
    store = store_of(tmp_path, [replace(proof, environment={"fingerprint": "old"})])
    assert planned(KEYS, tmp_path, reuse_solved=True).reused == {}
    summary = run(KEYS, store=store.path, reuse_solved=True, keep_stale=True)
    assert (summary.reused, summary.statuses) == (1, {"optimal": 1})
    with pytest.raises(InputError, match=r"--rerun all .* --reuse-solved"):
        planned(KEYS, tmp_path, rerun="all", reuse_solved=True)


@pytest.mark.slow
def test_the_new_record_says_where_it_came_from(tmp_path, proof):
    store, longer = store_of(tmp_path, [proof]), [*KEYS, "limits.time=200"]
    said = command("run", *longer, "--reuse-solved", "--dry-run", "--store", tmp_path)
    assert "0 to compute, 1 to reuse and 0 in the store" in said
    summary = run(longer, store=tmp_path, reuse_solved=True)
    assert (summary.computed, summary.reused, summary.statuses) == (0, 1, {"optimal": 1})
    new = store.record(single_spec(longer).run_id)
    assert (new.config["limits"]["time"], new.environment["reused_from"]) == (200, proof.run_id)
    (note,) = new.typed_notes()
    assert note.kind is NoteKind.REUSED
    assert all(fact in note for fact in (proof.run_id, "limits.time=100"))
    kept = ("placement", "seconds", "trace", "log", "finished_at")
    assert [getattr(new, name) for name in kept] == [getattr(proof, name) for name in kept]
    assert store.record(proof.run_id) == proof
