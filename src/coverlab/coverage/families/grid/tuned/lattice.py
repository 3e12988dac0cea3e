"""A start for large fields: the cheapest lattice of one sensor type that covers the whole plane.

The lattice spanned by (a, 0) and (b, c) has one sensor to a·c cells, which fall into as many
classes. Folding a sensor's coverage onto these classes gives what each of them receives.
"""

import math
from collections.abc import Iterator

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.families.grid.baselines.greedy import Draft
from coverlab.coverage.families.grid.coverage import Coverage, Indices

Basis = tuple[int, int, int]

_MAX_CELLS_PER_SENSOR = 300


def lay_lattice(coverage: Coverage, context: Context) -> Draft:
    """The border, and cells with more than the usual demand, may be left short."""
    instance, draft = coverage.instance, Draft(coverage)
    need, spacing = float(np.median(coverage.need)), instance.spacing()
    choices = [
        (instance.costs[kind] / (basis[0] * basis[2]), kind, basis)
        for kind in np.unique(coverage.type).tolist()
        if (basis := _sparsest_basis(instance.ranges[kind] / spacing, need, context))
    ]
    if choices:
        _, kind, basis = min(choices)
        options = np.flatnonzero(coverage.type == kind)
        x, y = instance.positions()[coverage.site[options]].T
        for option in options[_classes(x, y, basis) == 0].tolist():
            draft.place(option)
    return draft


def _sparsest_basis(reach: float, need: float, context: Context) -> Basis | None:
    if not need or reach > 50:
        return None
    x, y = np.indices((2 * math.ceil(reach) + 1,) * 2).reshape(2, -1) - math.ceil(reach)
    ratios = np.maximum(0, 1 - np.hypot(x, y) / reach)
    if ratios.sum() > _MAX_CELLS_PER_SENSOR * need:
        return None
    for cells in range(int(ratios.sum() / need), 1, -1):
        context.check_time()
        for basis in _bases(cells):
            if np.bincount(_classes(x, y, basis), ratios, cells).min() >= need:
                return basis
    return None


def _bases(cells: int) -> Iterator[Basis]:
    """Each lattice with one point to that many cells, but for mirror images."""
    for a in range(1, cells + 1):
        if cells % a == 0:
            yield from ((a, b, cells // a) for b in range(a // 2 + 1))


def _classes(x: Indices, y: Indices, basis: Basis) -> Indices:
    a, b, c = basis
    return (x - b * (y // c)) % a + a * (y % c)
