"""Joins a running Ray cluster, from its head or from any machine that its nodes can reach."""

import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from coverlab.errors import InputError

_ANSWER_SECONDS = 10
_START_SECONDS = 120


def check_address(address: str) -> None:
    """Ray itself would retry a wrong address for minutes."""
    if address != "auto":
        own_ip(address)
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


def split_address(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        place = urlsplit(f"//{address}")
        if "://" not in address and place.hostname and place.port and place.hostname.encode("idna"):
            return place.hostname, place.port
    raise InputError(f"--address {address}: give the Ray head as HOST:PORT, as in node1:6379.")


def own_ip(address: str) -> str:
    """This machine's address as the head sees it."""
    try:
        with socket.create_connection(split_address(address), _ANSWER_SECONDS) as link:
            return str(link.getsockname()[0])
    except OSError as error:
        raise InputError(
            f"No Ray head answers at {address} ({error.strerror or error}). "
            "Start one, or leave --address out to run on this machine."
        ) from None


@contextmanager
def way_in(address: str, folder: str, store_bytes: int) -> Iterator[dict[str, Any]]:
    """The options for `ray.init`.

    A driver needs a Ray node on its own machine. Away from the head it brings one without CPUs,
    since a worker's node may leave.
    """
    from ray._private import services
    from ray._private.node import Node
    from ray._private.parameter import RayParams

    address = _found() if address == "auto" else address
    ip, head = own_ip(address), _head_node(address)
    if head.node_id.hex() in services.find_node_ids() and os.access(
        head.raylet_socket_name, os.W_OK
    ):
        yield {"address": address}
        return
    params = RayParams(
        gcs_address=address,
        node_ip_address=ip,
        num_cpus=0,
        num_gpus=0,
        object_store_memory=store_bytes,
        temp_dir=folder,
        include_log_monitor=False,
        dashboard_agent_listen_port=0,
    )
    node = Node(params, head=False, shutdown_at_exit=False, spawn_reaper=True)
    try:
        yield {"address": address, "_temp_dir": folder}
    finally:
        node.kill_all_processes(check_alive=False, allow_graceful=True)


def _found() -> str:
    from ray._private import services

    if named := os.environ.get("RAY_ADDRESS"):  # Ray Jobs sets it
        return named
    running = sorted(services.find_gcs_addresses())
    if len(running) != 1:
        found = f"several ({', '.join(running)})" if running else "none"
        raise InputError(
            f"--address auto needs one Ray cluster on this machine, and finds {found}. "
            "Give the head as HOST:PORT."
        )
    return str(running[0])


def _head_node(address: str) -> Any:
    """Also finds a wrong port, token or version, which `ray.init` is slow or unclear about."""
    from ray._common.usage.usage_lib import get_cluster_metadata
    from ray._private.authentication import authentication_token_setup
    from ray._private.utils import check_version_info
    from ray._raylet import GcsClient
    from ray.exceptions import AuthenticationError, RayError

    try:
        authentication_token_setup.ensure_token_if_auth_enabled(create_token_if_missing=False)
        client = GcsClient(address=address)
        head = _await_head_node(client)
        versions = get_cluster_metadata(client)
    except AuthenticationError:
        raise InputError(
            f"The cluster at {address} refuses this driver's token, or the lack of one. "
            "Set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH, and RAY_AUTH_MODE, as on its head."
        ) from None
    except RayError:
        raise InputError(
            f"What answers at {address} is not a Ray head. Give the port of `ray start --port`, "
            "6379 by default."
        ) from None
    try:
        check_version_info(versions, "this machine")
    except RuntimeError:
        raise InputError(
            f"The cluster at {address} has Ray {versions['ray_version']} on Python "
            f"{versions['python_version']}. The driver needs the same two versions."
        ) from None
    return head


def _await_head_node(client: Any) -> Any:
    """A cluster answers some seconds before its head node is up."""
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline:
        for node in client.get_all_node_info(timeout=_ANSWER_SECONDS).values():
            if node.is_head_node and node.state == node.ALIVE:
                return node
        time.sleep(0.3)
    raise RuntimeError("its head node is not running")
