"""Greedy choice and swap search for the columns that cover the most weight."""

from collections.abc import Iterable

from coverlab.context import Context
from coverlab.covering.cover import Cover


def fill_greedily(
    cover: Cover, budget: int, context: Context, start: Iterable[int] = ()
) -> list[int]:
    """Adds the column that gains most, until the budget is spent or none gains."""
    chosen = list(start)
    while len(chosen) < budget:
        if chosen:
            context.check_time()
        gains = cover.gains(cover.times_covered(chosen) == 0)
        if chosen and not gains.any():
            break
        chosen.append(int(gains.argmax()))
    return chosen


def swap(cover: Cover, start: Iterable[int], context: Context) -> list[int]:
    """Replaces each column in turn by the best one, until a whole round gains nothing."""
    chosen = list(start)
    counts = cover.times_covered(chosen)
    slot = settled = 0
    while settled < len(chosen) and context.time_left():
        counts -= cover.times_covered([chosen[slot]])
        gains = cover.gains(counts == 0)
        settled += 1
        if gains.max() > gains[chosen[slot]]:
            chosen[slot], settled = int(gains.argmax()), 1
        counts += cover.times_covered([chosen[slot]])
        slot = (slot + 1) % len(chosen)
    return chosen
