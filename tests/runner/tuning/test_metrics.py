"""Each metric's value for runs whose numbers are known."""

import pytest

from coverlab.runner.tuning.metrics import Evidence, named_metric
from tests.runner.report.stores import made

SOLVED = made("a", seconds=4.0, nodes=300, trace=[(1.0, 20.0, None), (3.0, 10.0, None)])
OPEN = made("b", 0, 100.0, "time_limit", nodes=7, objective=12.5, bound=7.5, gap=0.4)
EMPTY = made("c", 0, 100.0, "time_limit")
BOASTING = made("d", 0, 1.0, "feasible", objective=20.0, trace=[(0.0, 10.0, None)])


@pytest.mark.parametrize(
    ("name", "scores"),
    [
        ("time", [4, 1000, 1000, 1000]),
        ("nodes", [300, 3000, 3000, 3000]),
        ("gap", [0, 0.4, 1, 1]),
        ("objective", [0, 0.2, 1, 0.5]),
        ("primal-integral", [1 + 2 * 0.5, 100, 100, 50]),
    ],
)
def test_scores(name, scores):
    evidence, records = Evidence(named_metric(name)), (SOLVED, OPEN, EMPTY, BOASTING)
    for record in records:
        evidence.add(record, 100.0)
    costs = [evidence.result(record.run_id).cost for record in records]
    assert list(map(evidence.metric.score, costs)) == pytest.approx(scores)


def test_a_proof_counts_as_failed_once_any_run_refutes_it():
    false = made("e", objective=11.0)
    evidence = Evidence(named_metric("seconds"))
    evidence.add(false, 100.0)
    assert not evidence.result(false.run_id).failed
    evidence.add(SOLVED, 100.0)
    assert evidence.result(false.run_id).failed
    witnessed = Evidence(named_metric("seconds"), [SOLVED])
    witnessed.add(false, 100.0)
    assert witnessed.result(false.run_id).failed
