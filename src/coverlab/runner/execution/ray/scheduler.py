"""Feeds runs to Ray, a few more than it has cores, and turns every ending into a record."""

import pickle
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from coverlab.core.errors import ClusterError
from coverlab.core.record import Record
from coverlab.core.wording import count
from coverlab.plugins.loading import plugin_files
from coverlab.plugins.versions import code_version
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.events import Emit, Notice
from coverlab.runner.execution.failures import Failure, FailureKind, one_line
from coverlab.runner.execution.ray.client import Answer, Ending, Loss, Needs, Refusal
from coverlab.runner.execution.ray.gateway import Cluster
from coverlab.runner.execution.ray.nodes import Nodes, other_code, other_libraries
from coverlab.runner.execution.ray.retries import MOST_LOSSES, EndedTry, Run
from coverlab.runner.execution.ray.watch import Watch
from coverlab.runner.execution.ray.worker import Task, read_checkpoint
from coverlab.runner.execution.solver.memory import in_units
from coverlab.runner.execution.solver.records import failed_record
from coverlab.runner.execution.solver.supervisor import Result

_LOOK_SECONDS = 2.0
_WAIT_SECONDS = 0.5
_LAST_REPORT_SECONDS = 2.5
_CORES_PER_SPARE_RUN = 8
# An autoscaler sees this many of the waiting runs, and the next ones as its nodes arrive.
_MOST_DEMAND = 1000

# Gives the next run, or None if it has none until another one ends.
_More = Callable[[], RunSpec | None]


class _Crash(NamedTuple):
    """It may have been the first sign that its node is going down."""

    seen_at: float
    node_id: str
    run: Run
    ended: EndedTry


