"""The rotations and reflections of the square that map a field onto itself."""

import itertools

import numpy as np

from coverlab.coverage.families.grid.coverage import Coverage, Indices


def symmetries(coverage: Coverage) -> Indices:
    """One row for each symmetry, the identity first, with the image of each option.

    A square has 8, a rectangle 4. Shape, demands and allowed cells must all be kept.
    """
    instance = coverage.instance
    xy = instance.cells.coordinates
    centred = 2 * xy - xy.min(axis=0) - xy.max(axis=0)
    order = np.lexsort(centred.T)
    option_at = np.zeros((len(xy), len(instance.costs)), np.int64)
    option_at[coverage.site, coverage.type] = np.arange(len(coverage.site))
    found = {}
    for axes, *signs in itertools.product(([0, 1], [1, 0]), (1, -1), (1, -1)):
        moved = centred[:, axes] * signs
        image = np.empty(len(xy), np.int64)
        image[np.lexsort(moved.T)] = order
        if (
            np.array_equal(centred[image], moved)
            and np.array_equal(instance.demand[image], instance.demand)
            and np.array_equal(instance.allowed[image], instance.allowed)
        ):
            options = option_at[image[coverage.site], coverage.type]
            found[options.tobytes()] = options
    return np.array(list(found.values()))
