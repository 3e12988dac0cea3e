"""The nodes of a connected cluster, as they come and go."""

import os
import time
from collections.abc import Callable, Collection

from coverlab.errors import ClusterError
from coverlab.execution.environment import describe_environment
from coverlab.record import Record

_ANSWER_SECONDS = 3.0
# Ray ends a driver without a word of ours once its head has been silent for 60 s.
_HEAD_PATIENCE = 30.0
_OWN_NODE_ENDED = "the Ray node on this machine has ended"
_VERSIONS = ("coverlab", "scip", "pyscipopt", "fingerprint")


class Nodes:
    """What the live nodes offered at the last look."""

    def __init__(self, notify: Callable[[str], None]) -> None:
        import ray
        from ray._private.worker import global_worker

        self._ray, self._head, self._notify = ray, global_worker.gcs_client, notify
        self._own = ray.get_runtime_context().get_node_id()
        self._memory: dict[str, float] = {}
        self._names: dict[str, str] = {}
        self._cores_seen = time.monotonic()
        self.cores = 0
        self.departures = 0

    def look(self) -> None:
        """Raises `ClusterError` if the sweep cannot go on."""
        self._await_head()
        alive = {node["NodeID"]: node for node in self._ray.nodes() if node["Alive"]}
        if self._own not in alive:
            raise _lost(_OWN_NODE_ENDED)
        offers = {id_: n["Resources"] for id_, n in alive.items() if n["Resources"].get("CPU")}
        for id_ in self._names.keys() - offers.keys():
            self.departures += 1
            self._notify(f"The node {self._names[id_]} has left. Its runs start again elsewhere.")
        self._names = {id_: f"{id_[:8]} on {alive[id_]['NodeManagerHostname']}" for id_ in offers}
        self._memory = {id_: offer.get("memory", 0) for id_, offer in offers.items()}
        self.cores = sum(int(offer["CPU"]) for offer in offers.values())
        self._await_cores()

    def __contains__(self, node: str) -> bool:
        return node in self._memory

    def largest_memory(self, avoided: Collection[str]) -> float | None:
        """The most that one of the other nodes offers, or None if there is no other."""
        return max((size for id_, size in self._memory.items() if id_ not in avoided), default=None)

    def _await_head(self) -> None:
        """Asks with a time-out, which Ray's public calls lack."""
        from ray._private.services import find_node_ids

        since = time.monotonic()
        while True:
            try:
                self._head.check_alive([], timeout=_ANSWER_SECONDS)
                return
            except self._ray.exceptions.RayError:
                if self._own not in find_node_ids():
                    raise _lost(_OWN_NODE_ENDED) from None
                if time.monotonic() - since > _HEAD_PATIENCE:
                    raise _lost(f"its head has not answered for {_HEAD_PATIENCE:g} s") from None
                time.sleep(0.2)

    def _await_cores(self) -> None:
        patience = float(os.environ.get("COVERLAB_WAIT_FOR_NODES", 600))
        if self.cores:
            self._cores_seen = time.monotonic()
        elif time.monotonic() - self._cores_seen > patience:
            raise ClusterError(
                f"The cluster has had no node with a CPU for {patience:g} s. "
                "Add one, then run the same command again."
            )
        else:
            self._notify(f"The cluster has no node with a CPU. Waiting up to {patience:g} s.")


def other_code(record: Record) -> str | None:
    """A note for the user, if the record was made by other code than the driver has."""
    ours, theirs = describe_environment(record.problem, record.method), record.environment
    other = [f"{k} {theirs.get(k)}, not {ours[k]}" for k in _VERSIONS if theirs.get(k) != ours[k]]
    if not other:
        return None
    return (
        f"The worker on {theirs.get('host')} has other code than this driver "
        f"({'; '.join(other)}). Each record names the code that made it."
    )


def _lost(cause: str) -> ClusterError:
    return ClusterError(
        f"The cluster is lost: {cause}. What finished is stored. To resume, run the same command."
    )
