"""The parts of a choice that `evolution` changes: districts, seams and promising columns."""

import itertools

import numpy as np

from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.matrix import Columns, Floats, Index
from coverlab.numerics.jit import compiled

_CENTRES = 8
# What a column too many costs a child, and what one too few gains it, in average columns.
_SURPLUS, _SHORTAGE = 0.7, 0.2


class Districts:
    """`unit` is the weight that an average chosen column meets."""

    def __init__(
        self, cover: Cover, unit: float, usage: Floats, random: np.random.Generator
    ) -> None:
        self._cover, self._unit, self._random = cover, unit, random
        known = cover.positions
        self._positions = self._invented() if known is None else known[cover.labels]
        # Rows lie in a spatial order, so this one is spatial too.
        matrix = cover.matrix
        middles = np.append(matrix.runs[:, 0], 0)[(matrix.starts[:-1] + matrix.starts[1:]) // 2]
        self._order = np.argsort(middles, kind="stable")
        self._mass = np.cumsum(np.maximum(usage[self._order], 1e-9))

    def drawn(self, count: int) -> Columns:
        """Random columns, by usage and at even steps, so that each district gets its share."""
        marks = (np.arange(count) + self._random.random()) * self._mass[-1] / count
        return np.unique(self._order[np.searchsorted(self._mass[:-1], marks)])

    def crossed(self, parent: Columns, other: Columns) -> Columns:
        """The parent with a round district of the other's. Of many, the one that fits in best."""
        cover, differing = self._cover, np.setxor1d(parent, other, assume_unique=True)
        signs = np.where(np.isin(differing, parent), -1, 1)
        size = min(len(differing) * self._random.uniform(0.15, 0.5), self._random.uniform(40, 120))
        orders = self._nearest(differing, _CENTRES, int(1.3 * size) + 1)
        lacks = cover.needs - cover.matrix.levels(parent)
        gains = _gains(*cover.matrix.by_column[:2], cover.weights, lacks, differing, signs, orders)
        costs = cover.costs[differing]
        extra = np.cumsum((signs * costs)[orders], axis=1) / max(costs.mean(), 1e-100)
        gains -= self._unit * extra * np.where(extra > 0, _SURPLUS, _SHORTAGE)
        gains[:, : int(0.7 * size)] = -np.inf
        centre, last = divmod(int(gains.argmax()), gains.shape[1])
        return np.setxor1d(parent, differing[orders[centre, : last + 1]], assume_unique=True)

    def seam(self, child: Columns, first: Columns, second: Columns, rings: int) -> Columns:
        """Where in the child the columns stand that have rows unlike either parent's, and so many
        rings of their neighbours."""
        matrix = self._cover.matrix
        own = matrix.with_columns(child)
        levels = matrix.levels(child)
        unlike = (levels != matrix.levels(first)) & (levels != matrix.levels(second))
        near = own.column_sums(unlike.astype(np.float64))
        for _ in range(rings):
            near = own.column_sums(matrix.levels(child[near > 0]))
        return np.flatnonzero(near > 0)

    def around(self, chosen: Columns) -> Columns:
        """Where in the choice the columns of a random district stand."""
        return self._nearest(chosen, 1, int(self._random.integers(8, 35)))[0]

    def promising(self, chosen: Columns) -> int:
        """A random column among those that would add much."""
        cover, random = self._cover, self._random
        gains = cover.matrix.column_sums(cover.weights * cover.unmet(chosen))
        gains /= np.maximum(cover.costs, 1e-100)
        if random.random() < 0.5:
            return int((gains * np.sqrt(random.random(len(gains)))).argmax())
        rank = random.integers(len(gains) * 9 // 10, len(gains))
        return int(np.argpartition(gains, rank)[rank])

    def _nearest(self, columns: Columns, centres: int, count: int) -> Columns:
        """For each of some random centres, the places in `columns` of the nearest ones."""
        positions = self._positions[columns]
        offsets = positions - positions[self._random.integers(len(columns), size=centres), None]
        return np.argsort((offsets**2).sum(axis=2), axis=1, kind="stable")[:, :count].copy()

    def _invented(self) -> Floats:
        """Without coordinates, random numbers that are smoothed over the matrix serve as such."""
        matrix = self._cover.matrix
        axes = self._random.normal(size=(3, matrix.n_columns))
        for axis, _ in itertools.product(axes, range(10)):
            by_row = matrix.row_sums(axis) / np.maximum(matrix.row_sizes, 1)
            axis[:] = matrix.column_sums(by_row) / np.maximum(matrix.column_sizes, 1)
        return axes.T


@compiled("f8[:, ::1](u4[::1], u4[::1], f8[::1], f8[::1], i8[::1], i8[::1], i8[:, ::1])")
def _gains(
    starts: Index,
    rows: Index,
    weights: Floats,
    lacks: Floats,
    columns: Columns,
    signs: Columns,
    orders: Columns,
) -> Floats:
    """The weight gained after each step, when columns are added or removed in each order."""
    gains = np.zeros(orders.shape)
    for order in range(len(orders)):
        left, gain = lacks.copy(), 0.0
        for step in range(orders.shape[1]):
            column, sign = columns[orders[order, step]], signs[orders[order, step]]
            for entry in range(starts[column], starts[column + 1]):
                row = rows[entry]
                gain += weights[row] * (1.0 * (left[row] <= sign) - (left[row] <= 0))
                left[row] -= sign
            gains[order, step] = gain
    return gains
