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
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.events import Checkpointed, Emit, Notice, Running, UnderWay
from coverlab.runner.execution.checkpoint import read_checkpoint
from coverlab.runner.execution.cluster import current_connection
from coverlab.runner.execution.demand import Needs
from coverlab.runner.execution.interrupted import claimed_record
from coverlab.runner.execution.memory import in_units
from coverlab.runner.execution.nodes import Nodes, other_code, other_libraries
from coverlab.runner.execution.ray_calls import Ending, one_line
from coverlab.runner.execution.retries import MOST_LOSSES, Run
from coverlab.runner.execution.run import Attempt
from coverlab.runner.execution.watch import Running as Watched
from coverlab.runner.execution.watch import Watch

_LOOK_SECONDS = 2.0
_WAIT_SECONDS = 0.5
_LAST_REPORT_SECONDS = 2.5
_CORES_PER_SPARE_RUN = 8
# An autoscaler sees this many of the waiting runs, and the next ones as its nodes arrive.
_MOST_DEMAND = 1000

# Gives the next run, or None if it has none until another one ends.
More = Callable[[], RunSpec | None]


class _Crash(NamedTuple):
    """It may have been the first sign that its node is going down."""

    seen_at: float
    run: Run
    needs: Needs
    ending: Ending


class _Audience:  # FORWARD: until Watch takes `emit`, and uses events.Running
    def __init__(self, emit: Emit) -> None:
        self._emit = emit

    def running(self, runs: Sequence[Watched]) -> None:
        self._emit(UnderWay([Running(*run) for run in runs]))

    def found(self, run: Watched, attempt: Attempt) -> None:
        try:
            record = claimed_record(run.spec, attempt, run.progress.host)
        except Exception:  # whatever a method reports, the sweep goes on
            return
        self._emit(Checkpointed(Running(*run), record))


