"""Targets and shares as they stand in a sentence."""

import math

import numpy as np

from coverlab.core.wording import count
from coverlab.coverage.families.deployment.instance import Instance, Mask
from coverlab.inputs.tables.sheet import some

_MOST_NAMED = 20


def named_targets(instance: Instance, marked: Mask) -> str:
    """Such as "2 of the 90 targets ('gate', 'shed')"."""
    targets, amount = instance.targets, int(marked.sum())
    if targets.origin:
        names = f"in {targets.origin.file} ({targets.origin.name_rows(marked, targets.ids)})"
    else:
        first = np.flatnonzero(marked)[:_MOST_NAMED] + bool(instance.params.sets)
        noun = ("row" if instance.params.sets else "number") + "s" * (amount > 1)
        names = f"({noun} {some(list(map(str, first.tolist())), _MOST_NAMED, amount)})"
    return f"{amount:,} of the {count(len(targets), 'target')} {names}"


def percent(share: float) -> str:
    """Rounded down, so that it can be asked for."""
    return f"{math.floor(round(share * 10_000, 9)) / 100:g}%"
