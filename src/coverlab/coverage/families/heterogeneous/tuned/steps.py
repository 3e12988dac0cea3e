"""A linear model of some free pans, exact for the quadratic objectives too.

A target's loss is convex in its coverage, a whole number. So each camera more is a *step* y with
its own gain, and since the gains fall, the steps are taken in order:

    min ρ Σ χ_p − Σ gain_j y_j    with    Σ (steps of t) ≤ α_t    and one pan per camera.

A target whose gain never varies needs no steps: it adds to the worth of its pans.
"""

import numpy as np
from scipy import sparse

from coverlab.coverage.families.heterogeneous.baselines.rows import exact_coverage, one_pan_each
from coverlab.coverage.families.heterogeneous.instance import Floats, Instance, Integers
from coverlab.coverage.families.heterogeneous.loss import can_overshoot, groups, shortfall
from coverlab.coverage.families.heterogeneous.tuned.dominance import Kernel
from coverlab.mip import Program, Rows


class Steps:
    """The columns are χ, then y, then the switches of `exact_coverage`.

    `members` are positions in `kernel.free` that share no camera or unmet target with the others.
    """

    def __init__(self, instance: Instance, kernel: Kernel, members: Integers) -> None:
        self.instance, self.kernel = instance, kernel
        self.pans = kernel.free[members]
        self._sees = instance.sees[self.pans]
        self._group, self._size = groups(instance.requirement)

        linear = instance.objective == "linear"
        lacking = np.maximum(instance.requirement - kernel.seen, 0)
        near = np.bincount(self._sees.indices, minlength=len(lacking)) > 0
        self._room = near * np.minimum(lacking, kernel.open)
        self._constant = (self._room > 0) & (kernel.open <= (lacking if linear else 1))
        stepped = np.flatnonzero((self._room > 0) & ~self._constant)

        # Steps of equal gain are one integer variable.
        counts = np.ones_like(stepped) if linear else self._room[stepped]
        row = np.repeat(np.arange(len(stepped)), counts)
        self._target = stepped[row]
        self._rank = np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
        self._height = self._room[self._target] if linear else np.ones_like(row)

        steps = sparse.csr_array(
            (np.ones(len(row)), (row, np.arange(len(row)))), shape=(len(stepped), len(row))
        )
        surplus = sparse.hstack([self._sees.T.tocsr()[stepped], -steps], format="csr")
        risky = np.flatnonzero(
            can_overshoot(instance.requirement, self._size[self._group])[stepped]
            & (instance.objective == "balanced")
        )
        self._switched = stepped[risky]
        self._rows = [
            Rows(surplus, lower=0),
            one_pan_each(instance.camera[self.pans], kernel.must_be_on[members]),
            *exact_coverage(surplus[risky], self._room[self._switched]),
        ]

    def program(self, scale: float, camera_cost: float, mean: Floats | None = None) -> Program:
        """The model with its gains times `scale`. For `balanced`, μ is held at `mean`."""
        seen = self.kernel.seen
        cost = -scale * self._columns(
            self._gain(np.arange(len(seen)), seen, mean),
            self._gain(self._target, seen[self._target] + self._rank, mean),
        )
        cost[: len(self.pans)] += camera_cost
        upper = np.concatenate(
            [np.ones(len(self.pans)), self._height, np.ones(len(self._switched))]
        )
        return Program("min", cost, self._rows, upper=upper)

    def most_gain(self) -> int:
        """What the shortfall drops by if every target gets every camera that could turn to it."""
        objective, required, seen = (
            self.instance.objective,
            self.instance.requirement,
            self.kernel.seen,
        )
        gain = shortfall(objective, required, seen) - shortfall(
            objective, required, seen + self._room
        )
        return int(gain.sum())

    def added_coverage(self, group: int) -> tuple[Floats, int]:
        """The coefficients that sum the coverage added to a group, and the most it can be."""
        inside = self._group == group
        return self._columns(inside, inside[self._target]), int(self._room[inside].sum())

    def values(self, active: np.ndarray) -> Floats:
        """The solution in which the pans that `active` marks are on."""
        seen = self._sees.T @ active.astype(np.int64)
        steps = np.clip(seen[self._target] - self._rank, 0, self._height)
        switches = seen[self._switched] >= self._room[self._switched]
        return np.concatenate([active, steps, switches], dtype=np.float64)

    def _columns(self, by_target: np.ndarray, by_step: np.ndarray) -> Floats:
        by_pan = self._sees @ (by_target * self._constant * 1.0)
        return np.concatenate([by_pan, by_step, np.zeros(len(self._switched))])

    def _gain(self, target: Integers, had: Integers, mean: Floats | None) -> Floats:
        objective, required = self.instance.objective, self.instance.requirement[target]
        gain = shortfall(objective, required, had) - shortfall(objective, required, had + 1)
        if mean is None:
            return gain.astype(np.float64)
        group = self._group[target]
        return gain - (2 * (had - mean[group]) + 1) / self._size[group]
