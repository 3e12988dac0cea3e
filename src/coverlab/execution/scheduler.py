"""Feeds runs to Ray, a few more than it has cores, and turns every ending into a record."""

import os
import random
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from coverlab.errors import ClusterError
from coverlab.execution.environment import describe_environment
from coverlab.execution.memory import in_units
from coverlab.execution.run import Attempt, unjudged_record
from coverlab.execution.task import run_task
from coverlab.problems.plugins import plugin_files
from coverlab.record import Record, Status
from coverlab.sweep.spec import RunSpec

TRIES = 3
_LOOK_SECONDS = 2.0
_VERSIONS = ("coverlab", "scip", "fingerprint")


class Scheduler:
    """Needs a connected Ray. `wanted` is asked just before a run is sent."""

    def __init__(
        self,
        most_at_once: int | None,
        notify: Callable[[str], None],
        wanted: Callable[[RunSpec], bool],
    ) -> None:
        import ray

        self._ray = ray
        # Ray's own retries would hide a crash, and repeat a memory kill for ever.
        self._task = ray.remote(num_cpus=1, max_retries=0)(run_task)
        self._most_at_once, self._notify, self._wanted = most_at_once, notify, wanted
        self._plugins = ray.put(plugin_files())
        self._files: dict[str, Any] = {}
        self._waiting: list[RunSpec] = []
        self._running: dict[Any, RunSpec] = {}
        self._tries: Counter[str] = Counter()
        self._cores, self._largest_memory = 0, 0.0
        self._cores_seen = time.monotonic()

    def run(self, specs: Sequence[RunSpec]) -> Iterator[Record]:
        # Shuffled, so that a machine that drifts favours no method.
        self._waiting = random.Random().sample(specs, len(specs))
        next_look = 0.0
        while self._waiting or self._running:
            if time.monotonic() >= next_look:
                self._look_at_cluster()
                next_look = time.monotonic() + _LOOK_SECONDS
            yield from self._fill()
            ready, _ = self._ray.wait(list(self._running), num_returns=1, timeout=0.5)
            for reference in ready:
                if record := self._collect(reference):
                    yield record

    def _look_at_cluster(self) -> None:
        nodes = [
            n["Resources"] for n in self._ray.nodes() if n["Alive"] and n["Resources"].get("CPU")
        ]
        self._cores = int(sum(node["CPU"] for node in nodes))
        self._largest_memory = max((node.get("memory", 0) for node in nodes), default=0)
        patience = float(os.environ.get("COVERLAB_WAIT_FOR_NODES", 600))
        if self._cores:
            self._cores_seen = time.monotonic()
        elif time.monotonic() - self._cores_seen > patience:
            raise ClusterError(
                f"The cluster has had no node with a CPU for {patience:g} s. "
                "Add one, then run the same command again."
            )
        else:
            self._notify(f"The cluster has no node with a CPU. Waiting up to {patience:g} s.")
        for reference, spec in list(self._running.items()):
            if not self._fits(spec):  # the node that could take it has left
                self._ray.cancel(reference, force=True)
                self._waiting.append(self._running.pop(reference))

    def _fits(self, spec: RunSpec) -> bool:
        return not self._cores or (spec.limits.memory or 0) <= self._largest_memory

    def _fill(self) -> Iterator[Record]:
        # The surplus keeps workers fed while the driver writes, and tells an autoscaler to grow.
        while self._waiting and len(self._running) < (self._most_at_once or 2 * self._cores + 2):
            spec = self._waiting.pop()
            if not self._wanted(spec):
                continue
            if self._fits(spec):
                self._running[self._send(spec)] = spec
                continue
            reason = (
                f"No node can give limits.memory={in_units(spec.limits.memory or 0)}: the largest "
                f"offers {in_units(self._largest_memory)}. Lower the limit, or add a larger node."
            )
            self._notify(reason)
            yield _failed(spec, "error", reason)

    def _send(self, spec: RunSpec) -> Any:
        for file in spec.files():
            if file.sha256 not in self._files:
                self._files[file.sha256] = self._ray.put(file)
        files = [self._files[file.sha256] for file in spec.files()]
        task = self._task.options(memory=spec.limits.memory) if spec.limits.memory else self._task
        return task.remote(spec.config, self._plugins, *files)

    def _collect(self, reference: Any) -> Record | None:
        spec, errors = self._running.pop(reference), self._ray.exceptions
        try:
            # The driver's ids hold, even if the worker has other code.
            record = replace(
                self._ray.get(reference), run_id=spec.run_id, instance_id=spec.instance_id
            )
            self._compare_versions(spec, record)
        except errors.OutOfMemoryError:
            record = _failed(spec, "memory_limit", "Ray ended it: its node ran out of memory.")
        except errors.RayTaskError as error:
            reason = f"The worker could not run it: {error.cause!r}"[:500].splitlines()[0]
            record = _failed(spec, "error", f"{reason}\n{error.traceback_str}")
        except errors.RayError as error:
            cause = f"{type(error).__name__}: {str(error).strip()}".splitlines()[0]
            record = _failed(spec, "crashed", f"Its worker or node was lost ({cause[:300]}).")
        if record.status != "crashed":
            return record
        self._tries[spec.run_id] += 1
        if self._tries[spec.run_id] >= TRIES:
            return replace(record, error=f"{record.error} It was tried {TRIES} times.")
        self._waiting.insert(0, spec)  # last in line, when a failing node may have gone
        return None

    def _compare_versions(self, spec: RunSpec, record: Record) -> None:
        ours, theirs = describe_environment(spec.problem, spec.method), record.environment
        other = [
            f"{k} {theirs.get(k)}, not {ours[k]}" for k in _VERSIONS if theirs.get(k) != ours[k]
        ]
        if other:
            self._notify(
                f"The worker on {theirs.get('host')} has other code than this driver "
                f"({'; '.join(other)}). Each record names the code that made it."
            )


def _failed(spec: RunSpec, status: Status, reason: str) -> Record:
    return unjudged_record(spec, Attempt(failure=(status, reason)))
