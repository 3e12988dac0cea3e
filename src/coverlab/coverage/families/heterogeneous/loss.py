"""The objectives as the methods see them: all minimised, target by target.

A target with requirement k that has ψ ≤ k of it loses k − ψ (linear), (k − ψ)² (quadratic,
balanced) or k·(k − ψ)² (prioritized). `balanced` adds the variance of ψ in each group of equal k.
The *loss* of a placement is the sum of these and the penalty for its cameras.
"""

import math

import numpy as np
from numpy.typing import NDArray

from coverlab.core.context import Context
from coverlab.core.placement import Sensor
from coverlab.coverage.families.heterogeneous.instance import Floats, Instance, Integers
from coverlab.coverage.families.heterogeneous.params import Objective

# What a solver's bound may be off by, in cameras.
_NOISE = 0.05


def shortfall(objective: Objective, required: Integers, achieved: Integers) -> Integers:
    """Each target's loss, without the variance."""
    missing = np.maximum(required - achieved, 0)
    if objective == "linear":
        return missing
    return missing**2 * (required if objective == "prioritized" else 1)


def step_gain(objective: Objective, required: Integers, achieved: Integers) -> Integers:
    """What one camera more takes off each target's shortfall."""
    return shortfall(objective, required, achieved) - shortfall(objective, required, achieved + 1)


def groups(required: Integers) -> tuple[Integers, Integers]:
    """Each target's group, and each group's size."""
    _, group, size = np.unique(required, return_inverse=True, return_counts=True)
    return group, size


def can_overshoot(instance: Instance) -> NDArray[np.bool_]:
    """The targets on which one more camera can raise the loss, so that under-reporting ψ would pay.

    The shortfall drops by at least 1. Only with `balanced` does anything rise: the variance in a
    group of m targets, by at most (2k − 1)(m − 1)/m².
    """
    required = instance.requirement
    if instance.objective != "balanced":
        return np.zeros(len(required), bool)
    group, size = groups(required)
    return (2 * required - 1) * (size[group] - 1) >= size[group] ** 2


def group_means(instance: Instance, pans: Integers) -> Floats:
    group, size = groups(instance.requirement)
    return np.bincount(group, _achieved(instance, pans)) / size


def loss(instance: Instance, pans: Integers) -> float:
    achieved = _achieved(instance, pans)
    total = float(shortfall(instance.objective, instance.requirement, achieved).sum())
    if instance.objective == "balanced":
        group, size = groups(instance.requirement)
        total += float(((achieved - group_means(instance, pans)[group]) ** 2 / size[group]).sum())
    return total + instance.penalty * len(pans)


def report(instance: Instance, pans: Integers, context: Context) -> None:
    """Tells the run of the placement that these pans make."""
    value = _objective(instance, loss(instance, pans))
    if context.objective is None or (value - context.objective) * _sign(instance) < 0:
        sites, sectors = np.divmod(np.sort(instance.options[pans]), instance.sectors)
        pairs = zip(sites.tolist(), sectors.tolist(), strict=True)
        context.found(value, [Sensor(site, sector=sector) for site, sector in pairs])


def report_bound(instance: Instance, least_loss: float, context: Context) -> None:
    context.proved(_objective(instance, least_loss))


def round_up(bound: float, weight: float, cameras: int) -> tuple[int, int]:
    """The least (shortfall, active cameras) that a bound on shortfall + weight · active allows.

    Both are whole numbers and weight · cameras < 1, so they are ordered as the objective is.
    """
    if weight == 0:
        return max(0, math.ceil(bound - 1e-4)), 0
    safe = max(0.0, bound - _NOISE * weight)
    whole = math.floor(safe)
    active = math.ceil((safe - whole) / weight)
    return (whole, active) if active <= cameras else (whole + 1, 0)


def _achieved(instance: Instance, pans: Integers) -> Integers:
    seen = np.bincount(instance.sees[pans].indices, minlength=len(instance.targets))
    return np.minimum(seen, instance.requirement)


def _sign(instance: Instance) -> int:
    return -1 if instance.objective == "linear" else 1


def _objective(instance: Instance, value: float) -> float:
    return int(instance.requirement.sum()) - value if instance.objective == "linear" else value
