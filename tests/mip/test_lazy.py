"""Each model here is one on which a careless constraint handler reports a wrong optimum."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coverlab.core.context import Context
from coverlab.mip import Mip, Program, Rows


def solve_lazily(program, hidden, settings=None, frequency=1):
    context = Context(program.sense, time_limit=20, solver_params=settings or {})
    with Mip(context, program) as mip:
        mip.add_lazy_rows(lambda values, integral: hidden, frequency=frequency)
        return mip.solve()


def test_dual_fixing_does_not_set_variables_that_only_lazy_rows_restrain():
    result = solve_lazily(Program("max", [3, 2, 1]), Rows([[1, 1, 1]], upper=1))
    assert (result.stop, result.bound, list(result.values)) == ("finished", 3, [1, 0, 0])


def test_the_handler_is_called_in_a_model_without_any_other_constraint():
    result = solve_lazily(Program("min", [1, 1]), Rows([[1, 1]], lower=2), frequency=-1)
    assert result.bound == 2


@pytest.mark.parametrize("allowed", list(itertools.combinations(range(5), 2)))
def test_symmetry_of_the_written_rows_does_not_cut_off_the_optimum(allowed):
    program = Program("max", np.ones(5), [Rows([[2] * 5], upper=5)])
    forbidden = Rows([[column not in allowed for column in range(5)]], upper=0)
    # The user's setting must not switch symmetry handling on again.
    result = solve_lazily(program, forbidden, {"misc/usesymmetry": 7})
    assert (result.bound, tuple(np.flatnonzero(result.values > 0.5))) == (2, allowed)


def test_independent_parts_of_the_written_model_are_not_solved_apart():
    program = Program("max", [2, 1, 3, 1], [Rows([[1, 1, 0, 0], [0, 0, 1, 1]], upper=1)])
    assert solve_lazily(program, Rows([[1, 0, 1, 0]], upper=1)).bound == 4


@pytest.mark.parametrize("lp_frequency", [1, -1], ids=["lp solutions", "pseudo solutions"])
@given(seed=st.integers(0, 10**6))
def test_enforcement_alone_finds_the_optimum_and_ends(lp_frequency, seed):
    random = np.random.default_rng(seed)
    value, weights = random.integers(1, 20, 7), random.integers(0, 9, (4, 7))
    points = np.array(list(itertools.product([0, 1], repeat=7)))
    best = (points @ value)[(points @ weights.T <= 12).all(axis=1)].max()

    settings = {"lp/solvefreq": lp_frequency}
    result = solve_lazily(Program("max", value), Rows(weights, upper=12), settings, frequency=-1)

    assert result.stop == "finished"
    assert result.bound == pytest.approx(best)
    assert (weights @ result.values <= 12 + 1e-6).all()


def test_lazy_rows_can_make_a_model_infeasible():
    result = solve_lazily(Program("min", [1, 1]), Rows([[1, 1]], lower=3))
    assert (result.stop, result.values, result.bound) == ("infeasible", None, None)


def test_an_exception_in_a_callback_is_raised_with_its_own_traceback():
    def separate(values, integral):
        raise ZeroDivisionError("in the callback")

    with Mip(Context(), Program("min", [1, 1])) as mip:
        mip.add_lazy_rows(separate)
        with pytest.raises(ZeroDivisionError, match="in the callback") as caught:
            mip.solve()
    assert caught.traceback[-1].name == "separate"
