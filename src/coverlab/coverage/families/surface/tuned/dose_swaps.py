"""Swap search for the sites that dose the most targets, with restarts."""

from collections.abc import Iterable

import numpy as np

from coverlab.core.context import Context
from coverlab.coverage.families.surface.instance import Instance, Mask, Matrix, at_sites, site_doses
from coverlab.coverage.families.surface.tuned.dose_kernels import count_reaching
from coverlab.numerics.seeded import uniform

_NEIGHBOURS = 12


class DoseSwaps:
    """Holds the doses and the best sites so far. `rounded` doses reach the threshold at `level`."""

    def __init__(self, instance: Instance, context: Context) -> None:
        self._context = context
        self._positions = instance.layout.sites.coordinates
        self.budget = min(instance.budget, len(self._positions))
        doses = site_doses(instance)
        self.doses = doses.compress(self._can_be_dosed(doses), axis=1)
        self.level = np.iinfo(np.uint16).max // self.budget
        self.rounded = np.empty(self.doses.shape, dtype=np.uint16)
        for site, row in enumerate(self.doses):
            self.rounded[site] = np.ceil(row * self.level)
        self.best, self.value = list(range(self.budget)), -1
        self._walker, self._shakes = self.best, 0
        self.offer(self.best)

    def offer(self, sites: Iterable[int]) -> int:
        """The targets that the sites dose. They are reported if they are the best so far."""
        sites = list(sites)
        value = int(np.count_nonzero(self.doses[sites].sum(axis=0) >= 1))
        if value > self.value:
            self.best, self.value = sites, value
            self._context.found(value, at_sites(sites))
        return value

    def improve(self, start: Iterable[int]) -> list[int]:
        """Moves each sensor in turn to its best site, until a whole round gains nothing."""
        sites = list(start)
        value = self.offer(sites)
        counts = np.empty(len(self.doses), dtype=np.int64)
        slot = settled = 0
        while settled < self.budget:
            self._context.check_time()
            others = sites[:slot] + sites[slot + 1 :]
            needs = np.maximum(1 - self.doses[others].sum(axis=0), 0)
            count_reaching(self.rounded, np.ceil(needs * self.level).astype(np.uint16), counts)
            counts[others] = -1
            moved = [*others[:slot], int(counts.argmax()), *others[slot:]]
            settled += 1
            if (new_value := self.offer(moved)) > value:
                sites, value, settled = moved, new_value, 1
            slot = (slot + 1) % self.budget
        return sites

    def shake(self) -> None:
        """One restart: afresh, with two sensors thrown anywhere, or with most of them nudged."""
        kind, self._shakes = self._shakes % 8, self._shakes + 1
        draws = uniform(self._context.seed, self._shakes, 2, self.budget)
        sites = [self._walker[slot] for slot in np.argsort(draws[0], kind="stable")]
        anywhere = self.budget if kind == 0 else 2 if kind % 2 else 0
        # The moved sensors come last, so that the others adapt to them before they can move back.
        for slot in range(max(0, self.budget - anywhere) if anywhere else 0, self.budget):
            nearest = np.argsort(
                np.abs(self._positions - self._positions[sites[slot]]).sum(axis=1), kind="stable"
            )
            free = nearest[~np.isin(nearest, sites[:slot] + sites[slot + 1 :])]
            choices = free if anywhere else free[:_NEIGHBOURS]
            sites[slot] = int(choices[int(draws[1, slot] * len(choices))])
        sites = self.improve(sites)
        if kind == 0 or self.offer(sites) >= self.offer(self._walker):
            self._walker = sites
        if self._shakes % 32 == 25:
            self._walker = self.best

    def _can_be_dosed(self, doses: Matrix) -> Mask:
        """Marks the targets that their own best sites would dose."""
        blocks = np.array_split(doses, doses.shape[1] // 1024 + 1, axis=1)
        best = [np.partition(block, -self.budget, axis=0)[-self.budget :] for block in blocks]
        return np.concatenate(best, axis=1).sum(axis=0) >= 1 - 1e-12
