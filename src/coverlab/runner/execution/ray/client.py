"""What the scheduler asks of a connected Ray, with questions and answers that can cross a pipe.

This runs in the gateway, which starts sooner for importing nothing that knows what a run is.
"""

import contextlib
import pickle
import socket
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

from coverlab.core.errors import ClusterError
from coverlab.runner.execution.failures import FailureKind, one_line
from coverlab.runner.execution.ray import internals
from coverlab.runner.execution.ray.internals import NodeState

# Ray ends a driver without a word of ours once its head has been silent for 60 s.
_HEAD_PATIENCE = 30.0
_NODE_PATIENCE = 3.0
_MOST_CONNECTIONS = 64
_NODES_PER_SECOND = 100
_SMALL_FILE = 20_000
_OWN_NODE_ENDED = "the Ray node on this machine has ended"

T = TypeVar("T")
# The address and port of each node, by its id.
_Places = Mapping[str, tuple[str, int]]


class Node(NamedTuple):
    host: str
    cores: int
    memory: float
    ip: str = ""
    silent: bool = False


class Needs(NamedTuple):
    """What a task reserves, and the ids of the nodes that it must not go to."""

    cores: int
    memory: int | None
    avoided: tuple[str, ...]


@dataclass(frozen=True)
class Answer:
    """The task has returned. `value` is pickled, and may have been made by other code."""

    task: str
    node: str
    value: bytes


@dataclass(frozen=True)
class Refusal:
    """The task has raised an exception, as on a node that lacks a package."""

    task: str
    node: str
    host: str
    cause: str
    traceback: str


@dataclass(frozen=True)
class Loss:
    """The task has ended without a word. The last three fields are what it left with the head.

    `node` is None if it never began. `size_in_shortage` is its memory, if its node was nearly full.
    """

    task: str
    kind: FailureKind
    cause: str
    node: str | None
    checkpoint: bytes | None
    size_in_shortage: int | None


Ending = Answer | Refusal | Loss


class TaskKeys(NamedTuple):
    """The keys under which a task keeps values with the head, for as long as it runs."""

    node: str
    checkpoint: str
    progress: str
    shortage: str

    @classmethod
    def of(cls, task: str) -> Self:
        return cls(task, f"{task}/checkpoint", f"{task}/progress", f"{task}/shortage")


def cluster_lost(cause: str) -> ClusterError:
    return ClusterError(
        f"The cluster is lost: {cause}. Finished runs are stored. To resume, run the same command."
    )


