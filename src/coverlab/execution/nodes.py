"""The nodes of a connected cluster, as they come and go."""

import time
from collections.abc import Callable, Collection
from typing import Any

from coverlab.errors import ClusterError
from coverlab.execution.cluster import patience_from
from coverlab.execution.environment import changed_code, code_version, describe_environment
from coverlab.execution.ray_calls import Node
from coverlab.record import PACKAGES, Record

_VERSIONS = ("coverlab", "scip", "pyscipopt", "ray_caster", PACKAGES)


class Nodes:
    """What the live nodes offered at the last look."""

    def __init__(self, ray: Callable[..., Any], notify: Callable[[str], None]) -> None:
        self._ray, self._notify = ray, notify
        self._cores_seen = time.monotonic()
        self.live: dict[str, Node] = {}
        self.cores = 0
        self.departures = 0
        self.last_departed: list[str] = []

    def look(self) -> None:
        """Raises `ClusterError` if the sweep cannot go on."""
        before, self.live = self.live, self._ray("nodes")
        for id_ in before.keys() - self.live.keys():
            self.departures += 1
            self.last_departed = [id_]
            name = f"{id_[:8]} on {before[id_].host}"
            self._notify(f"The node {name} has left the cluster. Its runs restart on other nodes.")
        self.cores = sum(node.cores for node in self.live.values())
        self._await_cores()

    def largest_memory(self, avoided: Collection[str]) -> float | None:
        """The most that one of the other nodes offers, or None if there is no other."""
        return max((n.memory for id_, n in self.live.items() if id_ not in avoided), default=None)

    def _await_cores(self) -> None:
        patience = patience_from("COVERLAB_WAIT_FOR_NODES", 600)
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
    """Why the record cannot count, if it was made by other code than the driver has."""
    if record.version == code_version(record.problem, record.method):
        return None
    return (
        f"The worker on {record.environment.get('host')} has a different version of the code of "
        f"{record.method} ({changed_code(record)}), so it cannot take these runs. Install the same "
        "version there. If you edited the code during the sweep, run the command again."
    )


def other_libraries(record: Record) -> str | None:
    """A note for the user."""
    ours, theirs = describe_environment(record.problem, record.method), record.environment
    other = [f"{k} {theirs.get(k)}, not {ours[k]}" for k in _VERSIONS if theirs.get(k) != ours[k]]
    if not other:
        return None
    return (
        f"The worker on {theirs.get('host')} has different libraries from this machine "
        f"({'; '.join(other)}). Each record names those that made it."
    )
