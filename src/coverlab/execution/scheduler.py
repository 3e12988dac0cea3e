"""Feeds runs to Ray, a few more than it has cores, and turns every ending into a record."""

import random
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from coverlab.execution.memory import in_units
from coverlab.execution.nodes import Nodes, other_code
from coverlab.execution.run import Attempt, unjudged_record
from coverlab.execution.task import node_of, portable_task
from coverlab.problems.plugins import plugin_files
from coverlab.record import Record, Status
from coverlab.sweep.spec import RunSpec

TRIES = 3
_LOOK_SECONDS = 2.0


class Scheduler:
    """Needs a connected Ray. `wanted` is asked just before a run is sent."""

    def __init__(
        self,
        most_at_once: int | None,
        notify: Callable[[str], None],
        wanted: Callable[[RunSpec], bool],
    ) -> None:
        import ray

        self._ray, self._nodes = ray, Nodes(notify)
        # Ray's own retries would hide a crash, and repeat a memory kill for ever.
        self._task = ray.remote(num_cpus=1, max_retries=0)(portable_task())
        self._most_at_once, self._notify, self._wanted = most_at_once, notify, wanted
        self._contents: dict[str, Any] = {}
        self._waiting: list[RunSpec] = []
        self._running: dict[Any, RunSpec] = {}
        # Runs that no node can take. One that can may join before the others are done.
        self._set_aside: list[RunSpec] = []
        self._tries: Counter[str] = Counter()
        # For each run, the nodes that could not start it, and why.
        self._refusals: defaultdict[str, dict[str, str]] = defaultdict(dict)

    def run(self, specs: Sequence[RunSpec]) -> Iterator[Record]:
        # Shuffled, so that a machine that drifts favours no method.
        self._waiting = random.Random().sample(specs, len(specs))
        try:
            yield from self._drain()
        except (self._ray.exceptions.RayError, OSError):
            self._nodes.look()  # has plain words, if the cause is a lost cluster
            raise
        for spec in self._set_aside:
            obstacle = self._obstacle(spec) or ""
            self._notify(obstacle.partition("\n")[0])
            yield _failed(spec, "error", obstacle)

    def _drain(self) -> Iterator[Record]:
        next_look, departures = 0.0, 0
        while self._waiting or self._running:
            if time.monotonic() >= next_look:
                self._nodes.look()
                if self._nodes.departures > departures:
                    departures = self._nodes.departures
                    yield from self._recall()
                self._reconsider()
                next_look = time.monotonic() + _LOOK_SECONDS
            self._fill()
            ready, _ = self._ray.wait(list(self._running), num_returns=1, timeout=0.5)
            for reference in ready:
                if record := self._collect(reference):
                    yield record
            if self._set_aside and not (self._waiting or self._running):
                self._nodes.look()
                self._reconsider()

    def _recall(self) -> Iterator[Record]:
        """Takes back each run that is not under way on a live node.

        Ray would wait on and on for a node that fell silent, even after giving it up.
        """
        sent = list(self._running)
        for reference in self._ray.wait(sent, num_returns=len(sent), timeout=0)[1] if sent else ():
            node = node_of(reference)
            if node and node in self._nodes:
                continue
            self._ray.cancel(reference, force=True)
            spec = self._running.pop(reference)
            if node is None:
                self._waiting.append(spec)
            elif record := self._retry(spec, _failed(spec, "crashed", "Its node was lost.")):
                yield record

    def _reconsider(self) -> None:
        for reference, spec in list(self._running.items()):
            if self._obstacle(spec):  # it was sent when there were other nodes, or none
                self._ray.cancel(reference, force=True)
                self._set_aside.append(self._running.pop(reference))
        aside, self._set_aside = self._set_aside, []
        for spec in aside:
            (self._set_aside if self._obstacle(spec) else self._waiting).append(spec)

    def _obstacle(self, spec: RunSpec) -> str | None:
        """Why no node can take the run. Ray would leave it pending in silence."""
        if not self._nodes.cores:
            return None
        refusals = self._refusals.get(spec.run_id, {})
        largest = self._nodes.largest_memory(avoided=refusals)
        if largest is None:
            return list(refusals.values())[-1]
        if (spec.limits.memory or 0) > largest:
            return (
                f"No node can give limits.memory={in_units(spec.limits.memory or 0)}: the largest "
                f"offers {in_units(largest)}. Lower the limit, or add a larger node."
            )
        return None

    def _fill(self) -> None:
        # The surplus keeps workers fed while the driver writes, and tells an autoscaler to grow.
        most = self._most_at_once or 2 * self._nodes.cores + 2
        while self._waiting and len(self._running) < most:
            spec = self._waiting.pop()
            if not self._wanted(spec):
                continue
            if obstacle := self._obstacle(spec):
                self._notify(obstacle.splitlines()[0])
                self._set_aside.append(spec)
            else:
                self._running[self._send(spec)] = spec

    def _send(self, spec: RunSpec) -> Any:
        plugins, inputs = plugin_files(), list(spec.files())
        for file in (*plugins, *inputs):
            if file.sha256 not in self._contents:  # Ray then copies it to each node once
                self._contents[file.sha256] = self._ray.put(file.data)
        options: dict[str, Any] = {"memory": spec.limits.memory} if spec.limits.memory else {}
        if refusals := self._refusals.get(spec.run_id):
            options["label_selector"] = {"ray.io/node-id": f"!in({','.join(sorted(refusals))})"}
        return (self._task.options(**options) if options else self._task).remote(
            spec.config,
            [(file.name, file.sha256) for file in plugins],
            [(file.name, file.sha256) for file in inputs],
            *(self._contents[file.sha256] for file in (*plugins, *inputs)),
        )

    def _collect(self, reference: Any) -> Record | None:
        spec, errors = self._running.pop(reference), self._ray.exceptions
        try:
            answer = self._ray.get(reference)
        except errors.OutOfMemoryError:
            return _failed(spec, "memory_limit", "Ray ended it: its node ran out of memory.")
        except errors.RayError as error:
            self._nodes.look()  # a lost head is not the run's fault
            cause = f"{type(error).__name__}: {str(error).strip()}".splitlines()[0]
            answer = _failed(spec, "crashed", f"Its worker or node was lost ({cause[:300]}).")
        if isinstance(answer, dict):
            self._send_elsewhere(spec, answer)
            return None
        # The driver's ids hold, even if the worker has other code.
        record: Record = replace(answer, run_id=spec.run_id, instance_id=spec.instance_id)
        if note := other_code(record):
            self._notify(note)
        return self._retry(spec, record) if record.status == "crashed" else record

    def _retry(self, spec: RunSpec, crash: Record) -> Record | None:
        """Returns the record only when the tries are used up."""
        self._tries[spec.run_id] += 1
        if self._tries[spec.run_id] >= TRIES:
            return replace(crash, error=f"{crash.error} It was tried {TRIES} times.")
        self._waiting.insert(0, spec)  # last in line, when a failing node may have gone
        return None

    def _send_elsewhere(self, spec: RunSpec, refusal: Mapping[str, str]) -> None:
        """A node that fails at once is always free, and would otherwise fail most of the sweep."""
        reason = (
            f"The worker on {refusal['host']} cannot run {spec.method} on {spec.problem} "
            f"({refusal['cause']}). Install there what this driver has."
        )
        self._notify(reason)
        self._refusals[spec.run_id][refusal["node"]] = f"{reason}\n{refusal['traceback']}"
        self._waiting.append(spec)


def _failed(spec: RunSpec, status: Status, reason: str) -> Record:
    return unjudged_record(spec, Attempt(failure=(status, reason)))
