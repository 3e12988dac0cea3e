"""The measures and tests by which solvers are compared, for reports and for tuning."""

import math
import statistics
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coverlab.core.record import Record

T = TypeVar("T")
K = TypeVar("K", bound=Hashable)
Floats = NDArray[np.float64]

TIME_SHIFT, NODE_SHIFT = 1.0, 100.0
RESAMPLES, CONFIDENCE = 2000, 0.95
_FEWEST_FOR_INTERVAL = 3
_DRAWS_AT_ONCE = 1_000_000
# Below this a clock's reading means nothing, and a ratio of times would be noise or undefined.
SHORTEST_TIME = 1e-6
LEVEL = 0.05
_MOST_FOR_EXACT = 50
# Differences that are equal but for floating-point error must get the same rank.
_RANKED_DIGITS = 10


def grouped(items: Iterable[T], key: Callable[[T], K]) -> dict[K, list[T]]:
    groups: dict[K, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def best_objective(records: Sequence[Record]) -> float | None:
    objectives = [record.objective for record in records if record.objective is not None]
    return (min if records[0].sense == "min" else max)(objectives, default=None)


def shifted_geometric_mean(values: Sequence[float], shift: float = 1.0) -> float:
    """exp(mean(log(value + shift))) − shift. The shift keeps tiny values from dominating."""
    return shift * math.expm1(statistics.fmean(math.log1p(value / shift) for value in values))


def gaps(first: ArrayLike, second: ArrayLike, tolerance: float = 0.0) -> Floats:
    """|a − b| / max(|a|, |b|): 0 within the tolerance, and 1 at most or where one is NaN."""
    a, b = np.asarray(first, float), np.asarray(second, float)
    distance = np.abs(a - b)
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = distance / np.maximum(np.abs(a), np.abs(b))
    return np.where(distance <= tolerance, 0.0, np.fmin(relative, 1.0))


def gap_integral(times: Floats, gap: Floats, horizon: float) -> float:
    """The area under a gap that is 1 at first, and `gap[i]` from `times[i]` on."""
    edges = np.minimum(np.concatenate([[0.0], np.maximum.accumulate(times), [horizon]]), horizon)
    return float((edges[1:] - edges[:-1]) @ np.concatenate([[1.0], gap]))


@dataclass(frozen=True)
class SpeedUp:
    ratio: float
    low: float | None = None
    high: float | None = None


def speed_up(instances: Sequence[Sequence[tuple[float, float]]]) -> SpeedUp:
    """The ratio of shifted geometric mean times, with a percentile bootstrap interval.

    Each instance has its pairs (baseline's seconds, variant's seconds), one per solver seed.
    Whole instances are resampled, since repeats on one instance are not independent.
    """
    logs = np.array(
        [np.log1p(np.maximum(pairs, SHORTEST_TIME) / TIME_SHIFT).mean(0) for pairs in instances]
    )

    def ratio(picked: NDArray[np.int64]) -> Floats:
        baseline, variant = (np.expm1(column[picked].mean(-1)) for column in logs.T)
        return np.asarray(baseline / variant)

    n, random = len(logs), np.random.default_rng(0)
    whole = float(ratio(np.arange(n)))
    if n < _FEWEST_FOR_INTERVAL:
        return SpeedUp(whole)
    step = max(1, _DRAWS_AT_ONCE // n)
    sizes = (min(step, RESAMPLES - done) for done in range(0, RESAMPLES, step))
    ratios = np.concatenate([ratio(random.integers(n, size=(size, n))) for size in sizes])
    low, high = np.quantile(ratios, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return SpeedUp(whole, float(low), float(high))


def performance_ratios(instances: Sequence[Mapping[str, float]]) -> dict[str, list[float]]:
    """Dolan and Moré's ratios of each variant's time to the fastest. Unsolved is infinite."""
    ratios: dict[str, list[float]] = {}
    for times in instances:
        fastest = max(min(times.values()), SHORTEST_TIME)
        for variant, seconds in times.items():
            ratio = max(seconds / fastest, 1.0) if seconds < np.inf else np.inf
            ratios.setdefault(variant, []).append(ratio)
    return ratios


def distribution(values: Sequence[float]) -> tuple[Floats, Floats]:
    """Each distinct finite value, and how many of the values are at most that."""
    distinct, counts = np.unique(np.asarray(values, float), return_counts=True)
    finite = np.isfinite(distinct)
    return distinct[finite], np.cumsum(counts, dtype=float)[finite]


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
    untied = np.array([float(f"{value:.{_RANKED_DIGITS}g}") for value in every[every != 0]])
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
