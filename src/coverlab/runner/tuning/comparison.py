"""Compares the winner with the default on the held-out instances.

Let d be the difference of their costs on each of n instances. If d is symmetric about its centre,
the means of the 2ⁿ − 1 non-empty subsets of d cut the line into 2ⁿ parts, each as likely as any
other to hold that centre (Hartigan, 1969). That gives an exact interval, which agrees with the
paired randomisation test and needs no normal distribution.
"""

import math
from collections.abc import Sequence

import numpy as np

from coverlab.runner.report.statistics import CONFIDENCE, Floats
from coverlab.runner.store.tunings import Comparison
from coverlab.runner.tuning.metrics import Metric

FEWEST_HELD_OUT = math.ceil(math.log2(2 / (1 - CONFIDENCE)))
# With more instances than this, as many subsets as it has are drawn at random.
_MOST_EXACT = 13


def compare(
    metric: Metric, default: Sequence[float], winner: Sequence[float], looks: int = 1
) -> Comparison:
    """Takes a cost for each instance. `looks` counts the winners that these instances have judged.

    Each was another chance of a false claim, so they share the allowed risk.
    """
    before, after = float(np.mean(default)), float(np.mean(winner))
    score, risk = metric.score(before), (1 - CONFIDENCE) / looks
    gain, low, high = score - metric.score(after), None, None
    if ends := _centre_interval(np.subtract(default, winner), risk):
        low, high = (score - metric.score(before - end) if end else 0.0 for end in ends)
    matters = gain >= max(metric.least_gain, metric.least_share * score)
    return Comparison(
        instances=len(default),
        default=score,
        winner=metric.score(after),
        low=low,
        high=high,
        confidence=1 - risk,
        significant=matters and low is not None and low > 0,
    )


def _centre_interval(differences: Floats, risk: float) -> tuple[float, float] | None:
    n = len(differences)
    if n <= _MOST_EXACT:
        members = (np.arange(1, 2**n)[:, None] >> np.arange(n)) & 1
    else:
        members = np.random.default_rng(0).integers(2, size=(2**_MOST_EXACT - 1, n), dtype=np.int8)
        members = members[members.any(axis=1)]
    means = np.sort(members @ differences / members.sum(axis=1))
    outside = int((len(means) + 1) * risk / 2)
    return (float(means[outside - 1]), float(means[-outside])) if outside else None
