"""Computes a sweep's due runs and stores them. If it is cut off, it saves what it can."""

import contextlib
import contextvars
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from coverlab.core.errors import ClusterError, TrackingError
from coverlab.core.record import Record
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.driver.following import Following
from coverlab.runner.driver.prepared import PreparedSweep
from coverlab.runner.events import (
    Notice,
    Phase,
)
from coverlab.runner.execution.cgroups import usable_cores
from coverlab.runner.execution.cluster import connected
from coverlab.runner.execution.scheduler import Scheduler
from coverlab.runner.store.history import RunHistory
from coverlab.runner.tracking.background import BackgroundMirror

# Stopping must fit into the 30 s that Slurm and Kubernetes allow after SIGTERM by default.
_FETCHING_SECONDS, _MIRROR_SECONDS = 6.0, 3.0


class Feed(Protocol):
    """Chooses further runs by the results so far."""

    def begin(self) -> None: ...
    def next_run(self) -> RunSpec | None: ...
    def finished(self, run_id: str) -> None: ...


class Computing:
    def __init__(
        self,
        sweep: PreparedSweep,
        ledger: RunHistory,
        mirror: BackgroundMirror,
        following: Following,
        feed: Feed | None = None,
    ) -> None:
        self._sweep, self._ledger, self._mirror = sweep, ledger, mirror
        self._following = following
        self._feed = feed
        self._assumed: dict[str, Sequence[str]] = {}
        self._computed: set[str] = set()
        self._in_hand: list[Record] = []

    def run(self, address: str | None, workers: int | None) -> int:
        """Returns how many runs it added to the store."""
        self._following.stage(Phase.JOINING_RAY if address else Phase.STARTING_RAY)
        cores = workers or usable_cores()
        cores = cores if self._feed else min(cores, len(self._sweep.due))
        input_bytes = sum(map(len, self._sweep.files.values()))
        try:
            with connected(address, cores, input_bytes, self._notify):
                self._schedule(workers if address else None, joined=address is not None)
        except (KeyboardInterrupt, ClusterError):
            self._mirror.stop_early()
            self._following.check_kept()
            if self._following.had_lasting_run:
                with contextlib.suppress(TrackingError):  # a later `sync` closes them
                    self._mirror.finish(_MIRROR_SECONDS)
            raise
        return len(self._computed)

    def _notify(self, text: str) -> None:
        self._following(Notice(text))

    def _schedule(self, most_at_once: int | None, *, joined: bool) -> None:
        self._following.stage(Phase.RUNNING)
        scheduler = Scheduler(most_at_once, self._wanted, self._following, joined=joined)
        if self._feed:
            self._feed.begin()
        more = self._feed.next_run if self._feed else None
        try:
            for record in scheduler.run(self._sweep.due, more):
                if record:
                    self._in_hand.append(record)
                else:
                    self._store_in_hand()
        except KeyboardInterrupt:
            _briefly(lambda: self._save_the_rest(scheduler))
            self._following.stage(Phase.STOPPING)
            raise

    def _save_the_rest(self, scheduler: Scheduler) -> None:
        self._store_in_hand()
        for record in scheduler.last_look():
            self._in_hand.append(record)
            self._store_in_hand()

    def _wanted(self, spec: RunSpec) -> bool:
        """Another sweep on this store may have done it meanwhile."""
        selection = self._sweep.selection
        if spec.assumed:
            self._assumed[spec.run_id] = spec.assumed
        if spec.run_id in selection.redone or not (result := selection.result(spec.run_id)):
            return True
        self._finished(next(selection.store.records([result.result_id], placements=False)))
        return False

    def _store_in_hand(self) -> None:
        """Runs count as finished only after this write, and none waits for a later one."""
        sweep = self._sweep
        records = [r.with_notes(self._assumed.get(r.run_id, ())) for r in self._in_hand]
        named = [replace(record, experiment=sweep.listing.name) for record in records]
        if new := [record for record in named if record.run_id not in sweep.selection.redone]:
            sweep.store.add_new(new)
        if redone := [record for record in named if record.run_id in sweep.selection.redone]:
            sweep.store.add(*redone)
        sweep.store.publish()  # also when no run has ended, for those that are waiting
        self._computed.update(record.run_id for record in records)
        self._in_hand = []
        for record in records:
            for note in record.general_notes:
                self._notify(note)
            self._finished(record)

    def _finished(self, record: Record) -> None:
        self._ledger.add(record.run_id)
        self._mirror.add(record.run_id)
        self._following.finished(record)
        if self._feed:
            self._feed.finished(record.run_id)


def _briefly(work: Callable[[], None]) -> None:
    """For the last questions to a cluster, which the same signal may have ended or frozen."""

    def attempt() -> None:
        with contextlib.suppress(Exception):
            work()

    thread = threading.Thread(target=contextvars.copy_context().run, args=[attempt], daemon=True)
    thread.start()
    thread.join(_FETCHING_SECONDS)
