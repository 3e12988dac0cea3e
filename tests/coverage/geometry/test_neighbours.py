import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.geometry.neighbours import Neighbours, spatial_order


@given(st.integers(0, 9999), st.integers(1, 300), st.integers(1, 3), st.booleans())
def test_neighbours_are_those_of_the_table_of_distances_ties_included(seed, count, axes, ordered):
    random = np.random.default_rng(seed)
    points, centres = (1.0 * random.integers(0, 12, (n, axes)) for n in (count, 9))
    points = points[spatial_order(points)] if ordered else points
    table = np.sqrt(((points[:, None] - centres) ** 2).sum(axis=2))
    radii, neighbours = random.choice(table.ravel(), 9), Neighbours(points)
    runs = neighbours.within(centres, radii)
    assert np.array_equal(Matrix(count, *runs).to_scipy().toarray(), table <= radii)
    for among, allowed in ((None, table), (runs, np.where(table <= radii, table, np.inf))):
        distances, which = neighbours.nearest(centres, among)
        assert np.array_equal(distances, allowed.min(axis=1))
        assert np.array_equal(which, allowed.argmin(axis=1))
