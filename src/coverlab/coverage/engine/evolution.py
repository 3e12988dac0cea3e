"""A population of annealed choices for the most weight met, improved district by district.

Each member starts as a random rounding of the linear relaxation. Distant columns barely interact,
so one member is often the better in one district and another elsewhere. A child takes a district
from another member, or sends a column far away, or has a district melted. It is annealed where it
changed, and replaces its parent if it is better. When a population stalls it meets the best choice
so far, and then a larger one starts.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coverlab.coverage.engine.annealing import Annealer
from coverlab.coverage.engine.choice import Choice
from coverlab.coverage.engine.cover import Cover
from coverlab.coverage.engine.districts import Districts
from coverlab.coverage.engine.matrix import Columns, Floats
from coverlab.coverage.engine.standing import Standing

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


class _Member(NamedTuple):
    missed: float
    chosen: Columns


class Evolution:
    """Offers its choices to the standing. `usage` is a fractional choice, or any likelihoods."""

    def __init__(self, cover: Cover, budget: float, usage: Floats, standing: Standing) -> None:
        self._cover, self._budget, self._standing = cover, budget, standing
        self._context = standing.context
        self._random = np.random.default_rng([self._context.seed, len(cover.labels)])
        self._annealer = Annealer(cover, budget, self._random)
        start = Choice(cover, budget).fill(self._context).chosen
        self._count, self._least_cost = len(start), cover.costs.min()
        self._unit = float(cover.weights @ ~cover.unmet(start)) / max(len(start), 1)
        self._districts = Districts(cover, self._unit, usage, self._random)
        self._steps = self._populations()
        self._credit = 0.0

    def run(self, work: float) -> None:
        self._credit += work * (self._count > 0)
        while self._credit > 0 and not self._standing.closed and self._context.time_left():
            next(self._steps)

    def _populations(self) -> Iterator[None]:
        for number in itertools.count():
            earlier = self._repaired(self._cover.columns_of(self._standing.labels))
            members = []
            for _ in range(int(_FIRST_SIZE * _GROWTH**number)):
                start = self._repaired(self._districts.drawn(self._count))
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
        random, districts, parent = self._random, self._districts, member.chosen
        draw, heat = random.random(), _HOT * random.uniform(0.3, 1)
        if not len(parent):
            return member
        if draw < _CROSSING and len(np.setxor1d(parent, other, assume_unique=True)) > 5:
            child = self._repaired(districts.crossed(parent, other))
            moving = districts.seam(child, parent, other, rings=int(random.integers(2)))
        elif draw < _CROSSING + _SENDING:
            child, heat = self._repaired(self._sent(parent)), heat + _HOT / 5
            moving = districts.seam(child, parent, parent, rings=int(random.integers(1, 3)))
        else:
            child, moving, heat = parent, districts.around(parent), heat + _HOT / 3
        return self._anneal(child, moving, heat, _CHILD_MOVES, member.missed)

    def _sent(self, parent: Columns) -> Columns:
        """What a crowded district gains or loses shows only once it has been annealed. So one end
        of the move is often drawn at random."""
        random, draw = self._random, self._random.random()
        old = random.integers(len(parent)) if draw < 0.25 else self._least_missed(parent, 1.5)
        new = self._districts.drawn(1)[0] if draw > 0.55 else self._districts.promising(parent)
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
        return Choice(cover, self._budget).take(chosen).fill(self._context).chosen

    def _anneal(
        self, chosen: Columns, moving: Columns, heat: float, moves: int, rival: float = math.inf
    ) -> _Member:
        """Anneals chosen[moving]. If that comes close to the rival, all columns then settle."""
        self._credit -= _CALL_OVERHEAD
        chosen = self._walk(chosen, moving, np.linspace(heat**0.5, _COLD**0.5, _STAGES) ** 2, moves)
        missed = self._cover.missed(chosen)
        if rival != missed < rival + _WORTH_SETTLING * self._unit:
            settling = _COLD * np.array([1, 0.1, 0.01])
            chosen = self._walk(chosen, np.arange(len(chosen)), settling, _LAST_MOVES)
            missed = self._cover.missed(chosen)
        if self._cover.cost(chosen) > self._budget:  # by rounding
            return _Member(math.inf, chosen)
        self._standing.offer(self._cover.labels[chosen], missed)
        return _Member(missed, chosen)

    def _walk(self, chosen: Columns, moving: Columns, heats: Floats, moves: int) -> Columns:
        work = moves * len(moving) * self._annealer.work_per_move
        self._credit -= work
        size = math.ceil(len(heats) * _WORK_PER_CLOCK_CHECK / max(work, _WORK_PER_CLOCK_CHECK))
        for first in range(0, len(heats), size):
            if work and self._context.time_left():
                temperatures = self._unit * heats[first : first + size]
                count = moves * len(moving) // len(heats)
                chosen = self._annealer.anneal(chosen, moving, temperatures, count)
        return chosen
