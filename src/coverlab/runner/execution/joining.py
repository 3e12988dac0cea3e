"""Joins a running Ray cluster, from its head or from any machine that its nodes can reach."""

import os
import time
from collections.abc import Callable
from pathlib import Path

from coverlab.core.errors import InputError
from coverlab.runner.execution import ray_internals
from coverlab.runner.execution.addresses import check_answers, ip_of_member

_ANSWER_SECONDS = 10
_START_SECONDS = 45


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


def join(address: str, folder: Path, store_bytes: int) -> Callable[[], None]:
    """Connects this process, and returns what to call after `ray.shutdown`.

    A driver needs a Ray node on its own machine. Away from the head it brings one without CPUs,
    since a worker's node may leave.
    """
    address = _found() if address == "auto" else address
    check_answers(address)
    head = head_node(address)
    if head.id in ray_internals.local_node_ids() and os.access(head.socket, os.W_OK):
        ray_internals.connect({"address": address}, None)
        return lambda: None
    ip = ip_of_member(address, head.place)
    end_node = ray_internals.start_empty_node(address, ip, folder, store_bytes)
    ray_internals.connect({"address": address}, folder)
    return end_node


def _found() -> str:
    if named := os.environ.get("RAY_ADDRESS"):  # Ray Jobs sets it
        return named
    running = ray_internals.local_head_addresses()
    if len(running) != 1:
        found = f"several ({', '.join(running)})" if running else "none"
        raise InputError(
            f"--address auto needs one Ray cluster on this machine, and finds {found}. "
            "Give the head as HOST:PORT."
        )
    return running[0]


def head_node(address: str) -> ray_internals.HeadNode:
    """Also finds a wrong port, token or version, which `ray.init` is slow or unclear about."""
    from ray.exceptions import AuthenticationError, RayError

    try:
        head = ray_internals.Head(address)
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


def _await_head_node(head: ray_internals.Head) -> ray_internals.HeadNode:
    """A cluster answers some seconds before its head node is up."""
    deadline = time.monotonic() + _START_SECONDS
    while time.monotonic() < deadline:
        if node := head.own_node(_ANSWER_SECONDS):
            return node
        time.sleep(0.3)
    raise RuntimeError("its head node is not running")
