import re
from dataclasses import replace

import pytest

from coverlab import Record
from coverlab.runner.contradictions import find_contradictions


def run(name, status, objective=None, bound=None, instance="i", **more):
    gap = 0.0 if status == "optimal" else None
    return Record(
        name, instance, None, "surface", name, 0, status, "min", objective, bound, gap, 1e-6, **more
    )


@pytest.mark.parametrize(
    "claim",
    [run("a", "optimal", 6, 6), run("a", "time_limit", None, 5.5), run("a", "infeasible")],
    ids=["another optimum", "a crossing bound", "infeasible"],
)
def test_a_verified_placement_refutes_a_claim(claim):
    witness = run("b", "feasible", 5)
    (found,) = find_contradictions([claim, witness])
    assert (found.claim, found.witness) == (claim, witness)
    assert re.search(r"\(run a\).*\(run b\).* 5\.$", str(found))


@pytest.mark.parametrize(
    "other",
    [
        run("b", "feasible", 6 - 1e-7),
        run("b", "time_limit", 7, 2),
        run("b", "optimal", 5, 5, instance="another"),
        run("b", "feasible", 5, metrics={"off_grid": 1}),
    ],
    ids=["within tolerance", "a weaker run", "another instance", "off the candidates"],
)
def test_consistent_runs_pass(other):
    assert find_contradictions([run("a", "optimal", 6, 6), other]) == []


def test_a_loose_tolerance_does_not_shield_a_wrong_optimum():
    loose = replace(run("a", "optimal", 20, 20), tolerance=50)
    (found,) = find_contradictions([loose, run("b", "optimal", 18, 18)])
    assert found.claim == loose
