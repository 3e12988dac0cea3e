"""Starts one node of a Ray cluster: `ray start --block`, set to contact only that cluster.

    python -m coverlab.node --head --node-ip-address HOST [options of ray start]
    python -m coverlab.node --address HOST:PORT [options of ray start]

It stays in the foreground. On SIGTERM or Ctrl-C it ends its own processes and removes its files.
"""

import argparse
import contextlib
import multiprocessing
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

from coverlab.core.errors import ClusterError, InputError
from coverlab.runner.execution.cgroups import usable_cores, usable_memory
from coverlab.runner.execution.orphans import kill_session
from coverlab.runner.execution.ray.addresses import (
    check_answers,
    ip_of_head,
    ip_of_member,
    split_address,
)
from coverlab.runner.execution.ray.internals import (
    check_version,
    default_store_bytes,
    start_command,
    temp_dir,
)
from coverlab.runner.execution.ray.startup import (
    check_address,
    head_node,
    quiet_environment,
    short_folder,
)

_HEAD_PATIENCE = 300.0
_STOP_PATIENCE = 15.0
_BAD_INPUT = 2
# macOS's system libraries may crash in a forked child, as after the look-up of a host name.
_PROCESSES: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
# Ray's fixed ports would clash with another cluster's on a shared machine.
_DEFAULTS = (
    "--block",
    "--num-gpus=0",
    "--min-worker-port=0",
    "--max-worker-port=0",
    "--dashboard-agent-listen-port=0",
)


def main() -> int:
    given, rest = _parse_arguments()
    check_version()
    if given.head:
        options = ["--head", "--include-dashboard=false"]
    else:
        _await_head(given.address)
        options = [f"--address={given.address}"]
    check_address(given.address or "auto")

    token = Path.home() / ".ray" / "auth_token"
    if token.exists():  # Ray will see another home
        os.environ.setdefault("RAY_AUTH_TOKEN_PATH", str(token))
    # Runs take longer than any notice that a node gets, and they start again elsewhere.
    os.environ.setdefault("RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S", "1")
    with short_folder() as folder:
        os.environ.update(quiet_environment(folder))
        options += [f"--temp-dir={temp_dir(folder)}", *_DEFAULTS, f"--num-cpus={usable_cores()}"]
        return _supervise(given, [*options, *rest])


def _parse_arguments() -> tuple[argparse.Namespace, list[str]]:
    """Our own options, and those that only `ray start` reads."""
    parser = argparse.ArgumentParser(
        "python -m coverlab.node",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    role = parser.add_mutually_exclusive_group(required=True)
    role.add_argument(
        "--head", action="store_true", help="start a new cluster, with this node as its head"
    )
    role.add_argument(
        "--address",
        metavar="HOST:PORT",
        help="join the cluster at this address, waiting for its head to start",
    )
    parser.add_argument(
        "--node-ip-address",
        metavar="HOST",
        help="the host name or IP address at which other nodes can reach this one",
    )
    parser.add_argument("--object-store-memory", type=int, help=argparse.SUPPRESS)
    given, rest = parser.parse_known_args()
    if given.head and not given.node_ip_address:
        parser.error("--head needs --node-ip-address: the name or IP that workers will use.")
    return given, rest


def _await_head(address: str) -> None:
    split_address(address)
    deadline, told = time.monotonic() + _HEAD_PATIENCE, False
    while time.monotonic() < deadline:
        with contextlib.suppress(InputError):
            check_answers(address)
            return
        if not told:
            print(f"Waiting up to {_HEAD_PATIENCE:g} s for a head at {address}.", file=sys.stderr)
        told = True
        time.sleep(0.3)


def _supervise(given: argparse.Namespace, options: list[str]) -> int:
    """Ray runs in a child, since it ends its process without clean-up when a part of it fails."""
    child = _PROCESSES.Process(target=_start, args=(given, options))
    child.start()
    requests: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: requests.append(received))
    while child.is_alive() and not requests:
        child.join(0.1)
    child.terminate()
    child.join(_STOP_PATIENCE)
    # Ray may hang where it handles no signal, and a worker that is starting would outlive it and
    # create its folder again.
    child.kill()
    kill_session(child.pid)
    child.join()
    if requests or not child.exitcode:
        return 0
    return _BAD_INPUT if child.exitcode == _BAD_INPUT else 1


def _start(given: argparse.Namespace, options: list[str]) -> None:
    os.setsid()  # which marks all that Ray starts
    threading.Thread(target=_end_with_parent, daemon=True).start()
    address, host = given.address, given.node_ip_address
    try:
        ip = ip_of_member(address, head_node(address).place, host) if address else ip_of_head(host)
        # Of an option that is given twice, the last counts.
        options = [f"--node-ip-address={ip}", *_memory_options(given.object_store_memory), *options]
        start_command(ip).main(options, "python -m coverlab.node")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(_BAD_INPUT)
    except Exception as error:
        sys.exit(f"error: Ray did not start: {str(error).strip() or type(error).__name__}")


def _memory_options(store_bytes: int | None) -> list[str]:
    """Shares out the free memory as Ray would, which sees only the limit of the top cgroup."""
    free = usable_memory().free
    store_bytes = default_store_bytes(free) if store_bytes is None else store_bytes
    return [f"--object-store-memory={store_bytes}", f"--memory={max(0, free - store_bytes)}"]


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (InputError, ClusterError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(_BAD_INPUT if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