class RayClient:
    """Tasks and nodes are known by their ids. Call the methods through `answer`."""

    def __init__(self) -> None:
        import ray

        self._ray, self._head = ray, internals.Head()
        self._own: str = ray.get_runtime_context().get_node_id()
        # Ray's own retries would hide a crash, and repeat a memory kill for ever.
        self._task = ray.remote(num_cpus=1, max_retries=0)(_portable_task())
        self._demand, self._probe = _Demand(), _Probe()
        self._files: dict[str, Any] = {}
        self._sent: dict[Any, str] = {}  # the id for each of Ray's references
        self._latest: list[Ending] = []

    def answer(self, request: Callable[["RayClient"], T]) -> T:
        """Turns Ray's errors into `ClusterError`."""
        try:
            return request(self)
        except (self._ray.exceptions.RayError, OSError) as error:
            self._await_head()  # has plainer words, if the cause is the head
            raise cluster_lost(one_line(error)) from None

    def nodes(self) -> dict[str, Node]:
        """The live nodes that have CPUs."""
        able = {id_: info for id_, info in self._alive().items() if _node(info).cores}
        self._probe.places = _places({id_: able[id_] for id_ in able.keys() - {self._own}})
        silent = self._probe.silent
        return {id_: _node(info, silent=id_ in silent) for id_, info in able.items()}

    def own_node(self) -> tuple[str, Node]:
        return self._own, _node(self._alive()[self._own])

    def node_states(self) -> dict[str, NodeState]:
        """Of the nodes that are alive, and have not begun to shut down."""
        return self._head.staying_nodes(_HEAD_PATIENCE)

    def departing(self, nodes: set[str]) -> set[str]:
        """Those that have left, have begun to shut down, or are silent at this moment."""
        alive, staying = self._alive(), self.node_states()
        listed = {id_: alive[id_] for id_ in nodes if id_ in alive and id_ in staying}
        return (nodes - listed.keys()) | _silent(_places(listed))

    def has_other_jobs(self) -> bool:
        return self._head.count_jobs(_HEAD_PATIENCE) > 1

    def show_demand(self, runs: Sequence[Needs]) -> None:
        """Replaces the runs that an autoscaler was shown before."""
        self._demand.show(runs)

    def share(self, sha256: str, data: bytes) -> None:
        """Ray copies a large file to each node once. A small one is quicker to send each time."""
        self._files[sha256] = self._ray.put(data) if len(data) > _SMALL_FILE else data

    def send(self, work: bytes, files: Sequence[str], needs: Needs) -> str:
        """Starts a task. It calls the pickled `work` with its id and those shared files' bytes."""
        options = _options(needs)
        task = self._task.options(**options) if options else self._task
        reference = task.remote(work, *(self._files[sha256] for sha256 in files))
        self._sent[reference] = internals.task_id(reference)
        return self._sent[reference]

    def wait(self, timeout: float) -> list[Ending]:
        """All tasks that have answered, or else one that is lost, if any ends in time."""
        sent = list(self._sent)
        if not (sent and self._ray.wait(sent, num_returns=1, timeout=timeout)[0]):
            return []
        answers, failures = [], []
        for reference in self._ray.wait(sent, num_returns=len(sent), timeout=0)[0]:
            try:
                node, value = self._ray.get(reference)
                answers.append(_ending(self._sent.pop(reference), node, value))
            except self._ray.exceptions.RayError as error:
                failures.append((reference, error))
        if answers:  # first, since asking about a failure may find the cluster lost
            self._latest = answers
            return answers
        return [
            self._loss(self._sent.pop(reference), self._kind_of(error), one_line(error))
            for reference, error in failures[:1]
        ]

    def latest(self) -> list[Ending]:
        """The last answers, again. An interrupt may have kept them from the caller."""
        return self._latest

    def unfinished(self) -> dict[str, str | None]:
        """Each task that has not ended, and its node if it has begun."""
        # In this order, since a task erases its node as it ends.
        sent, nodes = list(self._sent), self._head.read_many([*self._sent.values()], _HEAD_PATIENCE)
        waiting = self._ray.wait(sent, num_returns=len(sent), timeout=0)[1] if sent else ()
        tasks = (self._sent[reference] for reference in waiting)
        return {task: nodes.get(task, b"").decode() or None for task in tasks}

    def progress(self, tasks: Sequence[str]) -> dict[str, bytes | None]:
        """Each of the tasks that is under way, with its latest report if it has made one."""
        keys = {task: TaskKeys.of(task).progress for task in tasks}
        found = self._glance([*tasks, *keys.values()])
        return {task: found.get(key) for task, key in keys.items() if task in found}

    def checkpoint(self, task: str) -> bytes | None:
        key = TaskKeys.of(task).checkpoint
        return self._glance([key]).get(key)

    def cancel(self, task: str) -> Loss:
        reference = next(reference for reference, id_ in self._sent.items() if id_ == task)
        self._ray.cancel(reference, force=True)
        del self._sent[reference]
        return self._loss(task, FailureKind.CRASH, "")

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
        self._probe.close()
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

    def _kind_of(self, error: Exception) -> FailureKind:
        if isinstance(error, self._ray.exceptions.OutOfMemoryError):
            return FailureKind.OUT_OF_MEMORY
        if isinstance(error, self._ray.exceptions.WorkerCrashedError):
            return FailureKind.WORKER_LOST
        return FailureKind.CRASH

    def _loss(self, task: str, kind: FailureKind, cause: str) -> Loss:
        self._await_head()  # a lost head is not the run's fault
        keys = TaskKeys.of(task)
        found = self._head.read_many([keys.node, keys.checkpoint, keys.shortage], _HEAD_PATIENCE)
        node, size = found.get(keys.node, b"").decode() or None, found.get(keys.shortage)
        if node:
            self._erase(task)
        return Loss(
            task, kind, cause, node, found.get(keys.checkpoint), int(size) if size else None
        )

    def _glance(self, keys: Sequence[str]) -> dict[str, bytes]:
        """A slow head is no reason to end the sweep: `nodes` decides when it is lost."""
        try:
            return self._head.read_many(keys, internals.ANSWER_SECONDS)
        except self._ray.exceptions.RayError:
            return {}

    def _erase(self, task: str) -> None:
        for key in TaskKeys.of(task):
            self._head.erase(key)

    def _await_head(self) -> None:
        since = time.monotonic()
        while True:
            try:
                return self._head.ping()
            except self._ray.exceptions.RayError:
                if self._own not in internals.local_node_ids():
                    raise cluster_lost(_OWN_NODE_ENDED) from None
                if time.monotonic() - since > _HEAD_PATIENCE:
                    cause = f"its head has not answered for {_HEAD_PATIENCE:g} s"
                    raise cluster_lost(cause) from None
                time.sleep(0.2)


