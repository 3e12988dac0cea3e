"""The measures by which solvers are compared, on plain numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

TIME_SHIFT, NODE_SHIFT = 1.0, 100.0
RESAMPLES, CONFIDENCE = 2000, 0.95
_FEWEST_FOR_INTERVAL = 3
_DRAWS_AT_ONCE = 1_000_000
# Below this a clock's reading means nothing, and a ratio of times would be noise or undefined.
SHORTEST_TIME = 1e-6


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
