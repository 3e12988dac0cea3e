import pytest

from coverlab.core.context import Context
from coverlab.mip import Program, Rows
from coverlab.mip.highs import load, solve_with_highs
from tests.mip.test_scip import knapsack


@pytest.mark.parametrize(
    "program",
    [
        Program("min", [1], [Rows([[1e16]], lower=1)]),
        Program("min", [1e20], [Rows([[1]], lower=1)]),
    ],
    ids=["coefficient", "cost"],
)
def test_a_rejected_model_is_an_error_and_not_infeasible(program):
    with pytest.raises(RuntimeError, match="HiGHS rejected"):
        solve_with_highs(Context(), program)


def test_solutions_and_bounds_arrive_while_it_solves():
    program, values, bounds = knapsack(40, 5, offset=-100), [], []
    result = solve_with_highs(
        Context("max"), program, lambda x: values.append(program.cost @ x - 100), bounds.append
    )
    assert len(set(values)) > 1
    assert len(set(bounds)) > 2
    assert values[-2] == pytest.approx(result.bound)
    assert min(bounds) >= result.bound - 1e-6


def test_the_incumbent_survives_the_time_limit():
    program = knapsack(items=250, rows=30)
    result = solve_with_highs(Context("max", time_limit=2), program)
    assert result.stop == "time_limit"
    assert 0 < program.cost @ result.values < result.bound


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_exception_in_a_callback_ends_the_solve_and_is_raised(error):
    def fail(_):
        raise error

    with pytest.raises(error):
        solve_with_highs(Context("max"), knapsack(items=250, rows=30), fail)


def test_a_program_without_integers_or_rows_has_its_optimum_as_bound():
    assert solve_with_highs(Context("max"), Program("max", [2, -1], integer=False)).bound == 2


def test_it_solves_after_the_caller_has_used_highs_on_several_threads():
    theirs = load(knapsack(10, 2))
    theirs.setOptionValue("threads", 2)
    theirs.run()
    assert solve_with_highs(Context("max"), knapsack(10, 2)).stop == "finished"
    theirs.run()
    assert theirs.modelStatusToString(theirs.getModelStatus()) == "Optimal"
