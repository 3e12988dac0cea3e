import numpy as np
import pytest
from scipy.spatial import KDTree

from coverlab.coverage.geometry.sampling import sample_surface


@pytest.mark.parametrize("length", [1, 40])
def test_samples_are_even_even_in_slivers(length):
    corners = np.array([[0, 0, 0], [length, 0, 0], [length, 1, 0], [0, 1, 0]], dtype=float)
    points, faces = sample_surface(corners[[[0, 1, 2], [0, 2, 3]]], 2000, seed=4)
    assert np.bincount(faces).tolist() == [1000, 1000]
    assert np.all((points >= 0) & (points <= [length, 1, 0]))
    spacing = np.sqrt(length / 2000)
    probes = np.random.default_rng(0).random((5000, 3)) * [length, 1, 0]
    # Independent random points would leave holes of about 2 spacings.
    assert KDTree(points).query(probes)[0].max() < 1.4 * spacing
    assert np.median(KDTree(points).query(points, k=2)[0][:, 1]) > 0.55 * spacing
