"""SciPy's k-d tree, for modules that planning imports. Loading it takes a quarter of a second."""

import functools
from typing import Any

from numpy.typing import ArrayLike

from coverlab.core.clock import CLOCK


def kd_tree(points: ArrayLike) -> Any:
    return _kind()(points)


@functools.cache
def _kind() -> Any:
    with CLOCK.stopped():
        from scipy.spatial import KDTree

    return KDTree
