import pytest

from coverlab.plugins.registry import get_problem
from coverlab.testing import run_method

PARAMS = {"separating/maxrounds": 0}
FAMILIES = ("angular", "grid", "heterogeneous", "line", "surface")
READER = """
import json
from coverlab import Method, Outcome, Sensor

def solve(instance, params, context):
    given = context.solver_params
    {}
    return Outcome([Sensor(0)])

METHODS = {{"toy": [Method("reader", "Reads the parameters.", solve)]}}
"""


def ignored(record):
    return [note for note in record.notes if "solver.params" in note]


def test_a_run_that_ends_before_scip_says_so():
    record = run_method("angular", "tuned", {"budget": 0}, solver_params=PARAMS)
    (note,) = ignored(record)
    assert "without calling SCIP" in note
    assert not ignored(run_method("angular", "tuned", {"budget": 0}))


@pytest.mark.parametrize("family", FAMILIES)
def test_each_method_declares_truly_whether_it_uses_scip(family):
    problem = get_problem(family)
    for method in problem.methods:
        cases = [case for case in problem.small if not method.unsuitable(problem.params(**case))]
        notes = ignored(run_method(family, method.name, cases[0], solver_params=PARAMS))
        if not method.uses_scip:
            (note,) = notes
            assert f"{method.name} never calls" in note
        elif method.name != "tuned":
            assert not notes


@pytest.mark.parametrize(
    "read",
    ["pass", "dict(given)", "json.dumps(given)", "{**given}", "given.items()", "given.get('x')"],
)
def test_a_plugin_may_read_the_parameters_in_any_way(tmp_path, toy, read):
    (plugin := tmp_path / "reader.py").write_text(READER.format(read))
    record = run_method("toy", "reader", {}, solver_params=PARAMS, plugins=[toy, plugin])
    assert (record.status, bool(ignored(record))) == ("feasible", read == "pass")


@pytest.mark.parametrize("family", ["angular", "grid", "line"])
def test_a_node_limit_that_leaves_no_placement_is_named(family):
    limits = {"limits/nodes": 0, "presolving/maxrounds": 0}
    record = run_method(family, "compact", get_problem(family).small[0], solver_params=limits)
    assert (record.status, record.placement) == ("error", None)
    assert "limits/nodes" in record.error
