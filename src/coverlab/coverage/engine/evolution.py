"""A population of annealed choices for the most weight met, improved region by region.

Each member starts as a random rounding of the linear relaxation. Distant columns barely interact,
so one member is often the better in one region and another elsewhere. A child takes a region from
another member, or sends a column far away, or has a region melted. It is annealed where it changed,
and replaces its parent if it is better. When a population stalls it meets the best choice so far,
and then a larger one starts.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coverlab.coverage.engine.annealing import Annealer
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.greedy import Greedy
from coverlab.coverage.engine.incumbent import Incumbent
from coverlab.coverage.engine.matrix import Columns, Floats, Lists
from coverlab.numerics.jit import compiled

# Temperatures and differences, as shares of the weight that an average column meets.
_HOT, _COLD = 0.02, 0.001
_WORTH_SETTLING, _PROGRESS = 0.02, 0.001
# Moves for each column that moves.
_FIRST_MOVES, _CHILD_MOVES, _LAST_MOVES = 3000, 600, 150
_STAGES = 20
_FIRST_SIZE, _GROWTH = 5, 1.6
_IDLE_GENERATIONS = 18
_CROSSING, _SENDING = 0.6, 0.25
_CALL_OVERHEAD = 3e5
_WORK_PER_CLOCK_CHECK = 2e8
_CENTRES = 8
# What a column too many costs a child, and what one too few gains it, in average columns.
_SURPLUS, _SHORTAGE = 0.7, 0.2


class _Member(NamedTuple):
    missed: float
    chosen: Columns


class Evolution:
    """Offers its choices to the incumbent. `usage` is a fractional choice, or any likelihoods."""

    def __init__(self, cover: Cover, budget: float, usage: Floats, incumbent: Incumbent) -> None:
        self._cover, self._budget, self._incumbent = cover, budget, incumbent
        self._context = incumbent.context
        self._random = np.random.default_rng([self._context.seed, len(cover.labels)])
        self._annealer = Annealer(cover, budget, self._random)
        start = Greedy(cover, budget).fill(self._context).chosen
        self._count, self._least_cost = len(start), cover.costs.min()
        self._unit = float(cover.weights @ ~cover.unmet(start)) / max(len(start), 1)
        self._regions = _Regions(cover, self._unit, usage, self._random)
        self._steps = self._populations()
        self._credit = 0.0

    def run(self, work: float) -> None:
        if self._count:
            self._credit += work
        while self._credit > 0 and not self._incumbent.closed and self._context.time_left():
            next(self._steps)

    def _populations(self) -> Iterator[None]:
        for number in itertools.count():
            earlier = self._repaired(self._cover.columns_of(self._incumbent.labels))
            members = []
            for _ in range(int(_FIRST_SIZE * _GROWTH**number)):
                start = self._repaired(self._regions.drawn(self._count))
                members.append(self._anneal(start, np.arange(len(start)), _HOT, _FIRST_MOVES))
                yield
            yield from self._generations(members)
            members = sorted(members, key=lambda member: member.missed)[:3]
            yield from self._generations([*members, _Member(self._cover.missed(earlier), earlier)])

    def _generations(self, members: list[_Member]) -> Iterator[None]:
        idle = 0
        while idle < _IDLE_GENERATIONS:
            idle += 1
            order = self._random.permutation(len(members))
            for parent, other in zip(order, np.roll(order, 1), strict=True):
                child = self._child(members[parent], members[other].chosen)
                gain = members[parent].missed - child.missed
                if gain > 0 and all(child.missed != member.missed for member in members):
                    members[parent] = child
                    better_half = child.missed <= np.median([member.missed for member in members])
                    idle = 0 if gain > _PROGRESS * self._unit and better_half else idle
                yield

    def _child(self, member: _Member, other: Columns) -> _Member:
        random, regions, parent = self._random, self._regions, member.chosen
        draw, heat = random.random(), _HOT * random.uniform(0.3, 1)
        if not len(parent):
            return member
        if draw < _CROSSING and len(np.setxor1d(parent, other, assume_unique=True)) > 5:
            child = self._repaired(regions.crossed(parent, other))
            moving = regions.seam(child, parent, other, rings=int(random.integers(2)))
        elif draw < _CROSSING + _SENDING:
            child, heat = self._repaired(self._sent(parent)), heat + _HOT / 5
            moving = regions.seam(child, parent, parent, rings=int(random.integers(1, 3)))
        else:
            child, moving, heat = parent, regions.around(parent), heat + _HOT / 3
        return self._anneal(child, moving, heat, _CHILD_MOVES, member.missed)

    def _sent(self, parent: Columns) -> Columns:
        """What a crowded region gains or loses shows only once it has been annealed. So one end
        of the move is often drawn at random."""
        random, draw = self._random, self._random.random()
        old = random.integers(len(parent)) if draw < 0.25 else self._least_missed(parent, 1.5)
        new = self._regions.drawn(1)[0] if draw > 0.55 else self._regions.promising(parent)
        return parent if new in parent else np.append(np.delete(parent, old), new)

    def _least_missed(self, chosen: Columns, noise: float) -> int:
        cover = self._cover
        own = cover.matrix.with_columns(chosen)
        losses = own.column_sums(cover.weights * (cover.matrix.levels(chosen) == cover.needs))
        losses /= np.maximum(cover.costs[chosen], 1e-100)
        return int((losses * self._random.uniform(1, noise, len(chosen))).argmin())

    def _repaired(self, chosen: Columns) -> Columns:
        """Drops columns that are missed little until the budget holds, and spends what is left."""
        cover = self._cover
        while (cost := cover.cost(chosen)) > self._budget:
            chosen = np.delete(chosen, self._least_missed(chosen, 1.2))
        if cost + self._least_cost > self._budget and cover.fits_groups(chosen):
            return chosen
        return Greedy(cover, self._budget).take(chosen).fill(self._context).chosen

    def _anneal(
        self, chosen: Columns, moving: Columns, heat: float, moves: int, rival: float = math.inf
    ) -> _Member:
        """Anneals chosen[moving]. If that comes close to the rival, all columns then settle."""
        self._credit -= _CALL_OVERHEAD
        chosen = self._cool(chosen, moving, np.linspace(heat**0.5, _COLD**0.5, _STAGES) ** 2, moves)
        missed = self._cover.missed(chosen)
        if rival != missed < rival + _WORTH_SETTLING * self._unit:
            settling = _COLD * np.array([1, 0.1, 0.01])
            chosen = self._cool(chosen, np.arange(len(chosen)), settling, _LAST_MOVES)
            missed = self._cover.missed(chosen)
        if self._cover.cost(chosen) > self._budget:  # by rounding
            return _Member(math.inf, chosen)
        self._incumbent.offer(self._cover.labels[chosen], missed)
        return _Member(missed, chosen)

    def _cool(self, chosen: Columns, moving: Columns, heats: Floats, moves: int) -> Columns:
        work = moves * len(moving) * self._annealer.work_per_move
        self._credit -= work
        size = math.ceil(len(heats) * _WORK_PER_CLOCK_CHECK / max(work, _WORK_PER_CLOCK_CHECK))
        for first in range(0, len(heats), size):
            if work and self._context.time_left():
                temperatures = self._unit * heats[first : first + size]
                count = moves * len(moving) // len(heats)
                chosen = self._annealer.anneal(chosen, moving, temperatures, count)
        return chosen


class _Regions:
    """Picks the parts of a choice to change. `unit` is the weight that an average column meets."""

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
        """Random columns, by usage and at even steps, so that each region gets its share."""
        marks = (np.arange(count) + self._random.random()) * self._mass[-1] / count
        return np.unique(self._order[np.searchsorted(self._mass[:-1], marks)])

    def crossed(self, parent: Columns, other: Columns) -> Columns:
        """The parent with a round region of the other's. Of many, the one that fits in best."""
        cover, differing = self._cover, np.setxor1d(parent, other, assume_unique=True)
        signs = np.where(np.isin(differing, parent), -1, 1)
        size = min(len(differing) * self._random.uniform(0.15, 0.5), self._random.uniform(40, 120))
        orders = self._nearest(differing, _CENTRES, int(1.3 * size) + 1)
        lacks = cover.needs - cover.matrix.levels(parent)
        matrix, gains = cover.matrix.by_column, np.empty(orders.shape)
        for columns, flips, own in zip(differing[orders], signs[orders], gains, strict=True):
            _running_gains(matrix, cover.weights, lacks.copy(), columns, flips, own)
        costs = cover.costs[differing]
        extra = np.cumsum((signs * costs)[orders], axis=1) / max(costs.mean(), 1e-100)
        gains -= self._unit * extra * np.where(extra > 0, _SURPLUS, _SHORTAGE)
        gains[:, : int(0.7 * size)] = -np.inf
        centre, last = divmod(int(gains.argmax()), orders.shape[1])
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
        """Where in the choice the columns of a random region stand."""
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


@compiled(allocates=False)
def _running_gains(
    matrix: Lists, weights: Floats, lacks: Floats, columns: Columns, signs: Columns, gains: Floats
) -> None:
    """Adds or removes the columns in their order, and writes the weight gained after each."""
    gain = 0.0
    for step in range(len(columns)):
        column, sign = columns[step], signs[step]
        for entry in range(matrix.starts[column], matrix.starts[column + 1]):
            row = matrix.items[entry]
            gain += weights[row] * (1.0 * (lacks[row] <= sign) - (lacks[row] <= 0))
            lacks[row] -= sign
        gains[step] = gain
