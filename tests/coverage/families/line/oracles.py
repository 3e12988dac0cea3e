"""Small random instances, and answers for them that share no code with the methods."""

import numpy as np
from hypothesis import strategies

from coverlab.core.context import Context, OutOfTime
from coverlab.coverage.families.line import PROBLEM
from coverlab.coverage.families.line.instance import Instance

seeds = strategies.integers(0, 2**32 - 1)


def instance_of(fixed, quadratic, limit=np.inf, length=1.0):
    columns = np.broadcast_arrays(fixed, quadratic, limit)
    return Instance(*(np.array(column, float) for column in columns), float(length))


def random_instance(seed, most, decades=8):
    """Ties, near ties, twins, zero costs, scattered costs, and limits that just fit."""
    rng = np.random.default_rng(seed)
    count = rng.integers(max(1, most - 4), most + 1)
    whole, kind = rng.integers(1, 30, count), rng.integers(3, size=count)
    costs = [
        (rng.integers(0, 5, count), 10 * rng.integers(1, 5, count)),
        10 ** rng.uniform(-decades / 2, decades / 2, (2, count)),
        (whole, whole.sum() ** 2 / (4 * whole)),
        (1 + 0.01 * rng.random(count), 20 + 0.2 * rng.random(count)),
        (10 * rng.random(count), rng.choice([0.01, 1, 100, 1000]) * rng.random(count)),
        (10 * rng.random(3)[kind], 100 * rng.random(3)[kind]),
    ][rng.integers(6)]
    limit = [
        np.inf,
        0.01 + 0.6 * rng.random(count),
        rng.choice([0.1, 0.2, 0.25, 0.5], count),
        rng.choice([0.125, 0.2, 1 / 3]),
        np.where(rng.random(count) < 0.5, np.inf, 0.3 * rng.random(count)),
    ][rng.integers(5)]
    return instance_of(*costs, limit, rng.choice([1, 1, 0.5, 1.7]))


def water_fill(quadratic, limits, length, linear=0.0):
    """The best diameters for each row of limits, by bisection on the price."""
    low, high = np.full((2, len(limits), 1), [[[-150.0]], [[150.0]]])

    def diameters(log_price):
        return np.clip((np.exp(log_price) - linear) / (2 * quadratic), 0, limits)

    for _ in range(64):
        middle = (low + high) / 2
        enough = diameters(middle).sum(axis=1, keepdims=True) >= length
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    # Between two neighbouring prices a pliant sensor can still move by much.
    less, more = diameters(low), diameters(high)
    spare = (more - less).sum(axis=1, keepdims=True)
    share = (length - less.sum(axis=1, keepdims=True)) / np.where(spare > 0, spare, 1)
    return less + share * (more - less)


def enumerated_optimum(instance):
    """The least cost over all sets of sensors, or None if none can cover the length."""
    sets = (np.arange(1, 2 ** len(instance))[:, None] >> np.arange(len(instance))) & 1
    limits = np.minimum(instance.limit, instance.length)
    sets = sets[sets @ limits >= instance.length * (1 - 1e-12)]
    if not len(sets):
        return None
    diameters = water_fill(instance.quadratic, sets * limits, instance.length)
    return (sets @ instance.fixed + diameters**2 @ instance.quadratic).min()


def solve(name, instance, *, gap=0.0, time_limit=np.inf, solver_params=None, **params):
    """The method's outcome and context."""
    method = PROBLEM.method(name)
    method.solve.load()
    context = Context(gap_limit=gap, time_limit=time_limit, solver_params=solver_params or {})
    try:
        return method.solve(instance, method.params(**params), context), context
    except OutOfTime:
        return context.outcome("time_limit"), context


def assert_solved(instance, outcome, tolerance):
    optimum = enumerated_optimum(instance)
    if optimum is None:
        assert outcome.stop == "infeasible"
        return
    cost = PROBLEM.evaluate(instance, outcome.placement).objective
    assert outcome.stop == "finished"
    assert cost * (1 - tolerance) <= outcome.bound <= optimum * (1 + min(tolerance, 1e-7))
    assert cost >= optimum * (1 - 1e-10)
