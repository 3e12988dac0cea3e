"""Every use of Ray beyond its public interface, which may change in any minor version.

A test refuses such use in other modules. To support another version, check each function
here against it, then change `SUPPORTED` and the range in pyproject.toml.
"""

import functools
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from coverlab.core.errors import ClusterError

SUPPORTED = "2.61"
ANSWER_SECONDS = 3.0
_NAMESPACE = b"coverlab"
_WITHOUT_SERVICES = {
    "RAY_enable_pipe_based_agent_to_parent_health_check": "1",
    # Nothing is left to read these, and each task would pay for them.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}


@functools.cache
def check_version() -> None:
    if metadata.version("ray").split(".")[:2] != SUPPORTED.split("."):
        raise _unsupported()


def _unsupported(cause: str = "") -> ClusterError:
    return ClusterError(
        f"coverlab supports Ray {SUPPORTED} only, and cannot use the installed Ray "
        f"{metadata.version('ray')}{cause}. Install it with: pip install 'ray=={SUPPORTED}.*'"
    )


@contextmanager
def _private() -> Iterator[None]:
    check_version()
    try:
        yield
    except (ImportError, AttributeError) as error:
        raise _unsupported(f" ({error})") from None


def temp_dir(folder: Path) -> str:
    """Ray opens its temporary folder to all users, so that must lie within a private one."""
    return str(folder / "ray")


def connect(address: str, folder: Path | None) -> None:
    """`ray.init`, by way of the node that has its files in `folder`."""
    with _private():
        import ray

        # Otherwise files in the driver's folder would shadow the modules that workers import.
        job = ray.job_config.JobConfig(_client_job=True)
    ray.init(
        address,
        logging_level=logging.ERROR,
        log_to_driver=False,
        job_config=job,
        _temp_dir=folder and temp_dir(folder),
    )


class OwnNode(NamedTuple):
    """A node that this process has started, and the address of its cluster. Keep it referenced."""

    address: str
    stop: Callable[[], None]


def start_private_head(folder: Path, cores: int, memory: int, store_bytes: int) -> OwnNode:
    """A cluster of one node, for coverlab's tasks alone. `ray.init` has too few options for it."""
    _leave_out_services()
    offer = {"num_cpus": cores, "memory": memory, "object_store_memory": store_bytes}
    return _start_node(folder, head=True, include_dashboard=False, no_monitor=True, **offer)


def start_empty_node(address: str, ip: str, folder: Path, store_bytes: int) -> OwnNode:
    """Adds a node without CPUs to a cluster."""
    return _start_node(
        folder,
        head=False,
        gcs_address=address,
        node_ip_address=ip,
        num_cpus=0,
        object_store_memory=store_bytes,
        dashboard_agent_listen_port=0,
    )


@_private()
def _start_node(folder: Path, *, head: bool, **options: Any) -> OwnNode:
    """The options are those that `ray start` would pass on."""
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    params = RayParams(num_gpus=0, temp_dir=temp_dir(folder), include_log_monitor=False, **options)
    node = Node(params, head=head, shutdown_at_exit=False, spawn_reaper=True, ray_init_cluster=head)
    stop = functools.partial(node.kill_all_processes, check_alive=False, allow_graceful=True)
    return OwnNode(node.gcs_address, stop)


@_private()
def _leave_out_services() -> None:
    """Patches Ray to start no API server and no agents, for which it has no options.

    The server would add a second to each sweep's start, and the agents nearly two.
    """
    from ray import _raylet
    from ray._private import ray_constants, services
    from ray._private.node import Node
    from ray._private.runtime_env.constants import RAY_JOB_CONFIG_JSON_ENV_VAR

    # These variables ask for a runtime environment, which only an agent can set up.
    if {RAY_JOB_CONFIG_JSON_ENV_VAR, ray_constants.RAY_RUNTIME_ENV_HOOK} & os.environ.keys():
        return
    agents = (
        ray_constants.PROCESS_TYPE_DASHBOARD_AGENT,
        ray_constants.PROCESS_TYPE_RUNTIME_ENV_AGENT,
    )
    ports = (
        _raylet.DASHBOARD_AGENT_LISTEN_PORT_NAME,
        _raylet.METRICS_AGENT_PORT_NAME,
        _raylet.METRICS_EXPORT_PORT_NAME,
        _raylet.RUNTIME_ENV_AGENT_PORT_NAME,
    )
    python, start_raylet = (
        services._build_python_executable_command_memory_profileable,
        Node.start_raylet,
    )

    def start_without_agents(node: Any, *arguments: Any, **named: Any) -> None:
        for port in ports:  # the raylet waits for these files, and -1 says "not in use"
            _raylet.persist_port(node.get_session_dir_path(), node.node_id, port, -1)
        start_raylet(node, *arguments, **named)

    os.environ.update(_WITHOUT_SERVICES)
    # The raylet insists on two living agents. Each gets a shell that waits for the raylet's end.
    services._build_python_executable_command_memory_profileable = lambda kind, *rest: (
        ["/bin/sh", "-c", "read -r line"] if kind in agents else python(kind, *rest)
    )
    Node.start_raylet = start_without_agents
    Node.start_api_server = lambda *_, **__: None


@_private()
def start_command(ip: str) -> Any:
    """The command `ray start`, set up for a node at this address."""
    from ray._private import node, ray_constants, services
    from ray.scripts import scripts

    # Ray joins a cluster only if it may look for its address, which it does by asking for the
    # route to a public one. This process is given the answer, and its children are told theirs.
    ray_constants.ENABLE_RAY_CLUSTER = True
    services.node_ip_address_from_perspective = lambda *_: ip
    # No option turns off the Ray Client server, which would take one more fixed port.
    scripts.get_ray_client_dependency_error = lambda: ImportError("not wanted")
    # A folder that the user names with --temp-dir must not be opened to all either.
    node.try_to_create_directory = lambda path: (
        Path(path).expanduser().mkdir(0o700, parents=True, exist_ok=True)
    )
    return scripts.start


@_private()
def default_store_bytes(memory: int) -> int:
    """The object store that Ray gives a node with that much memory."""
    from ray._private.utils import resolve_object_store_memory

    return int(resolve_object_store_memory(memory))


@_private()
def local_node_ids() -> set[str]:
    from ray._private import services

    return set(services.find_node_ids())


@_private()
def local_head_addresses() -> list[str]:
    """The clusters that this machine belongs to."""
    from ray._private import services

    return sorted(services.find_gcs_addresses())


class HeadNode(NamedTuple):
    """`place` is the IP address and the port at which it expects other nodes."""

    id: str
    socket: str
    place: tuple[str, int]


class NodeState(NamedTuple):
    """`cores` and `memory` are what no task has reserved. Only an autoscaler gives a `group`."""

    cores: float
    memory: float
    group: str


class Head:
    """Asks a cluster's head with a time-out, which Ray's public calls lack."""

    @_private()
    def __init__(self, address: str | None = None) -> None:
        """With no address, it is the head that this process is connected to."""
        from ray._private.authentication import authentication_token_setup
        from ray._private.worker import global_worker
        from ray._raylet import GcsClient

        if address is not None:
            authentication_token_setup.ensure_token_if_auth_enabled(create_token_if_missing=False)
        self._client = global_worker.gcs_client if address is None else GcsClient(address=address)

    @_private()
    def ping(self) -> None:
        self._client.check_alive([], timeout=ANSWER_SECONDS)

    @_private()
    def own_node(self, timeout: float) -> HeadNode | None:
        """The head's node, once that is up."""
        for node in self._client.get_all_node_info(timeout=timeout).values():
            if node.is_head_node and node.state == node.ALIVE:
                place = node.node_manager_address, node.node_manager_port
                return HeadNode(node.node_id.hex(), node.raylet_socket_name, place)
        return None

    @_private()
    def staying_nodes(self, timeout: float) -> dict[str, NodeState]:
        """Those that are alive, and have not begun to shut down."""
        from ray.core.generated.autoscaler_pb2 import GetClusterStatusReply, NodeStatus

        status = GetClusterStatusReply.FromString(self._client.get_cluster_status(timeout))
        return {
            node.node_id.hex(): NodeState(
                node.available_resources["CPU"],
                node.available_resources["memory"],
                node.ray_node_type_name,
            )
            for node in status.cluster_resource_state.node_states
            if node.status in (NodeStatus.RUNNING, NodeStatus.IDLE)
        }

    @_private()
    def count_jobs(self, timeout: float) -> int:
        """The drivers that are connected, without those of Ray's own services."""
        jobs = self._client.get_all_job_info(
            skip_submission_job_info_field=True, skip_is_running_tasks_field=True, timeout=timeout
        )
        names = [job.config.ray_namespace for job in jobs.values() if not job.is_dead]
        return sum(not name.startswith("_ray_internal") for name in names)

    @_private()
    def other_versions(self) -> tuple[str, str] | None:
        """The cluster's versions of Ray and Python, if this process cannot work with them."""
        from ray._common.usage.usage_lib import get_cluster_metadata
        from ray._private.utils import check_version_info

        versions = get_cluster_metadata(self._client)
        try:
            check_version_info(versions, "this machine")
        except RuntimeError:
            return versions["ray_version"], versions["python_version"]
        return None

    @_private()
    def read_many(self, keys: Sequence[str], timeout: float) -> dict[str, bytes]:
        """The values of those keys that are set."""
        asked = [key.encode() for key in keys]
        found = self._client.internal_kv_multi_get(asked, _NAMESPACE, timeout) if asked else {}
        return {key.decode(): value for key, value in found.items()}

    @_private()
    def erase(self, key: str) -> None:
        self._client.internal_kv_del(key.encode(), False, _NAMESPACE, ANSWER_SECONDS)


def portable_writer() -> Callable[[str, bytes | None], None]:
    """A function with which a worker sets a value for `Head.read_many`, or erases it with None.

    It is nested so that Ray can send it as code, to a node that cannot import coverlab.
    """

    def write(key: str, value: bytes | None) -> None:
        from ray.experimental import internal_kv

        if value is None:
            internal_kv._internal_kv_del(key, namespace=_NAMESPACE)
        else:
            internal_kv._internal_kv_put(key, value, namespace=_NAMESPACE)

    return write


@_private()
def task_id(reference: Any) -> str:
    return str(reference.task_id().hex())
