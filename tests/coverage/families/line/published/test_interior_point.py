import numpy as np
import pytest
from hypothesis import given

from coverlab.coverage.families.line.published.interior_point import (
    DIRECTIONS,
    Newton,
    Point,
    Subproblem,
    relaxation,
    solve_subproblem,
)
from coverlab.testing import make_instance
from tests.coverage.families.line.oracles import seeds, water_fill

each_method = pytest.mark.parametrize("nlp", DIRECTIONS)


def random_subproblem(seed, decades):
    rng = np.random.default_rng(seed)
    count = rng.choice([2, 3, 10, 200])
    linear, quadratic = 10 ** rng.uniform(-decades / 2, decades / 2, (2, count))
    limit = 10 ** rng.uniform(-3, 1, count)
    length = limit.sum() * rng.choice([1e-3, 0.3, 0.9, 1 - 1e-6])
    return Subproblem(linear * rng.integers(2), quadratic, limit, length)


@each_method
@pytest.mark.parametrize("decades", [1, 8, 24])
@given(seeds)
def test_the_solution_is_that_of_water_filling(nlp, decades, seed):
    problem = random_subproblem(seed, decades)
    expected = water_fill(problem.quadratic, problem.limit[None], problem.length, problem.linear)[0]
    diameters, price, steps = solve_subproblem(problem, nlp)
    assert diameters.sum() == pytest.approx(problem.length, rel=1e-11)
    assert np.all((diameters >= 0) & (diameters <= problem.limit))
    # Near the total of the limits, the cost is a million times as sensitive as the length.
    assert problem.cost(diameters) == pytest.approx(problem.cost(expected), rel=1e-7)
    assert problem.bound(price) <= problem.cost(expected) * (1 + 1e-12)
    assert 0 < len(steps) < 100
    assert all(0 < step <= 1 for step in steps)
    if decades == 1:
        assert diameters == pytest.approx(expected, abs=1e-4 * problem.length)


@each_method
def test_limits_that_just_fit_need_no_iteration(nlp):
    problem = Subproblem(np.zeros(2), np.array([1.0, 5.0]), np.array([0.25, 0.75]), 1.0)
    diameters, price, steps = solve_subproblem(problem, nlp)
    assert diameters.tolist() == problem.response(price).tolist() == [0.25, 0.75]
    assert steps == []


def test_the_direction_solves_the_whole_newton_system():
    rng = np.random.default_rng(0)
    problem = Subproblem(*rng.random((3, 6)), 2.0)
    point, change = Point(rng.random((2, 6)), rng.random((2, 6)), 0.3), rng.normal(size=(2, 6))
    direction = Newton(problem, point).direction(change)
    after = point.plus(direction)
    (x, _), (z, w) = after.primal, after.dual
    assert problem.linear + 2 * problem.quadratic * x - z + w == pytest.approx(after.price)
    assert x.sum() == pytest.approx(2)
    assert direction.primal[0] == pytest.approx(-direction.primal[1])
    assert point.primal * direction.dual + point.dual * direction.primal == pytest.approx(change)


def test_both_refinements_take_fewer_and_longer_steps_than_the_plain_method():
    problem = relaxation(make_instance("line", {"n_sites": 20_000}))
    plain = solve_subproblem(problem, "primal_dual").steps
    for nlp in ("predictor_corrector", "improved"):
        steps = solve_subproblem(problem, nlp).steps
        assert len(steps) < len(plain)
        assert np.mean(steps) > np.mean(plain)
