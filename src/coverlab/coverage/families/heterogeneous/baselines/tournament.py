"""The loop of SOGA, with the best pan kept at the root of a tournament tree.

Pan p's benefit is base[p] + Σ_g unmet[p, g] · lift[g], where unmet counts its targets of group g
that still need a camera. The lifts grow with the groups' mean coverage, and are 0 except for
`balanced`. So benefits can rise, and the usual lazy heap would pick wrong pans.

The tree is therefore kinetic. Its clock is Σ lift. Each match records the earliest time at which
the loser could overtake the winner, and is replayed only then, or when one of its pans changes.
"""

import numpy as np

from coverlab.coverage.families.heterogeneous.instance import Floats, Integers
from coverlab.numerics.jit import compiled

# Benefits this close are equal, and the pan of lower rank wins.
TIE = 1e-11
_NONE = -1
_I, _F, _I2 = "int64[::1]", "float64[::1]", "int32[:, ::1]"


@compiled(f"void({_F}, int64)")
def _expire(expiry: Floats, node: int) -> None:
    """Marks the matches from `node` up to the final for replay."""
    while node and expiry[node] != -np.inf:
        expiry[node] = -np.inf
        node //= 2


@compiled(f"void({_I}, {_F}, {_I}, {_F}, {_I2}, {_F}, float64)")
def _replay(
    winner: Integers,
    expiry: Floats,
    rank: Integers,
    base: Floats,
    unmet: np.ndarray,
    lift: Floats,
    clock: float,
) -> None:
    """Replays the expired matches, children first. Node i has the children 2i and 2i + 1."""
    node = 1 if expiry[1] < clock else 0
    while node:
        left, right = 2 * node, 2 * node + 1
        if expiry[left] < clock:
            node = left
            continue
        if expiry[right] < clock:
            node = right
            continue
        first, second = winner[left], winner[right]
        winner[node], holds = max(first, second), np.inf
        if first != _NONE and second != _NONE:
            if rank[second] < rank[first]:
                first, second = second, first
            lead, first_rate, second_rate = base[first] - base[second] + TIE, 0, 0
            for group in range(len(lift)):
                more = unmet[first, group] - unmet[second, group]
                lead += more * lift[group]
                first_rate, second_rate = max(first_rate, more), max(second_rate, -more)
            winner[node] = first if lead >= 0 else second
            rate = second_rate if lead >= 0 else first_rate
            if rate:
                holds = abs(lead) / rate
        expiry[node] = min(clock + holds, min(expiry[left], expiry[right]))
        node //= 2


@compiled(
    f"int64({_I}, {_I}, {_I}, {_I}, {_I}, {_I}, {_I}, {_I}, float64[:, ::1], {_F}, "
    f"{_F}, {_I2}, {_I}, {_F}, {_I}, {_F}, {_I})",
)
def pick(
    starts: Integers,
    targets: Integers,
    watcher_starts: Integers,
    watchers: Integers,
    camera: Integers,
    rank: Integers,
    required: Integers,
    group: Integers,
    gain: Floats,
    lift_step: Floats,
    base: Floats,
    unmet: np.ndarray,
    achieved: Integers,
    lift: Floats,
    winner: Integers,
    expiry: Floats,
    picked: Integers,
) -> int:
    """Picks pans into `picked` until it is full or no benefit is positive; returns how many.

    The first ten arrays describe the instance: the targets of each pan and the pans of each
    target in CSR form, and gain[g, a], the base benefit of a target of group g that has a
    cameras. The next six are the state, which a later call continues from.
    """
    leaves = len(winner) // 2
    for count in range(len(picked)):
        clock = 0.0
        for value in lift:
            clock += value
        _replay(winner, expiry, rank, base, unmet, lift, clock)
        best = winner[1]
        if best == _NONE:
            return count
        benefit = base[best]
        for g in range(len(lift)):
            benefit += unmet[best, g] * lift[g]
        if benefit <= TIE:
            return count
        picked[count] = best

        pan = best
        while pan and camera[pan - 1] == camera[best]:
            pan -= 1
        while pan < len(camera) and camera[pan] == camera[best]:
            winner[leaves + pan] = _NONE
            _expire(expiry, (leaves + pan) // 2)
            pan += 1

        for entry in range(starts[best], starts[best + 1]):
            target = targets[entry]
            g, had = group[target], achieved[target]
            if had == required[target]:
                continue
            achieved[target] = had + 1
            change, lifted = gain[g, had + 1] - gain[g, had], len(lift) > 0
            now_met = lifted and had + 1 == required[target]
            if lifted:
                lift[g] += lift_step[g]
            for watcher in range(watcher_starts[target], watcher_starts[target + 1]):
                pan = watchers[watcher]
                base[pan] += change
                if now_met:
                    unmet[pan, g] -= 1
                # A pan that lost its first match and has not gained still loses it.
                if change > 0 or winner[(leaves + pan) // 2] == pan:
                    _expire(expiry, (leaves + pan) // 2)
    return len(picked)
