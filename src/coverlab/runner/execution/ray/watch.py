"""The driver's view of the runs that are under way: their progress and their checkpoints."""

import contextlib
import json
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

from coverlab.runner.config.spec import RunSpec
from coverlab.runner.events import Checkpointed, Emit, Progress, Running, UnderWay
from coverlab.runner.execution.ray.gateway import Cluster
from coverlab.runner.execution.ray.worker import REPORT_SECONDS, Checkpoint, read_checkpoint
from coverlab.runner.execution.solver.records import Attempt, claimed_record

# Only a run that has lasted so long is worth a line, a file or an entry in MLflow of its own.
LASTING_SECONDS = 3.0
# On a large cluster the driver looks less often, so that it keeps its time for the records.
_RUNS_PER_SECOND = 300
_FETCHING_SECONDS = 0.2
_PAUSE_SHARE = 0.01


@dataclass
class _BegunTask:
    progress: Progress
    fetched_saves: int = 0
    fetch_at_age: float = LASTING_SECONDS


class Watch:
    """Emits `UnderWay` and `Checkpointed`.

    `tasks` are the tasks that have been sent, by id. Some of them still wait for a core.
    """

    def __init__(self, cluster: Cluster, emit: Emit) -> None:
        self._cluster, self._emit = cluster, emit
        self._begun: dict[str, _BegunTask] = {}
        self._next_look = 0.0

    def due(self) -> bool:
        return time.monotonic() >= self._next_look

    def look(self, tasks: Mapping[str, RunSpec]) -> bool:
        """Whether any of the tasks is under way."""
        self.read(tasks)
        runs = self._runs(tasks)
        self._emit(UnderWay(runs))
        deadline = time.monotonic() + _FETCHING_SECONDS
        for run in sorted(runs, key=lambda run: self._overdue(run.task), reverse=True):
            if self._overdue(run.task) > 0 and time.monotonic() < deadline:
                self._fetch(run)
        self._next_look = time.monotonic() + max(REPORT_SECONDS, len(runs) / _RUNS_PER_SECOND)
        return bool(runs)

    def read(self, tasks: Mapping[str, RunSpec]) -> dict[str, Progress]:
        """The latest report of each task that is under way."""
        # A task erases its report as it ends, and counts as running until its record is stored.
        self._begun = {task: known for task, known in self._begun.items() if task in tasks}
        reports = self._cluster.progress(list(tasks)) if tasks else {}
        for task, report in reports.items():
            known = self._begun.setdefault(task, _BegunTask(Progress()))
            with contextlib.suppress(TypeError, ValueError):  # none yet, or from other code
                known.progress = Progress.of(json.loads(report or b""))
        return {task: self._begun[task].progress for task in reports}

    def fetch_all(self, tasks: Mapping[str, RunSpec]) -> None:
        """The longest runs go first, since the time may not last."""
        for run in sorted(self._runs(tasks), key=lambda run: -run.progress.age):
            self._fetch(run)

    def _runs(self, tasks: Mapping[str, RunSpec]) -> list[Running]:
        begun = self._begun.items()
        return [Running(tasks[task], task, each.progress) for task, each in begun if task in tasks]

    def _overdue(self, task: str) -> float:
        known = self._begun[task]
        changed = known.progress.saves != known.fetched_saves
        return known.progress.age - known.fetch_at_age if changed else 0.0

    def _fetch(self, run: Running) -> None:
        known, age = self._begun[run.task], run.progress.age
        known.fetched_saves = run.progress.saves
        known.fetch_at_age = age + max(LASTING_SECONDS, _PAUSE_SHARE * age)
        checkpoint = read_checkpoint(self._cluster.checkpoint(run.task))
        if checkpoint and checkpoint.attempt.trace:
            attempt = _up_to_date(checkpoint, run.progress)
            if record := claimed_record(run.spec, attempt, run.progress.host):
                self._emit(Checkpointed(run, record))


def _up_to_date(checkpoint: Checkpoint, progress: Progress) -> Attempt:
    """A better bound alone is seldom worth a checkpoint, but the report has it."""
    attempt, last = checkpoint.attempt, checkpoint.attempt.trace[-1]
    later = [
        p for p in progress.points if p.seconds > last.seconds and p.objective == last.objective
    ]
    trace = [*attempt.trace, *later]
    seconds = max(attempt.measures.get("seconds", 0.0), progress.seconds or 0.0)
    return replace(
        attempt,
        outcome=replace(attempt.outcome, bound=trace[-1].bound),
        trace=trace,
        measures={**attempt.measures, "seconds": seconds},
    )