def _portable_task() -> Callable[..., tuple[str, bytes | tuple[str, str, str]]]:
    """A task that returns its node, and the rest of an `Answer` or a `Refusal`.

    Ray sends a nested function as code, and only plain data goes in and out. So even a node that
    cannot import coverlab can answer.
    """
    write = internals.portable_writer()

    def run(work: bytes, *files: bytes) -> tuple[str, bytes | tuple[str, str, str]]:
        import ray

        context = ray.get_runtime_context()
        node, task = context.get_node_id(), context.get_task_id()
        write(task, node.encode())
        value: bytes | tuple[str, str, str]
        try:
            value = pickle.dumps(pickle.loads(work)(task, files))
        except Exception as error:
            cause = f"{type(error).__name__}: {error}".splitlines()[0][:400].rstrip(".")
            value = socket.gethostname(), cause, traceback.format_exc()
        write(task, None)  # not if the worker is told to exit, so that the driver learns the node
        return node, value

    return run


def _ending(task: str, node: str, value: bytes | tuple[str, str, str]) -> Ending:
    return Answer(task, node, value) if isinstance(value, bytes) else Refusal(task, node, *value)


def _options(needs: Needs) -> dict[str, Any]:
    """For Ray, where they differ from a plain task's."""
    options: dict[str, Any] = {"memory": needs.memory} if needs.memory else {}
    if needs.cores > 1:
        options["num_cpus"] = needs.cores
    if needs.avoided:
        options["label_selector"] = {"ray.io/node-id": f"!in({','.join(needs.avoided)})"}
    return options


def _node(info: Mapping[str, Any], *, silent: bool = False) -> Node:
    offer, host, ip = info["Resources"], info["NodeManagerHostname"], info["NodeManagerAddress"]
    return Node(host, int(offer.get("CPU", 0)), offer.get("memory", 0), ip, silent)


def _places(nodes: Mapping[str, Any]) -> _Places:
    return {id_: (n["NodeManagerAddress"], n["NodeManagerPort"]) for id_, n in nodes.items()}


class _Demand:
    """Shows an autoscaler the runs that the driver has not sent yet.

    Each is represented by a task that needs as much, but refuses every node that exists. Ray's
    `request_resources` would not do: a cluster has only one such request, which a second sweep
    would overwrite, and it would keep the nodes alive for good after the driver was killed.
    """

    def __init__(self) -> None:
        import ray

        def waiting_run() -> None:
            """Runs on a new node until the driver sees that node. Most must still be waiting."""
            time.sleep(0.2)

        self._ray, self._task = ray, ray.remote(num_cpus=1, max_retries=0)(waiting_run)
        self._placeholders: dict[Needs, list[Any]] = {}

    def show(self, runs: Sequence[Needs]) -> None:
        counts = Counter(runs)
        for needs, sent in self._placeholders.items():
            # Ray asks for up to ten workers, or one a node, and withdraws these only all at once.
            stuck = counts[needs] < min(len(sent), 10 + len(needs.avoided))
            while len(sent) > (0 if stuck else counts[needs]):
                self._ray.cancel(sent.pop())
        self._placeholders = {needs: self._placeholders.get(needs, []) for needs in counts}
        for needs, sent in self._placeholders.items():
            task = self._task.options(**_options(needs))
            sent += [task.remote() for _ in range(counts[needs] - len(sent))]


class _Probe:
    """Keeps `silent` up to date for `places`, in a thread, since waiting must hold up no run.

    Ray takes up to a minute to give a node up. Until then it goes on asking that node for workers,
    and the others run out of work.
    """

    def __init__(self) -> None:
        self.places: _Places = {}
        self.silent: set[str] = set()
        self._closed = threading.Event()
        threading.Thread(target=self._repeat, daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _repeat(self) -> None:
        while not self._closed.wait(max(1.0, len(self.places) / _NODES_PER_SECOND)):
            self.silent = _silent(self.places)


def _silent(places: _Places) -> set[str]:
    """The nodes that take no connection."""
    with ThreadPoolExecutor(_MOST_CONNECTIONS) as pool:
        answers = pool.map(_accepts, places.values())
        return {id_ for id_, answer in zip(places, answers, strict=True) if not answer}


def _accepts(place: tuple[str, int]) -> bool:
    with contextlib.suppress(OSError), socket.create_connection(place, _NODE_PATIENCE):
        return True
    return False
