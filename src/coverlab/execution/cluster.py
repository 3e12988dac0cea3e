"""Starts a private Ray cluster that contacts nothing, or joins the one that the user names."""

import logging
import os
import secrets
import signal
import site
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from coverlab.errors import ClusterError, InputError
from coverlab.execution.joining import check_address as check_address
from coverlab.execution.joining import way_in

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled://",
    # Under `uv run`, Ray would upload the working directory and start workers through uv.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
}
# Despite its name it holds on Linux too. A process that is not told its address then takes
# loopback. Otherwise it looks for the route to a public address, and listens on that interface.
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
    store_bytes = _LEAST_OBJECT_STORE + 2 * input_bytes
    with short_folder() as folder:
        if address is None:
            environment = private_environment(Path(folder))
            options = {
                "address": "local",
                "num_cpus": workers,
                "num_gpus": 0,
                "include_dashboard": False,
                "object_store_memory": store_bytes,
                "_temp_dir": folder,
            }
            with _ray_session(environment, nullcontext(options), "Ray did not start"):
                yield
        else:
            entry = way_in(address, folder, store_bytes)
            with _ray_session(QUIET | LOOPBACK_ONLY, entry, f"Cannot join Ray at {address}"):
                yield


def short_folder() -> "tempfile.TemporaryDirectory[str]":
    """A temporary folder that leaves room for the paths of Ray's sockets."""
    root = tempfile.gettempdir()
    fits = len(os.fsencode(root)) <= _LONGEST_TEMP_ROOT
    return tempfile.TemporaryDirectory(
        prefix="cl-", dir=root if fits else "/tmp", ignore_cleanup_errors=True
    )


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


def private_environment(home: Path) -> dict[str, str]:
    """The variables of a cluster on loopback, with a token of its own, that contacts nothing."""
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    return quiet_environment(home) | token


def usable_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return max(1, min(cores, int(quota) // int(period)))
    except (OSError, ValueError):
        return cores


@contextmanager
def _ray_session(
    environment: Mapping[str, str], entry: AbstractContextManager[Mapping[str, Any]], failure: str
) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    on_terminate = signal.getsignal(signal.SIGTERM)
    with _environment(environment), ExitStack() as stack:
        import ray
        from ray._private import ray_constants
        from ray._raylet import AuthenticationTokenLoader

        # Ray reads both of these once in a process, which may have imported or used it before.
        ray_constants.ENABLE_RAY_CLUSTER = False
        AuthenticationTokenLoader.instance().reset_cache()
        stack.callback(AuthenticationTokenLoader.instance().reset_cache)
        # Otherwise files in the driver's folder would shadow the modules that workers import.
        job = ray.job_config.JobConfig(_client_job=True)
        try:
            options = stack.enter_context(entry)
            stack.callback(ray.shutdown)
            ray.init(logging_level=logging.ERROR, log_to_driver=False, job_config=job, **options)
        except InputError:
            raise
        except Exception as error:
            cause = (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
            raise ClusterError(f"{failure}: {cause}.") from None
        if in_main and on_terminate is not None:
            signal.signal(signal.SIGTERM, on_terminate)  # Ray has put its own in place
        yield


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
