"""Feeds runs to Ray, a few more than it has cores, and turns every ending into a record."""

import pickle
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from coverlab.execution.checkpoint import read_checkpoint
from coverlab.execution.cluster import current_connection
from coverlab.execution.memory import in_units
from coverlab.execution.nodes import Nodes, other_code, other_libraries
from coverlab.execution.ray_calls import Ending, Needs, one_line
from coverlab.execution.retries import Run
from coverlab.execution.supervisor import KILLED_BY_KERNEL
from coverlab.execution.watch import Audience, Watch
from coverlab.problems.plugins import plugin_files
from coverlab.record import Record
from coverlab.sweep.spec import RunSpec

_LOOK_SECONDS = 2.0
_WAIT_SECONDS = 0.5
_LAST_REPORT_SECONDS = 2.5
_CORES_PER_SPARE_RUN = 8

# Gives the next run, or None if it has none until another one ends.
More = Callable[[], RunSpec | None]


class Scheduler:
    """Works within `cluster.connected`. `wanted` is asked just before a run is sent."""

    def __init__(
        self,
        most_at_once: int | None,
        notify: Callable[[str], None],
        wanted: Callable[[RunSpec], bool],
        audience: Audience,
    ) -> None:
        self._ray = current_connection()
        self._nodes = Nodes(self._ray, notify)
        self._watch = Watch(self._ray, audience)
        self._most_at_once, self._notify, self._wanted = most_at_once, notify, wanted
        self._more: More | None = None
        self._shared: set[str] = set()
        self._waiting: list[Run] = []
        self._running: dict[str, tuple[Run, Needs]] = {}
        # Runs that wait a while for memory to become free.
        self._paused: list[Run] = []
        # Runs that no node can take. One that can may join before the others are done.
        self._set_aside: list[Run] = []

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

    def last_look(self) -> Iterator[Record]:
        """After an interrupt: hands what each run has found to the audience, and starts no other.

        It waits a moment for a newer report of each, and yields the runs that end meanwhile.
        """
        yield from self._finished(self._ray("latest"))
        before = self._watch.read(self._solving())
        deadline, awaited = time.monotonic() + _LAST_REPORT_SECONDS, set(before)
        while awaited and time.monotonic() < deadline:
            reports = self._watch.read(self._solving())
            awaited = {
                task
                for task in awaited & reports.keys()
                if not (reports[task].age > before[task].age and reports[task].saved)
            }
            while ended := self._ray("wait", _WAIT_SECONDS / 5):
                yield from self._finished(ended)
                if any(task not in before for task, _ in ended):
                    break
        self._watch.fetch_all(self._solving())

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
        return bool(self._waiting or self._running or self._paused or self._fed())

    def _fed(self) -> bool:
        """A feed chooses by the results so far, so few of its runs wait in Ray's queue."""
        cores = self._nodes.cores
        most = self._most_at_once or cores + 1 + cores // _CORES_PER_SPARE_RUN
        has_room = len(self._running) + len(self._paused) + len(self._set_aside) < most
        if self._more and has_room and (spec := self._more()):
            self._waiting.append(Run(spec))
        return bool(self._waiting)

    def _drain(self) -> Iterator[Record | None]:
        next_look, departures = 0.0, 0
        while self._busy():
            if time.monotonic() >= next_look:
                self._nodes.look()
                if self._nodes.departures > departures:
                    departures = self._nodes.departures
                    yield from self._recall()
                self._reconsider()
                next_look = time.monotonic() + _LOOK_SECONDS
            self._fill()
            if self._watch.due():
                self._watch.look(self._solving())
            if not self._running:
                time.sleep(_WAIT_SECONDS if self._paused else 0)
            else:
                ended = self._ray("wait", _WAIT_SECONDS)
                yield from filter(None, (self._collect(*each) for each in ended))
                yield None
            if self._set_aside and not self._busy():
                self._nodes.look()
                self._reconsider()

    def _recall(self) -> Iterator[Record | None]:
        """Takes back each run that is not under way on a live node.

        Ray would wait on and on for a node that fell silent, even after giving it up.
        """
        for task, node in self._ray("unfinished").items():
            if node in self._nodes.live:
                continue
            ending = self._ray("cancel", task)
            if node is None:
                self._waiting.append(self._running.pop(task)[0])
            elif record := self._collect(task, ending):
                yield record
                yield None

    def _reconsider(self) -> None:
        for task, (run, _) in list(self._running.items()):
            if self._obstacle(run):  # it was sent when there were other nodes, or none
                run.keep(read_checkpoint(self._ray("cancel", task).checkpoint))
                self._set_aside.append(self._running.pop(task)[0])
        aside, self._set_aside = self._set_aside, []
        for run in aside:
            (self._set_aside if self._obstacle(run) else self._waiting).append(run)
        paused, self._paused = self._paused, []
        for run in paused:
            self._queue_again(run)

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
        # The surplus keeps workers fed while the driver writes, and tells an autoscaler to grow.
        most = self._most_at_once or 2 * self._nodes.cores + 2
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
                self._ray("share", file.sha256, file.data)
                self._shared.add(file.sha256)
        labels = ([(file.name, file.sha256) for file in files] for files in (plugins, inputs))
        hashes, needs = [file.sha256 for file in (*plugins, *inputs)], run.needs(self._nodes.live)
        # Ray queues like tasks behind its requests to a silent node, for minutes. This makes
        # the tasks after a departure unlike those before it.
        needs = needs._replace(avoided=[*needs.avoided, *self._nodes.last_departed])
        task = self._ray("send", [run.spec.config, *labels], hashes, run.named_arguments(), needs)
        self._running[task] = (run, needs)

    def _collect(self, task: str, ending: Ending) -> Record | None:
        """The run's record, unless it has been queued again."""
        run, needs = self._running.pop(task)
        answer = self._record_of(run, ending)
        if refusal := other_code(answer) if answer else _refusal(run.spec, ending):
            # A node that fails at once is always free, and would otherwise fail most of the sweep.
            self._notify(refusal.partition("\n")[0])
            run.refusals[str(ending.node)] = refusal
            self._waiting.append(run)
            return None
        if run.ended is None:
            last = self._conclusion(run, needs, ending, answer)
        elif answer:  # from the evaluator alone
            run.keep(answer)
            return answer if answer.status == "invalid" else run.best(run.ended)
        else:
            last = run.ended
        if last is None or run.must_check(last):
            self._queue_again(run)
            return None
        return run.best(last)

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
        self, run: Run, needs: Needs, ending: Ending, answer: Record | None
    ) -> Record | None:
        """How the run ends, or None if it gets another try."""
        if answer and answer.status != "crashed":
            return answer
        found, nodes = answer or read_checkpoint(ending.checkpoint), self._nodes
        run.keep(found)
        if answer is None:
            nodes.look()
        node = nodes.live.get(ending.node or "")
        if ending.kind == "out_of_memory" or (answer and answer.error == KILLED_BY_KERNEL):
            self._notify(
                "A node ran short of memory. The runs that it lost restart, "
                "with fewer other runs at the same time."
            )
            return run.killed(needs.cores, node, nodes.live, (found and found.peak_memory) or 0)
        if ending.kind == "worker_lost" and node:  # perhaps to the kernel's out-of-memory killer
            run.widen(needs.cores)
        cause = f"worker or node was lost ({ending.content})" if ending.content else "node was lost"
        return run.crashed(answer or run.failed("crashed", f"Its {cause}."))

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
