"""Paired tests on plain arrays: Wilcoxon's signed-rank test, and Holm's correction."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coverlab.runner.report.statistics import Floats

LEVEL = 0.05
_MOST_FOR_EXACT = 50
# Differences that are equal but for floating-point error must get the same rank.
_DIGITS = 10


@dataclass(frozen=True)
class PairedTest:
    """`lower`, `higher` and `ties` count pairs. `direction` is the sign of the ranks' sum."""

    p: float
    lower: int
    higher: int
    ties: int
    direction: int

    @property
    def least_p(self) -> float:
        """What p would be if every untied pair pointed the same way."""
        return min(1.0, 2.0 ** (1 - self.lower - self.higher))


def signed_rank_test(differences: ArrayLike) -> PairedTest:
    """Two-sided, on one difference per independent instance. Zeros are dropped as ties.

    The p-value is exact up to 50 untied pairs, and from the normal approximation beyond.
    """
    from scipy import stats

    every = np.asarray(differences, float)
    untied = np.array([float(f"{value:.{_DIGITS}g}") for value in every[every != 0]])
    if not len(untied):
        return PairedTest(1.0, 0, 0, len(every), 0)
    ranks = stats.rankdata(np.abs(untied))
    if len(untied) > _MOST_FOR_EXACT:
        p = stats.wilcoxon(untied, method="asymptotic").pvalue
    elif len(set(ranks)) == len(ranks):
        p = stats.wilcoxon(untied, method="exact").pvalue
    else:
        p = _exact_with_equal_ranks(ranks, untied > 0)
    lower, direction = int((untied < 0).sum()), int(np.sign(ranks @ np.sign(untied)))
    return PairedTest(float(p), lower, len(untied) - lower, len(every) - len(untied), direction)


def _exact_with_equal_ranks(ranks: Floats, positive: ArrayLike) -> float:
    """SciPy's exact distribution holds only for distinct ranks."""
    doubled = np.rint(2 * ranks).astype(int)
    chances = np.zeros(doubled.sum() + 1)
    chances[0] = 1.0
    for rank in doubled:
        chances = (chances + np.roll(chances, rank)) / 2
    observed = int(doubled @ np.asarray(positive))
    return min(1.0, 2 * float(chances[: min(observed, doubled.sum() - observed) + 1].sum()))


def holm(p_values: ArrayLike) -> Floats:
    """Adjusted so that the chance of any false finding among them is at most the level."""
    raw = np.asarray(p_values, float)
    order, adjusted = np.argsort(raw), np.empty(len(raw))
    adjusted[order] = np.maximum.accumulate(raw[order] * np.arange(len(raw), 0, -1))
    return np.minimum(adjusted, 1.0)
