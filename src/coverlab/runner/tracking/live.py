"""Shows a sweep's runs in MLflow while they are under way, and closes those that were cut off."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from coverlab.core.context import TracePoint
from coverlab.runner.execution.progress import Progress
from coverlab.runner.execution.watch import LASTING_SECONDS
from coverlab.runner.store.sweep_status import RunningTry, read_statuses
from coverlab.runner.tracking import entries
from coverlab.runner.tracking.entries import Held, Point
from coverlab.runner.tracking.holdings import Mark
from coverlab.runner.tracking.mirror import Mirror

# A server keeps every point, so a long run logs less often, up to this pause.
_LONGEST_PAUSE_SECONDS, _PAUSE_SHARE = 4.0, 0.02
# Values that do not change are repeated, so that the curve reaches the present.
_REPEAT_SECONDS = 4.0
# A change may be on its way to the supervisor, so the present is taken to be this much earlier.
_IN_FLIGHT_SECONDS = 0.5


@dataclass
class _Shown:
    """A try in MLflow. `until` is the method's time up to which its history is logged."""

    run_id: str
    mlflow_id: str
    start: int
    until: float = -1.0

    def more(self, progress: Progress) -> list[Point]:
        now = (progress.seconds or 0.0) - _IN_FLIGHT_SECONDS
        if now - self.until < min(_LONGEST_PAUSE_SECONDS, _PAUSE_SHARE * now):
            return []
        points = [point for point in progress.points if point.seconds > self.until]
        since = points[-1].seconds if points else self.until
        if progress.seconds is not None and now - since >= _REPEAT_SECONDS:
            points.append(progress.best._replace(seconds=now))
        if not points:
            return []
        self.until = points[-1].seconds
        steps = {round(1000 * point.seconds): point for point in points}
        return [each for step, point in steps.items() for each in _metrics(point, step)]


class LiveRuns:
    """Follows the sweep that has this token."""

    def __init__(self, token: str) -> None:
        self._token = token
        self._shown: dict[str, _Shown] = {}

    def follow(self, mirror: Mirror, running: Sequence[RunningTry]) -> int:
        """Returns how many of its runs it completed. `running` was read before this call."""
        lasting = {e.task: e for e in running if e.progress.age >= LASTING_SECONDS}
        if not (lasting or self._shown):
            return 0
        with mirror.writing():
            ended = {task: self._shown.pop(task) for task in self._shown.keys() - lasting.keys()}
            # The driver stores a run before it takes it out of its status. Any other was lost.
            written = mirror.update({shown.run_id for shown in ended.values()})
            mirror.held.cut_off([h for each in ended.values() if (h := _under_way(mirror, each))])
            self._begin(mirror, [e for task, e in lasting.items() if task not in self._shown])
            mirror.writer.extend(
                (shown.mlflow_id, shown.start, points)
                for task, shown in self._shown.items()
                if _under_way(mirror, shown) and (points := shown.more(lasting[task].progress))
            )
        return written

    def _begin(self, mirror: Mirror, new: Sequence[RunningTry]) -> None:
        stored = mirror.store.held(mirror.listing(), [entry.run_id for entry in new])
        new = [entry for entry in new if entry.is_due(stored)]
        writings, outdated = [], []
        for entry in new:
            mark = str(Mark(self._token, entry.task, entry.replaces or ""))
            start = round(1000 * (time.time() - (entry.progress.seconds or 0.0)))
            naming = mirror.naming(entry.run_id, entry.config)
            copies = mirror.held.of(entry.run_id)
            # A try with this mark is one that was begun before MLflow failed.
            begun = next((held for held in copies if held.under_way and held.live == mark), None)
            writings.append((entries.running_item(entry, naming, mark, start), begun))
            outdated += [held for held in copies if held.status == "KILLED"]
        mirror.held.delete(outdated)
        runs = mirror.held.write(writings)
        for entry, (item, _), run in zip(new, writings, runs, strict=True):
            self._shown[entry.task] = _Shown(entry.run_id, run, item.start)


def close_abandoned(mirror: Mirror, ended: str | None = None) -> None:
    """Marks as KILLED the runs whose sweep is over. `ended` is the token of one that just is."""
    with mirror.writing():
        alive = {b.token for b in read_statuses(mirror.store) if b.driver != "dead"} - {ended}
        abandoned = [
            held
            for held in mirror.held
            if held.under_way
            and Mark.read(held.live or "").token not in alive
            and mirror.is_ours(held)
        ]
        mirror.update({held.run_id for held in abandoned})  # some were stored at the last moment
        mirror.held.cut_off([held for held in abandoned if held in mirror.held.of(held.run_id)])


def _under_way(mirror: Mirror, shown: _Shown) -> Held | None:
    copies = mirror.held.of(shown.run_id)
    return next((h for h in copies if h.mlflow_id == shown.mlflow_id and h.under_way), None)


def _metrics(point: TracePoint, step: int) -> Iterator[Point]:
    values = {name: getattr(point, name) for name in ("objective", "bound", "gap", "seconds")}
    return ((name, value, step) for name, value in values.items() if value is not None)
