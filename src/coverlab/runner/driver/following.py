"""Passes a sweep's progress on: to its listener, to its board, and into `unfinished/`."""

import contextlib
import time
from collections.abc import Collection, Sequence
from dataclasses import replace

from coverlab.core.record import Record
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.driver.prepared import PreparedSweep
from coverlab.runner.events import (
    Checkpointed,
    CutOff,
    Emit,
    Event,
    Phase,
    PhaseBegan,
    Running,
    Stored,
    UnderWay,
    log_notices,
)
from coverlab.runner.execution.interrupted import checked_record
from coverlab.runner.execution.supervisor import Follower, Supervisor
from coverlab.runner.execution.watch import LASTING_SECONDS
from coverlab.runner.store.sweep_status import RunningTry, StatusWriter
from coverlab.runner.store.unfinished import Try, Unfinished
from coverlab.runner.tracking.names import swept_values

_CHECKING_SECONDS = 8.0


class Listener:  # FORWARD
    def __call__(self, event: Event) -> None:
        log_notices(event)

    notice = __call__


class Following:
    """The scheduler's audience. `swept` are the keys that tell the sweep's runs apart."""

    def __init__(
        self, sweep: PreparedSweep, swept: Collection[str], board: StatusWriter, emit: Emit
    ) -> None:
        self._sweep, self._swept, self._board = sweep, swept, board
        self._emit, self._unfinished = emit, Unfinished(sweep.store)
        self._kept: dict[str, dict[str, RunSpec]] = {}
        self._earlier = self._unfinished.run_ids()
        self._finished = 0
        self.had_lasting_run = False

    def __call__(self, event: Event) -> None:
        match event:
            case UnderWay(runs):
                self.running(runs)
            case Checkpointed(run, record):
                self.found(run, record)
            case _:
                self._emit(event)

    def stage(self, phase: Phase) -> None:
        self._board.show(stage=phase, running=[], finished=self._finished)
        self._emit(PhaseBegan(phase))

    def planned(self, due: int) -> None:
        """For a sweep that chooses its runs as it goes."""
        self._board.show(due=due)

    def running(self, runs: Sequence[Running]) -> None:
        entries = list(map(self._entry, runs))
        self.had_lasting_run |= any(run.progress.age >= LASTING_SECONDS for run in runs)
        self._board.show(running=entries, finished=self._finished)
        named = zip(runs, entries, strict=True)
        self._emit(UnderWay([replace(r, labels=e.labels, swept=e.swept) for r, e in named]))

    def found(self, run: Running, record: Record) -> None:
        name = f"{self._board.token}{run.task[:8]}"
        self._unfinished.keep(
            Try(name, replace(record, experiment=self._sweep.listing.name), False)
        )
        self._kept.setdefault(record.run_id, {})[name] = run.spec

    def finished(self, record: Record) -> None:
        if self._kept.pop(record.run_id, None) or record.run_id in self._earlier:
            self._unfinished.settle(record, self._board.token)
        self._finished += 1
        self._emit(Stored(record))

    def check_kept(self) -> None:
        """Has the evaluator check what was kept, while the time lasts. `show` does the rest."""
        kept = dict(self._kept)
        self._emit(CutOff(list(kept)))
        with contextlib.suppress(_TimeUp), Supervisor() as supervisor:
            deadline = _Deadline(_CHECKING_SECONDS)
            for run_id, specs in kept.items():
                for each in self._unfinished.tries(run_id):
                    if each.name in specs and each.record.placement is not None:
                        record = checked_record(specs[each.name], each.record, supervisor, deadline)
                        if record:
                            self._unfinished.keep(Try(each.name, record, True))

    def _entry(self, run: Running) -> RunningTry:
        spec, config = run.spec, run.spec.config
        labels = self._sweep.listing.labels.get(spec.run_id, {})
        names = (labels, swept_values(config, labels, self._swept))
        redone = self._sweep.selection.redone.get(spec.run_id)
        replaces = redone.finished_at if redone else None
        return RunningTry(
            spec.run_id, spec.instance_id, config, *names, run.task, replaces, run.progress
        )


class _TimeUp(Exception):
    pass


class _Deadline(Follower):
    def __init__(self, seconds: float) -> None:
        self._end = time.monotonic() + seconds

    def stage(self, stage: str, spent: float = 0.0) -> None:
        self.interrupted()

    def interrupted(self) -> bool:
        if time.monotonic() > self._end:
            raise _TimeUp
        return False
