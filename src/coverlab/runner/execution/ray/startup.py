"""Starts a private Ray cluster that contacts nothing, or joins the one that the user names."""

import os
import secrets
import site
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from coverlab.core.errors import InputError
from coverlab.core.scratch import scratch_folder
from coverlab.runner.execution.cgroups import usable_memory
from coverlab.runner.execution.ray import internals
from coverlab.runner.execution.ray.addresses import check_answers, ip_of_member

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled://",
    # Under `uv run`, Ray would upload the working directory and start workers through uv.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    # On macOS, Ray would refuse the object store that large input files need.
    "RAY_ENABLE_MAC_LARGE_OBJECT_STORE": "1",
}
# Despite its name it holds on Linux too. A process that is not told its address then takes
# loopback. Otherwise it looks for the route to a public address, and listens on that interface.
LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# A worker that is handed back waits about 0.1 s for its next run, until the nodes have told each
# other. The driver therefore keeps it for several short runs. Other jobs get their turn after that.
_LONG_LEASES = {"RAY_worker_lease_timeout_milliseconds": "10000"}
# Ray's sockets lie below its temporary folder, and a socket's path ends at 107 bytes.
_LONGEST_TEMP_ROOT = 20
_LEAST_OBJECT_STORE = 200 * 2**20
_ANSWER_SECONDS = 10
_START_SECONDS = 45


class ClusterSpec(NamedTuple):
    """The cluster to join, or with no address the one to start. Ray's files go in `folder`."""

    address: str | None
    workers: int
    input_bytes: int
    folder: Path

    @property
    def store_bytes(self) -> int:
        return _LEAST_OBJECT_STORE + 2 * self.input_bytes


def check_address(address: str) -> None:
    """Ray itself would retry a wrong address for minutes."""
    if address != "auto":
        check_answers(address)
    # Ray aborts the process over a token file that it cannot read.
    path = os.environ.get("RAY_AUTH_TOKEN_PATH")
    if path and not os.environ.get("RAY_AUTH_TOKEN"):
        try:
            if not Path(path).read_bytes().strip():
                raise InputError(f"RAY_AUTH_TOKEN_PATH: {path} is empty. Put the token in it.")
        except OSError as error:
            raise InputError(
                f"RAY_AUTH_TOKEN_PATH: cannot read {path}: {error.strerror}."
            ) from None


def short_folder() -> AbstractContextManager[Path]:
    """A scratch folder that leaves room for the paths of Ray's sockets."""
    fits = len(os.fsencode(tempfile.gettempdir())) <= _LONGEST_TEMP_ROOT
    return scratch_folder(None if fits else Path("/tmp"))


def quiet_environment(home: Path) -> dict[str, str]:
    """The variables with which Ray's processes contact nothing but each other."""
    # Only this file in the home folder stops Ray from asking cloud metadata addresses.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        **QUIET,
        **LOOPBACK_ONLY,
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
        # Ray's default lets any other program starve the runs, whose limits are wall time.
        "RAY_worker_niceness": "0",
    }


def client_environment(spec: ClusterSpec) -> dict[str, str]:
    """The variables for the process that will call `attached`. Ray reads some as it is imported."""
    if spec.address is not None:
        return QUIET | LOOPBACK_ONLY | _LONG_LEASES
    return {
        **quiet_environment(spec.folder),
        **_LONG_LEASES,
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # In groups of their own, workers that are starting would outlive a killed driver, and
        # create Ray's folder again after it has been cleared.
        "RAY_process_group_cleanup_enabled": "0",
    }


@contextmanager
def attached(spec: ClusterSpec) -> Iterator[None]:
    """Makes this process a Ray driver on that cluster, for the length of the block."""
    import ray

    with ExitStack() as stack:
        if spec.address is None:
            _start(spec, stack)
        else:
            _join(_auto_address() if spec.address == "auto" else spec.address, spec, stack)
        stack.callback(ray.shutdown)
        yield


def _start(spec: ClusterSpec, stack: ExitStack) -> None:
    # Ray itself would see only the limit of the top cgroup.
    memory = max(0, usable_memory().free - spec.store_bytes)
    head = internals.start_private_head(spec.folder, spec.workers, memory, spec.store_bytes)
    stack.callback(head.stop)
    internals.connect(head.address, spec.folder)


def _join(address: str, spec: ClusterSpec, stack: ExitStack) -> None:
    """A driver needs a Ray node on its own machine.

    Away from the head it brings one without CPUs, since a worker's node may leave.
    """
    check_answers(address)
    head = head_node(address)
    if head.id in internals.local_node_ids() and os.access(head.socket, os.W_OK):
        internals.connect(address, None)
    else:
        ip = ip_of_member(address, head.place)
        stack.callback(internals.start_empty_node(address, ip, spec.folder, spec.store_bytes).stop)
        internals.connect(address, spec.folder)


def _auto_address() -> str:
    if named := os.environ.get("RAY_ADDRESS"):  # Ray Jobs sets it
        return named
    running = internals.local_head_addresses()
    if len(running) != 1:
        found = f"several ({', '.join(running)})" if running else "none"
        raise InputError(
            f"--address auto needs one Ray cluster on this machine, and finds {found}. "
            "Give the head as HOST:PORT."
        )
    return running[0]


def head_node(address: str) -> internals.HeadNode:
    """Also finds a wrong port, token or version, which `ray.init` is slow or unclear about."""
    from ray.exceptions import AuthenticationError, RayError

    try:
        head = internals.Head(address)
        node, versions = _await_head_node(head), head.other_versions()
    except AuthenticationError:
        raise InputError(
            f"The cluster at {address} rejected the token, or needs one and got none. "
            "Set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH, and RAY_AUTH_MODE, as on its head."
        ) from None
    except RayError:
        raise InputError(
            f"What answers at {address} is not a Ray head. Give the port of `ray start --port`, "
            "6379 by default."
        ) from None
    if versions:
        raise InputError(
            f"The cluster at {address} has Ray {versions[0]} on Python {versions[1]}. "
            "This machine needs the same two versions."
        )
    return node


def _await_head_node(head: internals.Head) -> internals.HeadNode:
    """A cluster answers some seconds before its head node is up."""
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline:
        if node := head.own_node(_ANSWER_SECONDS):
            return node
        time.sleep(0.3)
    raise RuntimeError("its head node is not running")
