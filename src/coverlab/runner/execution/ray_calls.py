"""What the scheduler asks of a connected Ray, in plain data that can cross a pipe."""

import contextlib
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from coverlab.core.errors import ClusterError
from coverlab.runner.execution import ray_internals
from coverlab.runner.execution.demand import Demand, Needs
from coverlab.runner.execution.pulse import Places, Pulse, silent

# Ray ends a driver without a word of ours once its head has been silent for 60 s.
_HEAD_PATIENCE = 30.0
_SMALL_FILE = 20_000
_OWN_NODE_ENDED = "the Ray node on this machine has ended"


class Node(NamedTuple):
    host: str
    cores: int
    memory: float
    ip: str = ""
    silent: bool = False


class Ending(NamedTuple):
    """How a task ended. `content` is a pickled record, the facts of a refusal, or a cause.

    `node` is None if it never began. `out_of_memory` means that Ray or the kernel killed it for
    that reason. `size_in_shortage` is its memory, if its node was nearly full when it last told.
    """

    kind: Literal["record", "refused", "worker_lost", "lost"]
    node: str | None
    content: Any = None
    out_of_memory: bool = False
    checkpoint: bytes | None = None
    size_in_shortage: int | None = None


def checkpoint_key(task: str) -> str:
    return f"{task}/checkpoint"


def progress_key(task: str) -> str:
    return f"{task}/progress"


def shortage_key(task: str) -> str:
    return f"{task}/shortage"


def cluster_lost(cause: str) -> ClusterError:
    return ClusterError(
        f"The cluster is lost: {cause}. Finished runs are stored. To resume, run the same command."
    )


def one_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {str(error).strip()}".splitlines()[0][:300].rstrip(".: ")


