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

from typing import Annotated, NamedTuple

import numpy as np
from numba import int32
from scipy.spatial import KDTree

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.heterogeneous.instance import Floats, Instance, Integers
from coverlab.coverage.families.heterogeneous.loss import groups, report, step_gain
from coverlab.numerics.jit import F2, compiled, inlined, strict_part

_PICKS_PER_CLOCK_CHECK = 1024
_TIE = 1e-11  # benefits this close are equal
_NONE = -1


class _Pans(NamedTuple):
    """The pans to pick from. Those of one camera stand together."""

    starts: Integers  # pan p sees targets[starts[p]:starts[p + 1]]
    targets: Integers
    camera: Integers
    rank: Integers  # the lower one wins a tie


class _Targets(NamedTuple):
    starts: Integers  # target t is seen by watchers[starts[t]:starts[t + 1]]
    watchers: Integers
    required: Integers
    achieved: Integers
    group: Integers


class _Benefits(NamedTuple):
    """Pan p has the benefit base[p] + Σ unmet[p, g] · lift[g]. Only `balanced` has lifts."""

    base: Floats
    unmet: Annotated[np.ndarray, int32[:, ::1]]  # its targets of group g that still need a camera
    lift: Floats
    gain: Annotated[Floats, F2]  # a target's share of `base`, by its group and its cameras so far
    lift_step: Floats  # what each camera more on one of its targets adds to a group's lift


class _Tournament(NamedTuple):
    """A tree of matches with the best pan at its root. Node i has the children 2i and 2i + 1.

    The lifts grow, so benefits can rise, and the usual lazy heap would pick wrong pans. The tree is
    therefore kinetic. Its clock is Σ lift. Each match records the earliest time at which the loser
    could overtake the winner, and is replayed only then, or when one of its pans changes.
    """

    winner: Integers
    expiry: Floats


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
    state = *_before_any_pick(instance, among), _unplayed_tournament(len(among))
    batches = []
    while True:
        picked = np.empty(_PICKS_PER_CLOCK_CHECK, dtype=np.int64)
        batches.append(picked[: _pick(*state, picked)])
        finished = len(batches[-1]) < len(picked)
        if finished or context.time_left() <= 0:
            return among[np.concatenate(batches)], finished


def _before_any_pick(instance: Instance, among: Integers) -> tuple[_Pans, _Targets, _Benefits]:
    sees = instance.sees[among]
    watchers = sees.tocsc()
    group, size = groups(instance.requirement)
    gain, lift_step = _gains(instance, size)
    unmet = np.zeros((len(among), len(lift_step)), dtype=np.int32)
    for g in range(len(lift_step)):
        unmet[:, g] = sees @ (group == g)
    pans = sees.indptr, sees.indices, instance.camera[among], among
    targets = watchers.indptr, watchers.indices, instance.requirement, np.zeros_like(group), group
    return (
        _Pans(*(array.astype(np.int64, copy=False) for array in pans)),
        _Targets(*(array.astype(np.int64, copy=False) for array in targets)),
        _Benefits(sees @ gain[group, 0], unmet, np.zeros(len(lift_step)), gain, lift_step),
    )


def _gains(instance: Instance, size: Integers) -> tuple[Floats, Floats]:
    """The benefit by group and coverage so far, and how each camera more raises a group's lift."""
    required = np.unique(instance.requirement)[:, None]
    had = np.arange(required.max() + 1)
    gain = step_gain(instance.objective, required, had).astype(np.float64)
    if instance.objective != "balanced":
        return gain, np.zeros(0)
    c = 1 - 1 / size[:, None]
    gain -= (had < required) * (2 * c * had + c**2) / size[:, None]
    return gain, 2 * c[:, 0] / size**2


def _unplayed_tournament(pans: int) -> _Tournament:
    leaves = 2 ** max(1, pans.bit_length())
    winner = np.full(2 * leaves, _NONE, dtype=np.int64)
    winner[leaves : leaves + pans] = np.arange(pans)
    return _Tournament(winner, np.repeat([-np.inf, np.inf], leaves))


