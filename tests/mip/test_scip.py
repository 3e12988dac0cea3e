import os
import re
import signal
import subprocess
import sys

import numpy as np
import pytest

from coverlab.core.context import Context, OutOfTime, relative_gap
from coverlab.mip import Mip, Program, Rows
from coverlab.mip.highs import solve_with_highs
from coverlab.mip.scip import solve_with_scip
from coverlab.testing import run_method


def knapsack(items=25, rows=4, offset=0.0):
    random = np.random.default_rng(1)
    weights = random.integers(1, 1000, (rows, items))
    value = weights.mean(axis=0) + 500 * random.random(items)
    return Program("max", value, [Rows(weights, upper=weights.sum(axis=1) / 2)], offset=offset)


both_solvers = pytest.mark.parametrize("solve", [solve_with_scip, solve_with_highs])


def test_scip_and_highs_agree_on_a_program_with_an_offset():
    program = knapsack(items=15, offset=-100)
    first, second = (
        solve(Context("max"), program) for solve in (solve_with_scip, solve_with_highs)
    )
    assert first.bound == pytest.approx(second.bound)
    assert first.bound == pytest.approx(program.cost @ first.values - 100)


def test_each_reported_solution_is_the_new_incumbent_and_each_bound_is_valid():
    program, values, bounds = knapsack(), [], []
    with Mip(Context("max"), program) as mip:
        result = mip.solve(lambda x: values.append(program.cost @ x), bounds.append)
    assert len(set(values)) > 1
    assert len(set(bounds)) > 1
    assert values == sorted(values)
    assert values[-2] == pytest.approx(result.bound)  # seen during the solve, not only after it
    assert min(bounds) >= result.bound - 1e-6


@both_solvers
def test_the_time_limit_stops_the_solver_with_a_bound(solve):
    result = solve(Context("max", time_limit=1), knapsack(items=250, rows=30))
    assert result.stop == "time_limit"
    assert result.bound is None or result.bound < 1e19


@both_solvers
def test_the_gap_limit_stops_the_solver_early(solve):
    program = knapsack(items=250, rows=30)
    result = solve(Context("max", gap_limit=0.05), program)
    assert result.stop == "finished"
    assert 0 < relative_gap(program.cost @ result.values, result.bound) <= 0.05


@both_solvers
def test_infeasibility_has_no_bound(solve):
    result = solve(Context(), Program("min", [1], [Rows([[1]], lower=2)]))
    assert (result.stop, result.bound) == ("infeasible", None)


def test_building_a_model_obeys_the_time_limit():
    with pytest.raises(OutOfTime):
        Mip(Context(time_limit=0), knapsack())


def test_solver_params_reach_scip_and_a_node_limit_leaves_a_gap():
    context, program = Context("max", solver_params={"limits/totalnodes": 1}), knapsack(60, 10)
    result = solve_with_scip(context, program)
    assert context.nodes == 1
    assert result.bound > program.cost @ result.values + 1


def test_a_reopened_model_takes_more_rows():
    with Mip(Context("max"), Program("max", [3, 2])) as mip:
        assert mip.solve().bound == 5
        mip.reopen()
        mip.add_rows(Rows([[1, 1]], upper=1))
        assert mip.solve().bound == 3


def test_a_heuristics_solution_becomes_the_incumbent():
    program = knapsack()
    best = solve_with_scip(Context("max"), program).values.round()
    settings = {"limits/totalnodes": 1, "presolving/maxrounds": 0}
    with Mip(Context("max", solver_params=settings), program) as mip:
        mip.scip.setHeuristics(3)  # off
        mip.add_heuristic(lambda values: best)
        assert list(mip.solve().values) == list(best)


def test_ctrl_c_inside_scip_is_not_swallowed():
    script = """
import os, signal
from coverlab.core.context import Context
from coverlab.mip import Mip
from tests.mip.test_scip import knapsack
signal.signal(signal.SIGINT, signal.default_int_handler)
sent = []
def interrupt(bound):
    if not sent:
        sent.append(os.kill(os.getpid(), signal.SIGINT))
with Mip(Context("max", time_limit=30), knapsack(250, 30)) as mip:
    mip.solve(on_bound=interrupt)
"""
    root = os.fspath(__file__).rpartition("/tests/")[0]
    done = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True)
    assert "KeyboardInterrupt" in done.stderr
    assert done.returncode == -signal.SIGINT


@pytest.mark.parametrize(
    "settings",
    [
        {"limits/totalnodes": 1},
        {"limits/totalnodes": 7},
        {"limits/totalnodes": 30, "limits/autorestartnodes": 10},
    ],
)
def test_no_bound_is_reported_while_scip_clears_an_unfinished_tree(settings):
    context = Context("max", solver_params=settings)
    with Mip(context, knapsack(40, 6)) as mip:
        result = mip.solve(on_bound=context.proved)
    assert context.bound == pytest.approx(result.bound)


def test_ipopt_keeps_off_the_ordering_that_corrupts_the_heap(capfd):
    loud = {"nlpi/ipopt/print_level": 6, "heuristics/subnlp/nlpverblevel": 2}
    run_method("line", "compact", {"n_sites": 10}, solver_params=loud)
    assert re.search(r"mumps_pivot_order = 0 +[1-9]", capfd.readouterr().out)
