import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from coverlab.coverage.families.angular.tuned import Separator, secant_coefficient

chances = st.lists(st.floats(1e-3, 1) | st.sampled_from([0.5, 0.99, 1.0]), min_size=1, max_size=8)


def vertices(chance):
    """Every choice of options, with its true miss probability last."""
    x = np.array(list(itertools.product([0.0, 1.0], repeat=len(chance))))
    return np.column_stack([x, (1 - x * chance).prod(axis=1)])


@settings(max_examples=300)
@given(chance=chances, rate=st.floats(0, 1), k=st.integers(0, 6))
def test_a_secant_cut_holds_for_every_choice(chance, rate, k):
    row = [*(secant_coefficient(1 - p, rate, k) for p in chance), 1]
    assert (vertices(chance) @ row).min() >= secant_coefficient(0, rate, k) - 1e-12


def test_a_secant_cut_is_exact_for_k_and_for_one_more_equal_sensors():
    side, step = secant_coefficient(0, 0.3, 2), secant_coefficient(0.3, 0.3, 2)
    assert [side - 2 * step, side - 3 * step] == pytest.approx([0.3**2, 0.3**3])


@settings(max_examples=200)
@given(chance=chances, pick=st.integers(1, 255))
def test_an_understated_integer_point_is_cut_off_and_no_true_one(chance, pick):
    points = vertices(chance)
    point = points[pick % len(points)].copy()
    true, point[-1] = point[-1], point[-1] * 0.99
    rows = Separator(sparse.csr_array([chance]))(point, True)
    if point[:-1].any() and true > 1e-6:
        assert len(rows.violated(point, 1e-6)) == 1
    assert rows is None or not any(len(rows.violated(vertex, 1e-9)) for vertex in points)