@strict_part
def _first_match(tree: _Tournament, pan: int) -> int:
    return (len(tree.winner) // 2 + pan) // 2


@strict_part
def _expire(tree: _Tournament, pan: int) -> None:
    """Marks a pan's matches for replay, from its first up to the final."""
    node = _first_match(tree, pan)
    while node and tree.expiry[node] != -np.inf:
        tree.expiry[node] = -np.inf
        node //= 2


@inlined  # as a call, it costs `balanced` a third more time
def _play(pans: _Pans, benefits: _Benefits, first: int, second: int) -> tuple[int, float]:
    """The winner of a match, and for how long its lead is sure to hold."""
    if first == _NONE or second == _NONE:
        return max(first, second), np.inf
    if pans.rank[second] < pans.rank[first]:
        first, second = second, first
    lead, first_rate, second_rate = benefits.base[first] - benefits.base[second] + _TIE, 0, 0
    for group in range(len(benefits.lift)):
        more = benefits.unmet[first, group] - benefits.unmet[second, group]
        lead += more * benefits.lift[group]
        first_rate, second_rate = max(first_rate, more), max(second_rate, -more)
    winner, rate = (first, second_rate) if lead >= 0 else (second, first_rate)
    return winner, abs(lead) / rate if rate else np.inf


@strict_part
def _best_pan(pans: _Pans, benefits: _Benefits, tree: _Tournament) -> int:
    """Replays the expired matches, children first."""
    winner, expiry = tree
    clock = 0.0
    for group in range(len(benefits.lift)):
        clock += benefits.lift[group]
    node = 1 if expiry[1] < clock else 0
    while node:
        left, right = 2 * node, 2 * node + 1
        if expiry[left] < clock:
            node = left
        elif expiry[right] < clock:
            node = right
        else:
            winner[node], holds = _play(pans, benefits, winner[left], winner[right])
            expiry[node] = min(clock + holds, min(expiry[left], expiry[right]))
            node //= 2
    return winner[1]


@strict_part
def _benefit(benefits: _Benefits, pan: int) -> float:
    benefit = benefits.base[pan]
    for group in range(len(benefits.lift)):
        benefit += benefits.unmet[pan, group] * benefits.lift[group]
    return benefit


@strict_part
def _retire_camera(pans: _Pans, tree: _Tournament, pan: int) -> None:
    """Takes a pan out of the tournament, with the others of its camera."""
    camera = pans.camera[pan]
    while pan and pans.camera[pan - 1] == camera:
        pan -= 1
    while pan < len(pans.camera) and pans.camera[pan] == camera:
        tree.winner[len(tree.winner) // 2 + pan] = _NONE
        _expire(tree, pan)
        pan += 1


@strict_part
def _add_view(targets: _Targets, benefits: _Benefits, tree: _Tournament, target: int) -> None:
    """Gives a target one more of the cameras that it needs, and updates its watchers."""
    group, had = targets.group[target], targets.achieved[target]
    targets.achieved[target] = had + 1
    change = benefits.gain[group, had + 1] - benefits.gain[group, had]
    lifted = len(benefits.lift) > 0
    now_met = lifted and had + 1 == targets.required[target]
    if lifted:
        benefits.lift[group] += benefits.lift_step[group]
    for entry in range(targets.starts[target], targets.starts[target + 1]):
        pan = targets.watchers[entry]
        benefits.base[pan] += change
        if now_met:
            benefits.unmet[pan, group] -= 1
        # A pan that lost its first match and has not gained still loses it.
        if change > 0 or tree.winner[_first_match(tree, pan)] == pan:
            _expire(tree, pan)


@compiled(allocates=False)
def _pick(
    pans: _Pans, targets: _Targets, benefits: _Benefits, tree: _Tournament, picked: Integers
) -> int:
    """Picks pans into `picked` until it is full or no benefit is positive. Returns how many."""
    for count in range(len(picked)):
        best = _best_pan(pans, benefits, tree)
        if best == _NONE or _benefit(benefits, best) <= _TIE:
            return count
        picked[count] = best
        _retire_camera(pans, tree, best)
        for entry in range(pans.starts[best], pans.starts[best + 1]):
            target = pans.targets[entry]
            if targets.achieved[target] < targets.required[target]:
                _add_view(targets, benefits, tree, target)
    return len(picked)
