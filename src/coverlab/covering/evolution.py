"""A population of annealed choices for the most weight met, improved district by district.

Distant columns barely interact, so one choice is often the better in one district and another
elsewhere. A child takes a district from another member, or sends a column far away, or has a
district melted. It is annealed where it changed, and replaces its parent if it is better. When a
population stalls it meets the best choice so far, and then a larger one starts.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coverlab.covering.annealing import Annealer
from coverlab.covering.choice import Choice
from coverlab.covering.cover import Cover
from coverlab.covering.districts import Districts
from coverlab.covering.matrix import Columns
from coverlab.covering.standing import Standing

# Temperatures, as shares of the weight that an average column meets.
_HOT, _COLD = 0.025, 0.001
# Moves for each column that moves.
_FIRST_MOVES, _CHILD_MOVES, _LAST_MOVES = 6000, 1300, 120
_STAGES = 20
_FIRST_SIZE, _GROWTH = 4, 1.6
_IDLE_GENERATIONS = 10
_CROSSING, _SENDING = 0.5, 0.3
# A gain below this share of an average column's weight does not keep a population going.
_PROGRESS = 1e-3
_CALL_OVERHEAD = 2e5
_WORK_PER_CLOCK_CHECK = 2e8


class _Member(NamedTuple):
    missed: float
    chosen: Columns


class Evolution:
    """Offers its choices to the standing. Work is counted in matrix entries."""

    def __init__(self, cover: Cover, budget: float, standing: Standing) -> None:
        self._cover, self._budget, self._standing = cover, budget, standing
        self._context = standing.context
        self._random = np.random.default_rng([self._context.seed, len(cover.labels)])
        self._annealer = Annealer(cover, budget, self._random)
        self._start = Choice(cover, budget).fill(self._context).chosen
        self._unit = float(cover.weights @ ~cover.unmet(self._start)) / max(len(self._start), 1)
        self._districts = Districts(cover, self._unit, self._random)
        self._steps = self._populations()
        self._credit = 0.0

    def run(self, work: float) -> None:
        self._credit += work * (len(self._start) > 0)
        while self._credit > 0 and not self._standing.closed and self._context.time_left():
            next(self._steps)

    def _populations(self) -> Iterator[None]:
        everyone = np.arange(len(self._start))
        for number in itertools.count():
            earlier = self._repaired(self._cover.columns_of(self._standing.labels))
            members = []
            for _ in range(int(_FIRST_SIZE * _GROWTH**number)):
                members.append(self._anneal(self._start, everyone, _HOT, _FIRST_MOVES))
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
                child = self._child(members[parent].chosen, members[other].chosen)
                gain = members[parent].missed - child.missed
                if gain > 0 and all(child.missed != member.missed for member in members):
                    members[parent] = child
                    better_half = child.missed <= np.median([member.missed for member in members])
                    idle = 0 if gain > _PROGRESS * self._unit and better_half else idle
                yield

    def _child(self, parent: Columns, other: Columns) -> _Member:
        random, districts = self._random, self._districts
        draw, heat = random.random(), _HOT * random.uniform(0.3, 1)
        if draw < _CROSSING and len(np.setxor1d(parent, other)) > 5:
            child = self._repaired(districts.crossed(parent, other))
            moving = districts.seam(child, parent, other, rings=random.integers(2))
        elif draw < _CROSSING + _SENDING:
            far = districts.promising(parent)
            child = self._repaired(np.union1d(parent, [far]), keep=far)
            moving = districts.seam(child, parent, parent, rings=1 + random.integers(2))
        else:
            child, moving, heat = parent, districts.around(parent), heat + _HOT / 3
        return self._anneal(child, moving, heat, _CHILD_MOVES)

    def _repaired(self, chosen: Columns, keep: int = -1) -> Columns:
        """Drops columns that are missed little until the budget holds, and spends what is left."""
        cover = self._cover
        while cover.cost(chosen) > self._budget:
            own = cover.matrix.with_columns(chosen)
            held = own.row_sums(np.ones(len(chosen))) == cover.needs
            losses = own.column_sums(cover.weights * held) / np.maximum(cover.costs[chosen], 1e-100)
            losses *= self._random.uniform(1, 1.2 if keep < 0 else 2, len(chosen))
            chosen = np.delete(chosen, np.where(chosen == keep, np.inf, losses).argmin())
        return Choice(cover, self._budget).take(chosen).fill(self._context).chosen

    def _anneal(self, chosen: Columns, moving: Columns, heat: float, moves: float) -> _Member:
        """Anneals chosen[moving], and then lets all columns settle."""
        annealer = self._annealer
        cooling = self._unit * np.geomspace(heat, _COLD, _STAGES)
        settling = self._unit * np.geomspace(_COLD, _COLD / 100, 3)
        for slots, temperatures, each in (
            (moving, cooling, moves),
            (np.arange(len(chosen)), settling, _LAST_MOVES),
        ):
            work = each * len(slots) * annealer.work_per_move
            parts = min(len(temperatures), int(np.ceil(work / _WORK_PER_CLOCK_CHECK)))
            for part in np.array_split(temperatures, parts) if parts else ():
                if self._context.time_left():
                    count = int(each * len(slots) / len(temperatures))
                    chosen = annealer.anneal(chosen, slots, self._cover.weights, part, count)
            self._credit -= work + _CALL_OVERHEAD
        member = _Member(self._cover.missed(chosen), chosen)
        if self._cover.cost(chosen) <= self._budget:
            self._standing.offer(self._cover.labels[chosen], member.missed)
        return member