class RayCalls:
    """Tasks are known by their ids. Call the methods through `call`."""

    def __init__(self) -> None:
        import ray

        self._ray, self._head = ray, ray_internals.Head()
        self._own = ray.get_runtime_context().get_node_id()
        # Ray's own retries would hide a crash, and repeat a memory kill for ever.
        self._task = ray.remote(num_cpus=1, max_retries=0)(_portable_task())
        self._demand, self._pulse = Demand(), Pulse()
        self._files: dict[str, Any] = {}
        self._sent: dict[Any, str] = {}
        self._latest: list[tuple[str, Ending]] = []

    def call(self, name: str, *arguments: Any) -> Any:
        try:
            return getattr(self, name)(*arguments)
        except (self._ray.exceptions.RayError, OSError) as error:
            self._await_head()  # has plainer words, if the cause is the head
            raise cluster_lost(one_line(error)) from None

    def nodes(self) -> dict[str, Node]:
        """The live nodes that have CPUs."""
        able = {id_: info for id_, info in self._alive().items() if _node(info).cores}
        self._pulse.places = _places({id_: able[id_] for id_ in able.keys() - {self._own}})
        quiet = self._pulse.silent
        return {id_: _node(info)._replace(silent=id_ in quiet) for id_, info in able.items()}

    def own_node(self) -> tuple[str, Node]:
        return self._own, _node(self._alive()[self._own])

    def autoscaled(self) -> bool:
        return any(node.group for node in self._head.staying_nodes(_HEAD_PATIENCE).values())

    def unreserved(self) -> dict[str, tuple[float, float]]:
        """The CPUs and the memory that each node has left."""
        states = self._head.staying_nodes(_HEAD_PATIENCE)
        return {id_: (state.cores, state.memory) for id_, state in states.items()}

    def has_other_jobs(self) -> bool:
        return self._head.count_jobs(_HEAD_PATIENCE) > 1

    def going(self, nodes: set[str]) -> set[str]:
        """Those that have left, have begun to shut down, or are silent at this moment."""
        alive, staying = self._alive(), self._head.staying_nodes(_HEAD_PATIENCE)
        listed = {id_: alive[id_] for id_ in nodes if id_ in alive and id_ in staying}
        return (nodes - listed.keys()) | silent(_places(listed))

    def demand(self, runs: Sequence[Needs]) -> None:
        self._demand.show(runs)

    def share(self, sha256: str, data: bytes) -> None:
        """Ray copies a large file to each node once. A small one is quicker to send each time."""
        self._files[sha256] = self._ray.put(data) if len(data) > _SMALL_FILE else data

    def send(
        self, arguments: Sequence[Any], files: Sequence[str], named: Mapping[str, Any], needs: Needs
    ) -> str:
        """Starts `run_task(*arguments, *contents of files, **named)`."""
        options = needs.options()
        task = self._task.options(**options) if options else self._task
        reference = task.remote(*arguments, *(self._files[sha256] for sha256 in files), **named)
        self._sent[reference] = ray_internals.task_id(reference)
        return self._sent[reference]

    def wait(self, timeout: float) -> list[tuple[str, Ending]]:
        """All tasks that have answered, or else one that has failed, if any ends in time."""
        sent, errors = list(self._sent), self._ray.exceptions
        if not (sent and self._ray.wait(sent, num_returns=1, timeout=timeout)[0]):
            return []
        answers, failures = [], []
        for reference in self._ray.wait(sent, num_returns=len(sent), timeout=0)[0]:
            try:
                ending = Ending(*self._ray.get(reference))
                answers.append((self._sent.pop(reference), ending))
            except errors.RayError as error:
                failures.append((reference, error))
        if answers:  # first, since asking about a failure may find the cluster lost
            self._latest = answers
            return answers
        return [self._failure(*failure) for failure in failures[:1]]

    def latest(self) -> list[tuple[str, Ending]]:
        """The last answers, again. An interrupt may have kept them from the caller."""
        return self._latest

    def unfinished(self) -> dict[str, str | None]:
        """Each task that has not ended, and its node if it has begun."""
        # In this order, since a task erases its node as it ends.
        sent, nodes = list(self._sent), self._head.read_many([*self._sent.values()], _HEAD_PATIENCE)
        waiting = self._ray.wait(sent, num_returns=len(sent), timeout=0)[1] if sent else ()
        tasks = map(self._sent.__getitem__, waiting)
        return {task: nodes.get(task, b"").decode() or None for task in tasks}

    def progress(self, tasks: Sequence[str]) -> dict[str, bytes | None]:
        """Each of the tasks that is under way, with its latest report if it has made one."""
        found = self._glance([*tasks, *map(progress_key, tasks)])
        return {task: found.get(progress_key(task)) for task in tasks if task in found}

    def checkpoint(self, task: str) -> bytes | None:
        return self._glance([checkpoint_key(task)]).get(checkpoint_key(task))

    def cancel(self, task: str) -> Ending:
        reference = next(reference for reference, id_ in self._sent.items() if id_ == task)
        self._ray.cancel(reference, force=True)
        del self._sent[reference]
        return self._remains(task)

    def withdraw(self, tasks: Collection[str]) -> None:
        """Cancels tasks that have not begun. The last go first, before a worker can take them."""
        for reference, task in reversed(list(self._sent.items())):
            if task in tasks:
                self._ray.cancel(reference, force=True)
                del self._sent[reference]
        for task in self._glance(list(tasks)):  # those that began after all
            self._erase(task)

    def close(self) -> None:
        """Leaves no task and no checkpoint on a cluster that lives on."""
        self._pulse.close()
        with contextlib.suppress(self._ray.exceptions.RayError, OSError):
            self._demand.show([])
            for reference in self._sent:
                self._ray.cancel(reference, force=True)
            for task in self._sent.values():
                self._erase(task)

    def _alive(self) -> dict[str, Any]:
        self._await_head()
        alive = {node["NodeID"]: node for node in self._ray.nodes() if node["Alive"]}
        if self._own not in alive:
            raise cluster_lost(_OWN_NODE_ENDED)
        return alive

    def _failure(self, reference: Any, error: Exception) -> tuple[str, Ending]:
        task, errors = self._sent.pop(reference), self._ray.exceptions
        if isinstance(error, errors.OutOfMemoryError):
            return task, self._remains(task)._replace(out_of_memory=True)
        ending = self._remains(task)._replace(content=one_line(error))
        crashed = isinstance(error, errors.WorkerCrashedError)
        return task, ending._replace(kind="worker_lost") if crashed else ending

    def _glance(self, keys: Sequence[str]) -> dict[str, bytes]:
        """A slow head is no reason to end the sweep: `nodes` decides when it is lost."""
        try:
            return self._head.read_many(keys, ray_internals.ANSWER_SECONDS)
        except self._ray.exceptions.RayError:
            return {}

    def _remains(self, task: str) -> Ending:
        """What a task that could not answer left with the head."""
        self._await_head()  # a lost head is not the run's fault
        keys = [task, checkpoint_key(task), shortage_key(task)]
        node, checkpoint, size = map(self._head.read_many(keys, _HEAD_PATIENCE).get, keys)
        if node:
            self._erase(task)
        ending = Ending("lost", node.decode() if node else None, checkpoint=checkpoint)
        return ending._replace(size_in_shortage=int(size)) if size else ending

    def _erase(self, task: str) -> None:
        for key in (task, checkpoint_key(task), progress_key(task), shortage_key(task)):
            self._head.erase(key)

    def _await_head(self) -> None:
        since = time.monotonic()
        while True:
            try:
                return self._head.ping()
            except self._ray.exceptions.RayError:
                if self._own not in ray_internals.local_node_ids():
                    raise cluster_lost(_OWN_NODE_ENDED) from None
                if time.monotonic() - since > _HEAD_PATIENCE:
                    cause = f"its head has not answered for {_HEAD_PATIENCE:g} s"
                    raise cluster_lost(cause) from None
                time.sleep(0.2)


def _node(info: Mapping[str, Any]) -> Node:
    offer, host, ip = info["Resources"], info["NodeManagerHostname"], info["NodeManagerAddress"]
    return Node(host, int(offer.get("CPU", 0)), offer.get("memory", 0), ip)


def _places(nodes: Mapping[str, Any]) -> Places:
    return {id_: (n["NodeManagerAddress"], n["NodeManagerPort"]) for id_, n in nodes.items()}


def _portable_task() -> Callable[..., Any]:
    """A task that returns the first fields of an `Ending`.

    Ray sends a nested function as code, and the arguments are plain data. So even a node that
    cannot import coverlab can answer.
    """
    write = ray_internals.portable_writer()

    def run(*arguments: Any, **named: Any) -> Any:
        import pickle
        import socket
        import traceback

        import ray

        context = ray.get_runtime_context()
        node, task = context.get_node_id(), context.get_task_id()
        write(task, node.encode())
        try:
            from coverlab.runner.execution.task import run_task

            record, out_of_memory = run_task(*arguments, **named)
            ending: Any = "record", node, pickle.dumps(record), out_of_memory
        except Exception as error:
            refusal = {
                "host": socket.gethostname(),
                "cause": f"{type(error).__name__}: {error}".splitlines()[0][:400].rstrip("."),
                "traceback": traceback.format_exc(),
            }
            ending = "refused", node, refusal
        write(task, None)  # not if the worker is told to exit, so that the driver learns the node
        return ending

    return run
