"""Compares the winner with the default on the held-out instances, and words the verdict.

Let d be the difference of their costs on each of n instances. If d is symmetric about its centre,
the means of the 2ⁿ − 1 non-empty subsets of d cut the line into 2ⁿ parts, each as likely as any
other to hold that centre (Hartigan, 1969). That gives an exact interval, which agrees with the
paired randomisation test and needs no normal distribution.
"""

import math
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from coverlab.core.record import Record
from coverlab.core.wording import count, score_text
from coverlab.runner.statistics import CONFIDENCE, Floats
from coverlab.runner.store.tunings import Comparison, Tuning
from coverlab.runner.tuning.metrics import Metric

FEWEST_HELD_OUT = math.ceil(math.log2(2 / (1 - CONFIDENCE)))
# With more instances than this, as many subsets as it has are drawn at random.
_MOST_EXACT = 13
_TOGETHER_SECONDS = 15.0
# A kill parts a few pairs, and those cannot decide the test.
_MOST_APART = 0.25
# A shared machine's speed can halve from one hour to the next.
_BEYOND_DRIFT = 0.5
_KEEP = "Keep the default."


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


def doubt_about(
    found: Comparison, pairs: Sequence[tuple[Record, Record]], metric: Metric
) -> str | None:
    """Why an apparent gain may not be due to the setting. `pairs` has the two runs of each case."""
    if not found.significant:
        return None
    if any(a.version != b.version for a, b in pairs):
        return (
            "However, in some pairs the two runs came from different versions of the code. "
            "Leave out --keep-stale to search again."
        )
    apart = _timed_apart(pairs) if metric.is_timed else 0
    if apart > _MOST_APART * len(pairs) and found.winner > _BEYOND_DRIFT * found.default:
        return (
            f"However, {count(apart, 'pair')} of runs were not timed together, because one run "
            "was already in the store, and a machine's speed can drift by as much as this gain. "
            "Add --rerun held-out to time them again."
        )
    return None


def verdict_text(tuning: Tuning, metric: Metric, doubt: str | None = None) -> str:
    default, others = tuning.trials[0], tuning.trials[1:]
    if tuning.comparison:
        return _judged(tuning.comparison, metric, doubt)
    if tuning.winner is None:
        return "There is no winner: the default failed, and no other setting completed its runs."
    if tuning.winner:
        winner = f"scored {score_text(tuning.trials[tuning.winner].score)}"
        other = "failed" if default.score is None else f"scored {score_text(default.score)}"
        return (
            f"There is no verdict, since no instance was held out. The winner {winner} and the "
            f"default {other} on the same instances that were used to choose the winner, so its "
            "lead may be noise."
        )
    if default.state != "complete" or all(trial.state == "running" for trial in others):
        return (
            "No gain was found, since the search ended before any trial was complete. Raise --time."
        )
    if all(trial.score == default.score for trial in others):
        return "No gain was found: every setting had the same score. Try another --metric."
    if failed := sum(trial.state in ("failed", "refused") for trial in others):
        return (
            f"No gain was found: {count(failed, 'setting')} failed or could not be run, and no "
            f"other beat the default. {_KEEP}"
        )
    instances = count(tuning.search_instances, "instance")
    return f"No gain was found: no setting beat the default on the search's {instances}. {_KEEP}"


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


def _timed_apart(pairs: Sequence[tuple[Record, Record]]) -> int:
    runs = (run for pair in pairs for run in pair)
    longest = max((run.seconds or 0.0) + (run.instance_seconds or 0.0) for run in runs)
    ends = ([datetime.fromisoformat(run.finished_at or "") for run in pair] for pair in pairs)
    return sum(abs(a - b).total_seconds() > _TOGETHER_SECONDS + 3 * longest for a, b in ends)


def _judged(found: Comparison, metric: Metric, doubt: str | None) -> str:
    def gain(value: float) -> str:
        """A loss of several hundred per cent is easier to read in the score's own unit."""
        in_unit = not found.default or (found.low or 0.0) <= -found.default
        return f"{value:z,.3g}" if in_unit else f"{value / found.default:z.0%}"

    scores = (
        f"On the {found.instances:,} held-out instances the winner scores "
        f"{score_text(found.winner)} and the default {score_text(found.default)}"
    )
    if found.low is None or found.high is None:
        return (
            f"No gain was confirmed. {scores}. These instances were already used to test earlier "
            "winners, and there are too few of them to test another. Add instances."
        )
    facts = (
        f"{scores}: a gain of {gain(found.default - found.winner)}, with a "
        f"{100 * found.confidence:.3g}% interval of {gain(found.low)} to {gain(found.high)}."
    )
    if found.unsolved[0] != found.unsolved[1]:
        default, winner = found.unsolved
        facts += f" The winner left {count(winner, 'run')} unsolved, and the default {default:,}."
    if doubt:
        return f"No gain was confirmed. {facts} {doubt}"
    if found.significant:
        return f"The gain is significant. {facts}"
    if found.low > 0:
        least = f"{metric.least_share:.0%} and at least {metric.least_gain:g}"
        return f"No gain that matters was found. {facts} To matter, a gain must be {least}. {_KEEP}"
    if found.high < 0:
        return f"No gain was found: the winner is worse on new instances. {facts} {_KEEP}"
    advice = "Keep the default, or try more instances." if found.winner < found.default else _KEEP
    return f"No gain was found beyond what noise could explain. {facts} {advice}"
