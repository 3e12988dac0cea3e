"""Starts a private Ray cluster that contacts nothing, or joins the one that the user names."""

import ipaddress
import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from coverlab.errors import ClusterError, InputError

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled://",
    # Under `uv run`, Ray would upload the working directory and start workers through uv.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# Despite its name it holds on Linux too. Otherwise Ray listens on the machine's outside address.
LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
# Ray's sockets lie below its temporary folder, and a socket's path ends at 107 bytes.
_LONGEST_TEMP_ROOT = 20
_LEAST_OBJECT_STORE = 200 * 2**20


@contextmanager
def connected(address: str | None, workers: int, input_bytes: int = 0) -> Iterator[None]:
    """Ray, for the length of the block. A connection that the caller has made is used as it is."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        if address is not None:
            raise InputError("Ray is connected already. Leave the address out to use that cluster.")
        yield
        return
    with ExitStack() as stack:
        if address is None:
            root = tempfile.gettempdir()
            folder = stack.enter_context(
                tempfile.TemporaryDirectory(
                    prefix="cl-",
                    dir=root if len(os.fsencode(root)) <= _LONGEST_TEMP_ROOT else "/tmp",
                    ignore_cleanup_errors=True,
                )
            )
            environment = private_environment(Path(folder))
            options = {
                "address": "local",
                "num_cpus": workers,
                "num_gpus": 0,
                "include_dashboard": False,
                "object_store_memory": _LEAST_OBJECT_STORE + 2 * input_bytes,
                "_temp_dir": folder,
            }
        else:
            environment = QUIET | (LOOPBACK_ONLY if _is_loopback(address) else {})
            options = {"address": address}
        stack.enter_context(_ray_session(environment, options))
        yield


def private_environment(home: Path) -> dict[str, str]:
    """The variables of a cluster on loopback, with a token of its own, that contacts nothing."""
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
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }


def check_address(address: str) -> None:
    """Ray itself would retry a wrong address for minutes."""
    if address == "auto":
        return
    try:
        place = urlsplit(f"//{address}")
        if "://" in address or not (place.hostname and place.port):
            raise ValueError
        socket.create_connection((place.hostname, place.port), timeout=10).close()
    except ValueError:
        raise InputError(f"--address {address}: give the Ray head as HOST:PORT, or auto.") from None
    except OSError as error:
        raise InputError(
            f"No Ray head answers at {address} ({error.strerror or error}). "
            "Start one, or leave --address out to run on this machine."
        ) from None


def usable_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cores, int(quota) // int(period)))
    except (OSError, ValueError):
        return cores


def _is_loopback(address: str) -> bool:
    host = urlsplit(f"//{address}").hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@contextmanager
def _ray_session(environment: Mapping[str, str], options: Mapping[str, Any]) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    on_terminate = signal.getsignal(signal.SIGTERM)
    with _environment(environment):
        import ray
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader

        # Ray reads both of these once in a process, which may have imported or used it before.
        ray_constants.ENABLE_RAY_CLUSTER = os.environ.get(next(iter(LOOPBACK_ONLY))) != "0"
        AuthenticationTokenLoader.instance().reset_cache()
        try:
            try:
                ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
            except Exception as error:
                raise _start_error(error, options["address"]) from None
            if in_main and on_terminate is not None:
                signal.signal(signal.SIGTERM, on_terminate)  # Ray has put its own in place
            yield
        finally:
            ray.shutdown()
            AuthenticationTokenLoader.instance().reset_cache()


def _start_error(error: Exception, address: str) -> Exception:
    cause = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
    if address == "local":
        return ClusterError(f"Ray did not start: {cause}.")
    if "Authentication" in type(error).__name__:
        return InputError(
            f"The cluster at {address} wants its token. Set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH."
        )
    return InputError(f"Cannot join the cluster at {address}: {cause}.")


@contextmanager
def _environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value