class Scheduler:
    """Works within `cluster.connected`. `wanted` is asked just before a run is sent.

    A cluster that was `joined` may have an autoscaler, even if Ray knows of none.
    """

    def __init__(
        self,
        most_at_once: int | None,
        wanted: Callable[[RunSpec], bool],
        emit: Emit,
        *,
        joined: bool,
    ) -> None:
        self._most_at_once, self._wanted, self._emit = most_at_once, wanted, emit
        self._ray = current_connection()
        self._nodes = Nodes(self._ray, self._notify)
        self._watch = Watch(self._ray, _Audience(emit))
        self._shows_demand = joined or self._nodes.autoscaled
        self._more: More | None = None
        self._shared: set[str] = set()
        self._waiting: list[Run] = []
        self._running: dict[str, tuple[Run, Needs]] = {}
        # Runs that wait a while for memory to become free.
        self._paused: list[Run] = []
        # Runs that no node can take. One that can may join before the others are done.
        self._set_aside: list[Run] = []
        self._crashes: list[_Crash] = []
        self._given_up: list[Run] = []

    def run(self, specs: Sequence[RunSpec], more: More | None = None) -> Iterator[Record | None]:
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
                obstacle = self._obstacle(run) or ""
                self._notify(obstacle.partition("\n")[0])
                yield run.best(run.ended or run.failed("error", obstacle))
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
        yield from self._finished(self._ray.latest())
        before = self._watch.read(self._solving())
        deadline, awaited = time.monotonic() + _LAST_REPORT_SECONDS, set(before)
        while awaited and time.monotonic() < deadline:
            reports = self._watch.read(self._solving())
            awaited = {
                task
                for task in awaited & reports.keys()
                if not (reports[task].age > before[task].age and reports[task].saved)
            }
            while ended := self._ray.wait(_WAIT_SECONDS / 5):
                yield from self._finished(ended)
                if any(task not in before for task, _ in ended):
                    break
        self._watch.fetch_all(self._solving())

    def _notify(self, text: str) -> None:
        self._emit(Notice(text))

    def _finished(self, ended: Sequence[tuple[str, Ending]]) -> Iterator[Record]:
        for task, ending in ended:
            if task in self._solving():
                run = self._running.pop(task)[0]
                record = self._record_of(run, ending)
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
                self._nodes.active()
            if self._running:
                ended = self._ray.wait(_WAIT_SECONDS)
                yield from filter(None, (self._collect(*each) for each in ended))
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
            self._ray.demand(self._demand())
        if self._nodes.idle() and (self._running or self._paused):
            if any(self._ray.unfinished().values()):  # one that is only being evaluated
                self._nodes.active()
            else:
                self._nodes.explain_idleness([needs for _, needs in self._running.values()])

    def _recall(self) -> Iterator[Record | None]:
        """Takes back the runs of lost nodes, and the waiting ones that were sent for other nodes.

        Ray would wait on and on for a node that fell silent, even after giving it up.
        """
        moved = {task for task, (run, needs) in self._running.items() if needs != self._needs(run)}
        unfinished = self._ray.unfinished()
        waiting = {task for task in moved if task in unfinished and unfinished[task] is None}
        self._ray.withdraw(waiting)
        self._waiting += [self._running.pop(task)[0] for task in waiting]
        for task, node in unfinished.items():
            if self._nodes.has_left(node):
                yield self._collect(task, self._ray.cancel(task))

    def _settle_crashes(self) -> Iterator[Record | None]:
        seen_by = time.monotonic() - _LOOK_SECONDS
        if due := [crash for crash in self._crashes if crash.seen_at <= seen_by]:
            gone = self._ray.going({str(crash.ending.node) for crash in due})
            self._crashes = self._crashes[len(due) :]
            for _, run, needs, ending in due:
                answer = self._record_of(run, ending)
                yield self._settle(run, needs, ending, answer, node_lost=ending.node in gone)

    def _reconsider(self) -> None:
        for task, (run, _) in list(self._running.items()):
            if self._obstacle(run):  # it was sent when there were other nodes, or none
                run.keep(read_checkpoint(self._ray.cancel(task).checkpoint))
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
                self._notify(obstacle.splitlines()[0])
                self._set_aside.append(run)
            else:
                self._send(run)

    def _send(self, run: Run) -> None:
        plugins, inputs = plugin_files(), list(run.spec.files())
        for file in (*plugins, *inputs):
            if file.sha256 not in self._shared:
                self._ray.share(file.sha256, file.data)
                self._shared.add(file.sha256)
        labels = ([(file.name, file.sha256) for file in files] for files in (plugins, inputs))
        hashes, needs = [file.sha256 for file in (*plugins, *inputs)], self._needs(run)
        task = self._ray.send([run.spec.config, *labels], hashes, run.named_arguments(), needs)
        self._running[task] = (run, needs)

    def _needs(self, run: Run) -> Needs:
        nodes, needs = self._nodes, run.needs(self._nodes.live)
        # Ray queues like tasks behind its requests to a silent node, for minutes. Naming the last
        # to leave makes the tasks after a departure unlike those before it.
        return needs._replace(avoided=(*needs.avoided, *nodes.unreachable, *nodes.last_departed))

    def _collect(self, task: str, ending: Ending) -> Record | None:
        """The run's record, unless it is to be tried again."""
        run, needs = self._running.pop(task)
        answer, nodes = self._record_of(run, ending), self._nodes
        if ending.node is None and not ending.out_of_memory:  # the run had no part in that
            nodes.failure = ending.content
            run.pause()
            self._queue_again(run)
            return None
        nodes.active()
        if refusal := other_code(answer) if answer else _refusal(run.spec, ending):
            # A node that fails at once is always free, and would otherwise fail most of the sweep.
            self._notify(refusal.partition("\n")[0])
            run.refusals[str(ending.node)] = refusal
            self._waiting.append(run)
            return None
        crashed = not ending.out_of_memory and (answer is None or answer.status == "crashed")
        lost = crashed and nodes.has_left(ending.node)
        if crashed and not lost and ending.node != nodes.own_id:
            self._crashes.append(_Crash(time.monotonic(), run, needs, ending))
            return None
        return self._settle(run, needs, ending, answer, node_lost=lost)

    def _settle(
        self, run: Run, needs: Needs, ending: Ending, answer: Record | None, *, node_lost: bool
    ) -> Record | None:
        if run.ended is None:
            last = self._conclusion(run, needs, ending, answer, node_lost=node_lost)
        elif node_lost and ending.size_in_shortage is None:
            run.losses += 1
            last = None
        elif answer:  # from the evaluator alone
            run.keep(answer)
            return answer if answer.status == "invalid" else run.best(run.ended)
        else:
            last = run.ended
        if last is None and run.losses >= MOST_LOSSES:
            if run.ended:
                return run.best(run.ended)
            self._given_up.append(run)
        elif last is None or run.must_check(last):
            self._queue_again(run)
        else:
            return run.best(last)
        return None

    def _record_of(self, run: Run, ending: Ending) -> Record | None:
        if ending.kind != "record":
            return None
        try:
            answer = pickle.loads(ending.content)
        except Exception as error:  # the worker has other code
            return run.failed("crashed", f"Its record cannot be read ({one_line(error)}).")
        # The driver's ids hold, even if the worker has other code.
        record: Record = replace(answer, run_id=run.spec.run_id, instance_id=run.spec.instance_id)
        if note := other_libraries(record):
            self._notify(note)
        return record

    def _conclusion(
        self, run: Run, needs: Needs, ending: Ending, answer: Record | None, *, node_lost: bool
    ) -> Record | None:
        """How the run ends, or None if it gets another try."""
        if answer and answer.status != "crashed":
            return answer
        found, nodes = answer or read_checkpoint(ending.checkpoint), self._nodes
        run.keep(found)
        node, size = nodes.known.get(ending.node or ""), ending.size_in_shortage
        if ending.out_of_memory or size is not None:
            self._notify(
                "A node ran short of memory. The runs that it lost restart, "
                "with fewer other runs at the same time."
            )
        if node_lost:
            return run.lost(needs.cores, node, nodes.live, size)
        if ending.out_of_memory or size is not None:
            peak = max(size or 0, (found and found.peak_memory) or 0)
            return run.killed(needs.cores, node, nodes.live, peak)
        if ending.kind == "worker_lost" and node:  # perhaps to the kernel's out-of-memory killer
            run.widen(needs.cores, node)
        return run.crashed(
            answer or run.failed("crashed", f"Its worker was lost ({ending.content}).")
        )

    def _queue_again(self, run: Run) -> None:
        if run.not_before > time.monotonic():
            self._paused.append(run)
        else:
            self._waiting.insert(0, run)  # last in line, when a failing node may have gone


def _refusal(spec: RunSpec, ending: Ending) -> str | None:
    if ending.kind != "refused":
        return None
    host, cause, traceback = (ending.content[name] for name in ("host", "cause", "traceback"))
    return (
        f"The worker on {host} cannot run {spec.method} on {spec.problem} ({cause}). "
        f"Install the same packages there as on this machine.\n{traceback}"
    )
