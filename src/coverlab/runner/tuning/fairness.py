"""Whether the held-out runs can be compared, given that some may have been in the store."""

from collections.abc import Sequence
from datetime import datetime

from coverlab.core.record import Record
from coverlab.core.wording import count
from coverlab.runner.store.tunings import Comparison
from coverlab.runner.tuning.metrics import Metric

_TOGETHER_SECONDS = 15.0
# A kill parts a few pairs, and those cannot decide the test.
_MOST_APART = 0.25
# A shared machine's speed can halve from one hour to the next.
_BEYOND_DRIFT = 0.5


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


def _timed_apart(pairs: Sequence[tuple[Record, Record]]) -> int:
    runs = (run for pair in pairs for run in pair)
    longest = max((run.seconds or 0.0) + (run.instance_seconds or 0.0) for run in runs)
    ends = ([datetime.fromisoformat(run.finished_at or "") for run in pair] for pair in pairs)
    return sum(abs(a - b).total_seconds() > _TOGETHER_SECONDS + 3 * longest for a, b in ends)
