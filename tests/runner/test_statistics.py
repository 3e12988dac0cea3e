import math

import numpy as np
import pytest
from scipy import stats

from coverlab.runner.statistics import (
    distribution,
    gap_integral,
    gaps,
    performance_ratios,
    shifted_geometric_mean,
    speed_up,
)


def test_shifted_geometric_mean():
    assert shifted_geometric_mean([0, 3, 15]) == pytest.approx(3)  # (1 · 4 · 16)^⅓ − 1
    assert shifted_geometric_mean([0, 300], 100) == pytest.approx(100)  # √(100 · 400) − 100


def test_gaps_are_relative_and_at_most_one():
    found = gaps([10, 8, 0, -1, math.nan, 10.0000001], [8, 10, 0, 1, 5, 10], tolerance=1e-6)
    assert found.tolist() == [0.2, 0.2, 0, 1, 1, 0]


def test_gap_integral_counts_one_until_the_first_point_and_stops_at_the_horizon():
    times, gap = np.array([2.0, 6.0]), np.array([0.5, 0.25])
    assert gap_integral(times, gap, 10) == 2 + 4 * 0.5 + 4 * 0.25
    assert gap_integral(times, gap, 4) == 2 + 2 * 0.5
    assert gap_integral(times[:0], gap[:0], 7) == 7


def test_speed_up_is_the_ratio_of_the_means():
    found = speed_up([[(3, 0)], [(15, 3)]])  # (√64 − 1) / (√4 − 1)
    assert (found.ratio, found.low, found.high) == (pytest.approx(7, rel=1e-4), None, None)


def test_the_interval_agrees_with_scipys_paired_bootstrap():
    random = np.random.default_rng(1)
    ours = random.lognormal(2, 2, 40)
    theirs = ours * random.lognormal(1, 0.3, 40)
    found = speed_up([[pair] for pair in zip(theirs, ours, strict=True)])

    def ratio(a, b, axis):
        return (stats.gmean(a + 1, axis) - 1) / (stats.gmean(b + 1, axis) - 1)

    wanted = stats.bootstrap((theirs, ours), ratio, paired=True, method="percentile", rng=0)
    assert (found.low, found.high) == pytest.approx(tuple(wanted.confidence_interval), rel=0.02)


def test_repeats_on_one_instance_do_not_narrow_the_interval():
    pairs = [(9, 1), (4, 3), (30, 2), (5, 5)]
    once, often = (speed_up([[pair] * repeats for pair in pairs]) for repeats in (1, 20))
    assert (often.low, often.high) == pytest.approx((once.low, once.high))
    assert once.low < once.ratio < once.high


def test_performance_profile():
    never = math.inf
    times = [{"a": 1, "b": 2}, {"a": 9, "b": 3}, {"a": never, "b": 5}, {"a": never, "b": never}]
    ratios = performance_ratios(times)
    assert ratios == {"a": [1, 3, never, never], "b": [2, 1, 1, never]}
    assert [part.tolist() for part in distribution(ratios["b"])] == [[1, 2], [2, 3]]
