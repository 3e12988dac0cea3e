"""SOGA, the paper's Algorithm 1: activate the pan of greatest benefit while one is positive.

A pan's benefit sums over its targets that have a < k cameras (Algorithms 2 to 4):

    linear       1
    quadratic    (k − a)² − (k − a − 1)²
    prioritized  k times that
    balanced     the quadratic one + [(a − μ)² − (a − μ + c)²]/m,   c = 1 − 1/m

with μ the mean coverage and m the size of the target's group. The last term is
−(2ca + c²)/m + 2cμ/m: a part that belongs to the target, and a *lift* shared by its group.
Ties go to the lowest site, then the lowest sector.
"""

import numpy as np
from scipy.spatial import KDTree

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.heterogeneous.baselines.tournament import pick
from coverlab.coverage.families.heterogeneous.instance import Floats, Instance, Integers
from coverlab.coverage.families.heterogeneous.loss import groups, report, shortfall

_PICKS_PER_CLOCK_CHECK = 1024


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    pans, finished = soga(instance, np.arange(len(instance.options)), context)
    report(instance, pans, context)
    context.count(iterations=len(pans))
    return context.outcome("finished" if finished else "time_limit")


def soga(instance: Instance, among: Integers, context: Context) -> tuple[Integers, bool]:
    """The pans picked from `among`, in order, and whether the time sufficed for all."""
    # A pick changes the pans near it. Side by side, they share cache lines and matches.
    place = np.argsort(KDTree(instance.sites.coordinates).indices)
    among = among[np.argsort(place[instance.camera[among]], kind="stable")]
    sees = instance.sees[among]
    watchers = sees.tocsc()
    group, size = groups(instance.requirement)
    gain, lift_step = _benefits(instance, size)
    unmet = np.zeros((len(among), len(lift_step)), dtype=np.int32)
    for g in range(len(lift_step)):
        unmet[:, g] = sees @ (group == g)
    layout = [sees.indptr, sees.indices, watchers.indptr, watchers.indices]
    layout += [instance.camera[among], among, instance.requirement, group]
    arrays = (
        *(array.astype(np.int64, copy=False) for array in layout),
        gain,
        lift_step,
        sees @ gain[group, 0],
        unmet,
        np.zeros(len(group), dtype=np.int64),
        np.zeros(len(lift_step)),
        *_unplayed_tree(len(among)),
    )
    batches = []
    while True:
        picked = np.empty(_PICKS_PER_CLOCK_CHECK, dtype=np.int64)
        batches.append(picked[: pick(*arrays, picked)])
        finished = len(batches[-1]) < len(picked)
        if finished or context.time_left() <= 0:
            return among[np.concatenate(batches)], finished


def _benefits(instance: Instance, size: Integers) -> tuple[Floats, Floats]:
    """The benefit by group and coverage so far, and how each camera more raises a group's lift."""
    required = np.unique(instance.requirement)[:, None]
    had = np.arange(required.max() + 1)
    before, after = (shortfall(instance.objective, required, had + step) for step in (0, 1))
    gain = (before - after).astype(np.float64)
    if instance.objective != "balanced":
        return gain, np.zeros(0)
    c = 1 - 1 / size[:, None]
    gain -= (had < required) * (2 * c * had + c**2) / size[:, None]
    return gain, 2 * c[:, 0] / size**2


def _unplayed_tree(pans: int) -> tuple[Integers, Floats]:
    leaves = 2 ** max(1, pans.bit_length())
    winner = np.full(2 * leaves, -1, dtype=np.int64)
    winner[leaves : leaves + pans] = np.arange(pans)
    return winner, np.repeat([-np.inf, np.inf], leaves)
