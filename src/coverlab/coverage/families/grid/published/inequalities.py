"""The valid inequalities of `branch_cut`, as functions of plain arrays. All x are binary."""

from typing import NamedTuple

import numpy as np

from coverlab.coverage.families.grid.coverage import Floats, Indices

_ZERO = 1e-9
_LEAST_FRACTION = 0.05  # nearer to an integer, a Gomory cut magnifies rounding errors
_LEAST_VIOLATION = 0.01

# The most coverage to be had for each value 0, 1, ... of an inequality's left side.
_Reach = list[float]
_ByGroup = dict[int, list[int]]


class Cut(NamedTuple):
    """coefficients · x ≥ lower."""

    coefficients: Floats
    lower: float

    def depth(self, point: Floats) -> float:
        """How far the point lies on the wrong side."""
        norm = float(np.linalg.norm(self.coefficients))
        return float(self.lower - self.coefficients @ point) / max(norm, _ZERO)


def gomory_cut(rows: Floats, lower: Floats, weights: Floats, point: Floats) -> Cut | None:
    """Gomory's cut from the sum of the equations rows · x − s = lower, for any weights.

    The coverage ratios are irrational, so the slacks s are not integers, and it has to be the
    mixed-integer form. Options at 1 in the point are complemented. Nothing depends on a node's
    fixings, so the cut holds in the whole tree.
    """
    total, flipped = weights @ rows, point > 1 - _ZERO
    sign = np.where(flipped, -1.0, 1.0)
    fraction = (weights @ lower - total[flipped].sum()) % 1
    if not _LEAST_FRACTION < fraction < 1 - _LEAST_FRACTION:
        return None
    parts = sign * total % 1
    on_options = np.minimum(parts / fraction, (1 - parts) / (1 - fraction))
    on_slacks = np.maximum(-weights / fraction, weights / (1 - fraction))
    coefficients = sign * on_options + on_slacks @ rows
    side = 1 - on_options[flipped].sum() + on_slacks @ lower

    scale = np.abs(coefficients).max()
    if scale < 1e-3:
        return None
    tiny = np.abs(coefficients) < 1e-6 * scale
    side -= np.maximum(coefficients[tiny], 0).sum() + _ZERO * scale
    return Cut(np.where(tiny, 0.0, coefficients) / scale, float(side / scale))


def cover_cut(ratios: Floats, need: float, groups: Indices, point: Floats) -> Cut | None:
    """A lifted cover inequality for ratios · x ≥ need, with at most one x in each group.

    Take a set R of options that cannot meet the need. The others are a cover of the knapsack in
    the complements 1 − x, and say: one of us is placed. That is stated with R placed and the
    options at 0 left out, and then lifted in sequence over both. With each option in a group of
    its own it is a cover inequality, and with sites as groups a GUB cover inequality.
    """
    ratio = ratios.tolist()
    kept, cover, held = _find_cover(ratio, need, groups, point)
    coefficients = np.zeros(len(ratios))
    reach, side = [0.0], 1
    for group, options in cover.items():
        if group not in kept:
            coefficients[options] = 1
            reach = _extend(reach, [(1, ratio[option]) for option in options])
    for group in reversed(kept):
        del held[group]
        rest = need - sum(held.values())
        lifted = max(0, _least(reach, rest) - side)
        side += lifted
        choices = dict.fromkeys(kept[group], lifted)
        for option in cover.get(group, ()):  # shut out until now by the group's member of R
            choices[option] = max(0, side - _least(reach, rest - ratio[option]))
        coefficients[list(choices)] = list(choices.values())
        reach = _extend(reach, [(value, ratio[option]) for option, value in choices.items()])
        if side > 100:  # coefficients can double at each step, and such cuts are of no use
            return None
    if coefficients @ point > side - _LEAST_VIOLATION:
        return None

    reach = (reach + reach[-1:] * side)[:side]
    for option in np.flatnonzero(point <= _ZERO).tolist():
        lifted = side - _least(reach, need - ratio[option])
        coefficients[option] = lifted
        reach = _extend(reach, [(lifted, ratio[option])])[:side]
    return Cut(coefficients, float(side))


def _find_cover(
    ratio: list[float], need: float, groups: Indices, point: Floats
) -> tuple[_ByGroup, _ByGroup, dict[int, float]]:
    """R, filled from the point's largest values down, the cover, and R's most by group."""
    support = np.flatnonzero(point > _ZERO)
    kept: _ByGroup = {}
    cover: _ByGroup = {}
    held: dict[int, float] = {}
    for option in support[np.argsort(-point[support], kind="stable")].tolist():
        group = int(groups[option])
        more = max(0.0, ratio[option] - held.get(group, 0.0))
        if sum(held.values()) + more < need:
            kept.setdefault(group, []).append(option)
            held[group] = held.get(group, 0.0) + more
        else:
            cover.setdefault(group, []).append(option)
    return kept, cover, held


def _extend(reach: _Reach, choices: list[tuple[int, float]]) -> _Reach:
    """Adds a group from which one (coefficient, ratio) may be taken."""
    before = reach + reach[-1:] * max((coefficient for coefficient, _ in choices), default=0)
    after = before.copy()
    for coefficient, ratio in choices:
        for value in range(coefficient, len(after)):
            after[value] = max(after[value], before[value - coefficient] + ratio)
    return after


def _least(reach: _Reach, need: float) -> int:
    """The least left side that meets the need, or one past the table if none does."""
    return next((value for value, most in enumerate(reach) if most >= need), len(reach))
