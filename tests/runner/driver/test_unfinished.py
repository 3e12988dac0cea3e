"""What is kept of runs that were cut off, and what the evaluator then says of it."""

import json

import pytest

from coverlab import Outcome, Sensor
from coverlab.api.solve import single_spec
from coverlab.core.context import TracePoint
from coverlab.plugins.registry import plugged_in
from coverlab.runner.execution.solver.records import Attempt, claimed_record
from coverlab.runner.store.unfinished import Try, Unfinished
from tests.runner.report.stores import command, made, store_of


def test_show_gives_the_best_that_the_evaluator_accepts_and_not_the_best_claim(toy, tmp_path):
    store = store_of(tmp_path, [])
    with plugged_in([toy]):
        spec = single_spec(["problem=toy"])
        for name, (claim, site) in {"true": (2, 2), "boast": (4, 1), "false": (9, 9)}.items():
            attempt = Attempt(Outcome([Sensor(site)], 1e20), trace=[TracePoint(1.0, claim, None)])
            Unfinished(store).keep(Try(name, claimed_record(spec, attempt, "node"), False))
    words = ["show", spec.run_id[:4], "--store", store.path, "--plugin", toy, "--json"]
    shown = json.loads(command(*words))
    assert (shown["status"], shown["objective"], shown["bound"]) == ("interrupted", 2, None)
    assert shown["environment"]["host"] == "node"


@pytest.mark.parametrize(
    ("finished", "stays"),
    [
        (made("a"), False),
        (made("a", status="time_limit", objective=11.0), False),
        (made("a", status="time_limit", objective=12.0), True),
        (made("a", status="error"), True),
    ],
)
def test_a_try_is_dropped_only_once_the_finished_run_is_as_good(tmp_path, finished, stays):
    store = store_of(tmp_path, [finished])
    Unfinished(store).keep(Try("x", made("a", status="interrupted", objective=11.0), True))
    Unfinished(store).settle(finished)
    words = ["show", finished.run_id, "--store", store.path]
    assert ("--interrupted" in command(*words)) == stays
    said = command(*words, "--interrupted", code=0 if stays else 2)
    assert ("a: interrupted" if stays else "no interrupted attempt") in said