class Scheduler:
    """`wanted` is asked just before a run is sent."""

    def __init__(
        self,
        cluster: Cluster,
        most_at_once: int | None,
        wanted: Callable[[RunSpec], bool],
        emit: Emit,
    ) -> None:
        self._cluster, self._most_at_once = cluster, most_at_once
        self._wanted, self._emit = wanted, emit
        self._nodes, self._watch = Nodes(cluster, self._notify), Watch(cluster, emit)
        self._shows_demand = cluster.joined or self._nodes.autoscaled
        self._more: _More | None = None
        self._shared: set[str] = set()
        self._waiting: list[Run] = []
        self._running: dict[str, tuple[Run, Needs]] = {}
        # Runs that wait a while for memory to become free.
        self._paused: list[Run] = []
        # Runs that no node can take. One that can may join before the others are done.
        self._set_aside: list[Run] = []
        self._crashes: list[_Crash] = []
        self._given_up: list[Run] = []

    def run(self, specs: Sequence[RunSpec], more: _More | None = None) -> Iterator[Record | None]:
        """Yields each record, and then None once no other is ready, so that they share a write.

        `more` is asked whenever there is room, until it has no run and none is under way.
        """
        # Shuffled, so that a machine that drifts favours no method.
        self._waiting = [Run(spec) for spec in random.Random().sample(specs, len(specs))]
        self._more = more
        while self._busy():
            yield from self._drain()
            aside, self._set_aside = self._set_aside, []
            for run in aside:
                failure = Failure(FailureKind.ERROR, self._obstacle(run) or "")
                self._announce(failure.message)
                yield run.best(run.ended or failed_record(run.spec, failure))
                yield None
        if self._given_up:
            names = ", ".join(run.spec.run_id for run in self._given_up[:5])
            raise ClusterError(
                f"{count(len(self._given_up), 'run')} could not finish, having lost a node "
                f"{MOST_LOSSES} times ({names}). The other runs are stored. Use nodes that last "
                "longer, or check whether the method brings its node down. To resume, run the "
                "same command."
            )

    def last_look(self) -> Iterator[Record]:
        """After an interrupt: emits what each run has found, and starts no other.

        It waits a moment for a newer report of each, and yields the runs that end meanwhile.
        """
        yield from self._finished(self._cluster.latest())
        before = self._watch.read(self._solving())
        deadline, awaited = time.monotonic() + _LAST_REPORT_SECONDS, set(before)
        while awaited and time.monotonic() < deadline:
            reports = self._watch.read(self._solving())
            awaited = {
                task
                for task in awaited & reports.keys()
                if not (reports[task].age > before[task].age and reports[task].saved)
            }
            while endings := self._cluster.wait(timeout=_WAIT_SECONDS / 5):
                yield from self._finished(endings)
                if any(ending.task not in before for ending in endings):
                    break
        self._watch.fetch_all(self._solving())

    def _notify(self, text: str) -> None:
        self._emit(Notice(text))

    def _announce(self, obstacle: str) -> None:
        """A traceback below its first line is for the record alone."""
        self._notify(obstacle.partition("\n")[0])

    def _finished(self, endings: Sequence[Ending]) -> Iterator[Record]:
        for ending in endings:
            if ending.task in self._solving():
                run = self._running.pop(ending.task)[0]
                record = self._read(run, ending).record if isinstance(ending, Answer) else None
                # The signal may have been the cause of a crash.
                if record and record.status != "crashed" and not other_code(record):
                    yield run.best(record)

    def _solving(self) -> dict[str, RunSpec]:
        """The tasks that have been sent, without those that only have a placement evaluated."""
        return {task: run.spec for task, (run, _) in self._running.items() if not run.ended}

    def _busy(self) -> bool:
        under_way = self._waiting or self._running or self._paused or self._crashes
        sizes = (run.spec.limits.memory or 0 for run in self._too_large())
        return bool(under_way or self._fed() or any(map(self._nodes.may_offer, sizes)))

    def _too_large(self) -> list[Run]:
        return [run for run in self._set_aside if not run.refusals]

    def _fed(self) -> bool:
        """A feed chooses by the results so far, so few of its runs wait in Ray's queue."""
        cores = self._nodes.cores
        most = self._most_at_once or cores + 1 + cores // _CORES_PER_SPARE_RUN
        held = (self._running, self._paused, self._set_aside, self._crashes)
        if self._more and sum(map(len, held)) < most and (spec := self._more()):
            self._waiting.append(Run(spec))
        return bool(self._waiting)

    def _drain(self) -> Iterator[Record | None]:
        next_look = 0.0
        while self._busy():
            if time.monotonic() >= next_look:
                yield from self._look()
                next_look = time.monotonic() + _LOOK_SECONDS
            self._fill()
            if self._watch.due() and self._watch.look(self._solving()):
                self._nodes.note_activity()
            if self._running:
                endings = self._cluster.wait(timeout=_WAIT_SECONDS)
                yield from filter(None, map(self._collect, endings))
                yield None
            elif self._busy() and not self._waiting:
                time.sleep(_WAIT_SECONDS)
            if self._set_aside and not self._busy():
                yield from self._look()

    def _look(self) -> Iterator[Record | None]:
        if self._nodes.look():
            yield from filter(None, self._recall())
        yield from filter(None, self._settle_crashes())
        yield None
        self._reconsider()
        self._fill()
        if self._shows_demand:
            self._cluster.show_demand(self._demand())
        if self._nodes.idle() and (self._running or self._paused):
            if any(self._cluster.unfinished().values()):  # one that is only being evaluated
                self._nodes.note_activity()
            else:
                self._nodes.explain_idleness([needs for _, needs in self._running.values()])

    def _recall(self) -> Iterator[Record | None]:
        """Takes back the runs of lost nodes, and the waiting ones that were sent for other nodes.

        Ray would wait on and on for a node that fell silent, even after giving it up.
        """
        moved = {task for task, (run, needs) in self._running.items() if needs != self._needs(run)}
        unfinished = self._cluster.unfinished()
        waiting = {task for task in moved if task in unfinished and unfinished[task] is None}
        self._cluster.withdraw(waiting)
        self._waiting += [self._running.pop(task)[0] for task in waiting]
        for task, node in unfinished.items():
            if self._nodes.has_left(node):
                yield self._collect(self._cluster.cancel(task))

    def _settle_crashes(self) -> Iterator[Record | None]:
        seen_by = time.monotonic() - _LOOK_SECONDS
        if due := [crash for crash in self._crashes if crash.seen_at <= seen_by]:
            gone = self._cluster.departing({crash.node_id for crash in due})
            self._crashes = self._crashes[len(due) :]
            for crash in due:
                yield self._settle(crash.run, crash.ended, node_lost=crash.node_id in gone)

    def _reconsider(self) -> None:
        for task, (run, _) in list(self._running.items()):
            if self._obstacle(run):  # it was sent when there were other nodes, or none
                run.keep(read_checkpoint(self._cluster.cancel(task).checkpoint))
                self._set_aside.append(self._running.pop(task)[0])
        aside, self._set_aside = self._set_aside, []
        for run in aside:
            (self._set_aside if self._obstacle(run) else self._waiting).append(run)
        paused, self._paused = self._paused, []
        for run in paused:
            self._queue_again(run)

    def _demand(self) -> list[Needs]:
        """The runs that would start on further nodes. Ray knows of those that have been sent."""
        most = _MOST_DEMAND
        if self._most_at_once:
            most = min(most, self._most_at_once - len(self._running))
        runs = [*self._too_large(), *self._paused, *reversed(self._waiting[-_MOST_DEMAND:])]
        nodes = self._nodes
        existing = tuple(sorted({nodes.own_id, *nodes.live, *nodes.unreachable}))
        return [Needs(run.cores, run.spec.limits.memory, existing) for run in runs[:most]]

    def _obstacle(self, run: Run) -> str | None:
        """Why no node can take the run. Ray would leave it pending in silence."""
        if not self._nodes.cores:
            return None
        largest, limit = self._nodes.largest_memory(avoided=run.refusals), run.spec.limits.memory
        if largest is None:
            return list(run.refusals.values())[-1]
        if limit and limit > largest:
            return (
                f"No node can give limits.memory={in_units(limit)}: the largest "
                f"offers {in_units(largest)}. Lower the limit, or add a larger node."
            )
        return None

    def _fill(self) -> None:
        # The surplus keeps workers fed while the driver writes.
        stranded = sum(node.cores for node in self._nodes.unreachable.values())
        most = self._most_at_once or 2 * self._nodes.cores + 2 + stranded
        while len(self._running) < most and (self._waiting or self._fed()):
            run = self._waiting.pop()
            if not self._wanted(run.spec):
                continue
            if obstacle := self._obstacle(run):
                self._announce(obstacle)
                self._set_aside.append(run)
            else:
                self._send(run)

    def _send(self, run: Run) -> None:
        plugins, inputs = plugin_files(), list(run.spec.files())
        for file in (*plugins, *inputs):
            if file.sha256 not in self._shared:
                self._cluster.share(file.sha256, file.data)
                self._shared.add(file.sha256)
        task = Task(
            run.spec.config,
            plugins=[(file.name, file.sha256) for file in plugins],
            inputs=[file.sha256 for file in inputs],
            version=code_version(run.spec.problem, run.spec.method),
            retried=run.retried,
            attempt=run.attempt_to_judge,
        )
        needs = self._needs(run)
        self._running[self._cluster.send(pickle.dumps(task), task.files, needs)] = (run, needs)

    def _needs(self, run: Run) -> Needs:
        nodes, needs = self._nodes, run.needs(self._nodes.live)
        # Ray queues like tasks behind its requests to a silent node, for minutes. Naming the last
        # to leave makes the tasks after a departure unlike those before it.
        return needs._replace(avoided=(*needs.avoided, *nodes.unreachable, *nodes.last_departed))

    def _collect(self, ending: Ending) -> Record | None:
        """The run's record, unless it is to be tried again."""
        run, needs = self._running.pop(ending.task)
        nodes = self._nodes
        if isinstance(ending, Loss) and _never_began(ending):  # the run had no part in that
            nodes.failure = ending.cause
            run.pause()
            self._queue_again(run)
            return None
        nodes.note_activity()
        if isinstance(ending, Refusal):
            self._avoid(run, ending.node, _explain_refusal(run.spec, ending))
            return None
        ended = self._ended_try(run, needs, ending)
        if ended.record and (reason := other_code(ended.record)):
            self._avoid(run, str(ending.node), reason)
            return None
        crashed = not ended.has_result and ended.failure is not FailureKind.OUT_OF_MEMORY
        node_lost = crashed and nodes.has_left(ending.node)
        if crashed and not node_lost and ending.node != nodes.own_id:
            self._crashes.append(_Crash(time.monotonic(), str(ending.node), run, ended))
            return None
        return self._settle(run, ended, node_lost=node_lost)

    def _avoid(self, run: Run, node_id: str, reason: str) -> None:
        """A node that fails at once is always free, and would otherwise fail most of the sweep."""
        self._announce(reason)
        run.refusals[node_id] = reason
        self._waiting.append(run)

    def _ended_try(self, run: Run, needs: Needs, ending: Answer | Loss) -> EndedTry:
        node = self._nodes.known.get(ending.node or "")
        if isinstance(ending, Answer):
            record, failure = self._read(run, ending)
            return EndedTry(node, needs.cores, failure, record)
        return EndedTry(
            node,
            needs.cores,
            ending.kind,
            cause=ending.cause,
            checkpoint=read_checkpoint(ending.checkpoint),
            size_in_shortage=ending.size_in_shortage,
        )

    def _read(self, run: Run, answer: Answer) -> Result:
        try:
            result: Result = pickle.loads(answer.value)
        except Exception as error:  # the worker has other code
            failure = Failure(FailureKind.CRASH, f"Its record cannot be read ({one_line(error)}).")
            return Result(failed_record(run.spec, failure), failure.kind)
        # The driver's ids hold, even if the worker has other code.
        record = replace(result.record, run_id=run.spec.run_id, instance_id=run.spec.instance_id)
        if note := other_libraries(record):
            self._notify(note)
        return Result(record, result.failure)

    def _settle(self, run: Run, ended: EndedTry, *, node_lost: bool) -> Record | None:
        if ended.short_of_memory and not (ended.has_result or run.ended):
            self._notify(
                "A node ran short of memory. The runs that it lost restart, "
                "with fewer other runs at the same time."
            )
        if record := run.settle(ended, self._nodes.live, node_lost=node_lost):
            return record
        if run.given_up:
            self._given_up.append(run)
        else:
            self._queue_again(run)
        return None

    def _queue_again(self, run: Run) -> None:
        if run.not_before > time.monotonic():
            self._paused.append(run)
        else:
            self._waiting.insert(0, run)  # last in line, when a failing node may have gone


def _never_began(loss: Loss) -> bool:
    return loss.node is None and loss.kind is not FailureKind.OUT_OF_MEMORY


def _explain_refusal(spec: RunSpec, refusal: Refusal) -> str:
    return (
        f"The worker on {refusal.host} cannot run {spec.method} on {spec.problem} "
        f"({refusal.cause}). Install the same packages there as on this machine.\n"
        f"{refusal.traceback}"
    )
