"""The nodes of a connected cluster, as they come and go, and what may be wrong with them."""

import time
from collections.abc import Callable, Collection

from coverlab.core.errors import ClusterError
from coverlab.core.record import PACKAGES, Record
from coverlab.plugins.versions import changed_code, code_version
from coverlab.runner.execution.ray.addresses import is_loopback
from coverlab.runner.execution.ray.client import Needs, Node
from coverlab.runner.execution.ray.gateway import Cluster, patience_from
from coverlab.runner.execution.solver.records import describe_environment, family_libraries

_VERSIONS = ("coverlab", "scip", "pyscipopt", PACKAGES)
# A busy machine may take this long to start a worker.
_STARTING_SECONDS = 15.0
# A run that is under way is seen more often than this.
_IDLE_SECONDS = 2.0


class Nodes:
    """`live` are the nodes that could take runs at the last look. `known` has the lost ones too."""

    def __init__(self, cluster: Cluster, notify: Callable[[str], None]) -> None:
        self._cluster, self._notify = cluster, notify
        self._patience = patience_from("COVERLAB_WAIT_FOR_NODES", 600)
        self._cores_seen = self._active_at = self._held_at = time.monotonic()
        self._held = False  # other jobs left no room at the last look
        self.own_id, self._own = cluster.own_node()
        self.autoscaled = any(state.group for state in cluster.node_states().values())
        self.live: dict[str, Node] = {}
        self.known: dict[str, Node] = {}
        self.unreachable: dict[str, Node] = {}
        self.cores = 0
        self.last_departed: list[str] = []
        # Why a task last failed before it began, if none has begun since.
        self.failure = ""

    def look(self) -> bool:
        """Whether the nodes have changed. Raises `ClusterError` if the sweep cannot go on."""
        before, found = self.live | self.unreachable, self._cluster.nodes()
        for id_ in before.keys() - found.keys():
            self.last_departed = [id_]
            name = f"{id_[:8]} on {before[id_].host}"
            self._notify(f"The node {name} has left the cluster. Its runs restart on other nodes.")
        self.known |= found
        self.unreachable = {id_: node for id_, node in found.items() if self._out_of_reach(node)}
        self.live = {id_: node for id_, node in found.items() if id_ not in self.unreachable}
        self.cores = sum(node.cores for node in self.live.values())
        self._await_cores()
        return before != found

    def has_left(self, id_: str | None) -> bool:
        return id_ in self.known and id_ not in self.live and id_ not in self.unreachable

    def largest_memory(self, avoided: Collection[str]) -> float | None:
        """The most that one of the other nodes offers, or None if there is no other."""
        nodes = self.live | self.unreachable  # which may come back
        return max((n.memory for id_, n in nodes.items() if id_ not in avoided), default=None)

    def note_activity(self) -> None:
        """A node has been seen to work on a run."""
        self._active_at, self._held, self.failure = time.monotonic(), False, ""

    def idle(self) -> bool:
        return self.cores > 0 and time.monotonic() - self._active_at > _IDLE_SECONDS

    def may_offer(self, memory: int) -> bool:
        """Whether a node of that size is still worth waiting for, as when one has been lost."""
        likely = self.autoscaled or any(node.memory >= memory for node in self.known.values())
        return likely and self._waited() < self._patience

    def explain_idleness(self, sent: Collection[Needs]) -> None:
        """Ray leaves tasks pending in silence. Raises `ClusterError` if that lasts too long."""
        full = not self.failure and not self._has_room(sent)
        held = full and self._cluster.has_other_jobs()
        if held or self._held:  # they may have let go only a moment ago
            self._held, self._held_at = held, time.monotonic()
        if held and self._held_at - self._active_at > _STARTING_SECONDS:
            self._notify("Other jobs hold the cluster's CPUs or memory. The runs wait for them.")
        if self._waited() <= _STARTING_SECONDS:
            return
        if self.failure:
            cause = f"Ray's workers fail before they begin one ({self.failure})."
        elif self.unreachable and full:
            cause = "The runs fit only on nodes that this machine cannot reach."
        else:
            cause = (
                "Either Ray cannot start its workers, or they cannot connect to this machine at "
                f"{self._own.ip}. Check the firewall, and raylet.err among the nodes' Ray logs."
            )
        if self._waited() > _STARTING_SECONDS + self._patience:
            raise ClusterError(f"No run is starting. {cause} Then run the same command again.")
        self._notify(f"No run is starting. {cause} Waiting up to {self._patience:g} s.")

    def _waited(self) -> float:
        """The seconds for which nothing has run, although no other job was in the way."""
        return time.monotonic() - max(self._active_at, self._held_at)

    def _has_room(self, sent: Collection[Needs]) -> bool:
        return any(
            free.cores >= needs.cores and free.memory >= (needs.memory or 0)
            for id_, free in self._cluster.node_states().items()
            for needs in set(sent)
            if id_ not in needs.avoided
        )

    def _out_of_reach(self, node: Node) -> bool:
        if node.silent:
            self._notify(
                f"The node on {node.host} does not answer at {node.ip}, and gets no runs until it "
                "does. If it is running, check the firewall and its --node-ip-address."
            )
            return True
        if node.host == self._own.host or is_loopback(node.ip) == is_loopback(self._own.ip):
            return False
        hidden = node if is_loopback(node.ip) else self._own
        self._notify(
            f"The node on {node.host} gets no runs, because Ray on {hidden.host} has the address "
            f"{hidden.ip}, which no other machine can reach. Start Ray there again, with another "
            "--node-ip-address."
        )
        return True

    def _await_cores(self) -> None:
        which = "reachable node" if self.unreachable else "node"
        if self.cores:
            self._cores_seen = time.monotonic()
        elif time.monotonic() - self._cores_seen > self._patience:
            mend = "Add one"
            if self.autoscaled:
                mend = "Check its autoscaler's log, and that its nodes can give limits.memory"
            raise ClusterError(
                f"The cluster has had no {which} with a CPU for {self._patience:g} s. "
                f"{mend}, then run the same command again."
            )
        else:
            self.note_activity()  # so that the first node gets its full time to start
            self._notify(
                f"The cluster has no {which} with a CPU. Waiting up to {self._patience:g} s."
            )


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
    names = (*_VERSIONS, *family_libraries(record.problem))
    other = [f"{k} {theirs.get(k)}, not {ours[k]}" for k in names if theirs.get(k) != ours[k]]
    if not other:
        return None
    return (
        f"The worker on {theirs.get('host')} has different libraries from this machine "
        f"({'; '.join(other)}). Each record names those that made it."
    )
