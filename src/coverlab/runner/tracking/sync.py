"""What the mirror's process does: follow a sweep, and bring whole experiments up to date.

A run that lasts is shown in MLflow while it is under way, and closed if it is cut off.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from mlflow import MlflowClient

from coverlab.core.context import TracePoint
from coverlab.runner.events import Progress
from coverlab.runner.execution.ray.watch import LASTING_SECONDS
from coverlab.runner.store import Store
from coverlab.runner.store.removal import removed_runs
from coverlab.runner.store.sweep_status import RunningTry, read_status, read_statuses
from coverlab.runner.tracking.database import create_if_missing, replace_if_unusable
from coverlab.runner.tracking.destination import MirrorLock, own_uri
from coverlab.runner.tracking.entries import (
    SUMMARY_FILTER,
    LiveTag,
    MirroredRun,
    Point,
    running_content,
)
from coverlab.runner.tracking.mirror import Mirror, logged_by
from coverlab.runner.tracking.writers import Writer

_GATHER_SECONDS = 0.5
_RETRY_SECONDS = 5.0
# A server keeps every point, so a long run logs less often, up to this pause.
_LONGEST_PAUSE_SECONDS, _PAUSE_SHARE = 4.0, 0.02
# Values that do not change are repeated, so that the curve reaches the present.
_REPEAT_SECONDS = 4.0
# A change may be on its way to the supervisor, so the present is taken to be this much earlier.
_IN_FLIGHT_SECONDS = 0.5


class Synchroniser:
    """`answer` tells the driver something, and without arguments that the work goes on."""

    def __init__(
        self,
        store: Store,
        uri: str | None,
        experiments: Sequence[str],
        answer: Callable[..., None],
        *,
        with_inputs: bool = True,
    ) -> None:
        self._store, self._uri, self._answer = store, uri, answer
        self._experiments, self._with_inputs = list(experiments), with_inputs
        self._mirrors: dict[str, Mirror] = {}
        self.written = 0

    def check_database(self, *, hurry: bool) -> None:
        if self._uri is not None:
            return
        with MirrorLock(self._store):
            notice = replace_if_unusable(self._store, self._answer, hurry=hurry)
        if notice:
            self._answer(notice=notice)
            others = (listing.name for listing in self._store.listings())
            self._experiments += [name for name in others if name not in self._experiments]

    def follow(
        self,
        token: str,
        swept: Sequence[str],
        take_finished: Callable[[], list[str]],
        ended: threading.Event,
    ) -> None:
        """Until the sweep has `ended`. It may last for days, so this outlives a fault of MLflow."""
        name, live = self._experiments[0], LiveRuns(token)
        failed = pruned = False
        while True:
            is_last_round = ended.is_set()
            try:
                mirror = self._mirrors.get(name) or self._connect(name, swept, after_fault=failed)
                status = read_status(self._store, token)
                self.written += mirror.update(take_finished())
                if self.written and not pruned:  # old and new results must not stand together
                    mirror.prune()
                    pruned = True
                if is_last_round:
                    return _close_abandoned(mirror, ended=token)
                if status:
                    self.written += live.follow(mirror, status.running)
                ended.wait(_GATHER_SECONDS)
            except Exception:
                reached, failed = self._mirrors.pop(name, None), True
                if is_last_round or (ended.is_set() and not reached):
                    raise
                ended.wait(_RETRY_SECONDS)

    def catch_up(self) -> None:
        for name in self._experiments:
            mirror = self._mirror(name)
            mirror.learn_keys()
            self.written += mirror.update(self._store.listing(name).run_ids)
            _close_abandoned(mirror)
            mirror.prune()
            mirror.summarise()
            del self._mirrors[name]
        _drop_removed_experiments(self._store, self._uri, self._answer)

    def remove(self) -> None:
        for name in self._experiments:
            self._mirror(name).prune()
        _drop_removed_experiments(self._store, self._uri, self._answer)

    def _connect(self, name: str, swept: Sequence[str], *, after_fault: bool) -> Mirror:
        mirror = self._mirror(name)
        mirror.learn_keys(swept)
        if after_fault:
            self.written += mirror.update(self._store.listing(name).run_ids)
        _close_abandoned(mirror)
        return mirror

    def _mirror(self, name: str) -> Mirror:
        if name not in self._mirrors:
            self._mirrors[name] = Mirror(
                self._store, self._uri, name, self._answer, with_inputs=self._with_inputs
            )
        return self._mirrors[name]


@dataclass
class _ShownTry:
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
        self._shown: dict[str, _ShownTry] = {}

    def follow(self, mirror: Mirror, running: Sequence[RunningTry]) -> int:
        """Returns how many of its runs it completed. `running` was read before this call."""
        lasting = {e.task: e for e in running if e.progress.age >= LASTING_SECONDS}
        if not (lasting or self._shown):
            return 0
        with mirror.writing():
            ended = {task: self._shown.pop(task) for task in self._shown.keys() - lasting.keys()}
            # The driver stores a run before it takes it out of its status. Any other was lost.
            written = mirror.update({shown.run_id for shown in ended.values()})
            mirror.runs.cut_off([c for each in ended.values() if (c := _under_way(mirror, each))])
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
            tag = str(LiveTag(self._token, entry.task, entry.replaces or ""))
            start = round(1000 * (time.time() - (entry.progress.seconds or 0.0)))
            naming = mirror.naming(entry.run_id, entry.config)
            copies = mirror.runs.of(entry.run_id)
            # A try with this tag is one that was begun before MLflow failed.
            begun = next((copy for copy in copies if copy.under_way and copy.live == tag), None)
            writings.append((running_content(entry, naming, tag, start), begun))
            outdated += [copy for copy in copies if copy.status == "KILLED"]
        mirror.runs.delete(outdated)
        runs = mirror.runs.write(writings)
        for entry, (content, _), run in zip(new, writings, runs, strict=True):
            self._shown[entry.task] = _ShownTry(entry.run_id, run, content.start)


def _close_abandoned(mirror: Mirror, ended: str | None = None) -> None:
    """Marks as KILLED the runs whose sweep is over. `ended` is the token of one that just is."""
    with mirror.writing():
        alive = {s.token for s in read_statuses(mirror.store) if s.driver != "dead"} - {ended}
        abandoned = [
            copy
            for copy in mirror.runs
            if copy.under_way
            and LiveTag.read(copy.live or "").token not in alive
            and mirror.is_ours(copy)
        ]
        mirror.update({copy.run_id for copy in abandoned})  # some were stored at the last moment
        mirror.runs.cut_off([copy for copy in abandoned if copy in mirror.runs.of(copy.run_id)])


def _under_way(mirror: Mirror, shown: _ShownTry) -> MirroredRun | None:
    copies = mirror.runs.of(shown.run_id)
    return next((c for c in copies if c.mlflow_id == shown.mlflow_id and c.under_way), None)


def _metrics(point: TracePoint, step: int) -> Iterator[Point]:
    values = {name: getattr(point, name) for name in ("objective", "bound", "gap", "seconds")}
    return ((name, value, step) for name, value in values.items() if value is not None)


def _drop_removed_experiments(store: Store, uri: str | None, beat: Callable[[], None]) -> None:
    """From MLflow too. One that also has other people's runs loses only those of this store."""
    listed = {listing.name for listing in store.listings()}
    removed = {name: set(ids) for name, ids in removed_runs(store).items() if name not in listed}
    if not removed:
        return
    with MirrorLock(store, uri):
        create_if_missing(store, uri)
        client = MlflowClient(uri or own_uri(store))
        for name, run_ids in removed.items():
            found = client.get_experiment_by_name(name)
            if found is None or found.lifecycle_stage != "active":
                continue
            number, writer = found.experiment_id, Writer(client, found.experiment_id, beat)
            listed_once = (copy for copy in writer.runs() if copy.run_id in run_ids)
            ours = [copy for copy in listed_once if logged_by(store, copy, own_database=not uri)]
            if uri and not ours:  # another store may have begun an experiment of that name
                continue
            summaries = len(client.search_runs([number], SUMMARY_FILTER))
            page = client.search_runs([number], max_results=min(50_000, len(ours) + summaries + 1))
            if len(page) > len(ours) + summaries or page.token:
                writer.delete(ours)
                continue
            writer.cut_off(copy for copy in ours if copy.status == "RUNNING")
            # A deleted experiment keeps its name, and a new sweep would bring its runs back.
            client.rename_experiment(number, f"{name} (removed, {number})")
            client.delete_experiment(number)
