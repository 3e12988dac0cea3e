"""Starts a private Ray cluster that contacts nothing, or joins the one that the user names."""

import functools
import logging
import math
import os
import secrets
import site
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, cast

from coverlab.core.errors import ClusterError, InputError
from coverlab.core.scratch import scratch_folder
from coverlab.runner.execution.gateway import Entry
from coverlab.runner.execution.gateway_process import GatewayProcess
from coverlab.runner.execution.joining import check_address as check_address
from coverlab.runner.execution.ray_calls import RayCalls
from coverlab.runner.execution.ray_internals import check_version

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
_TRIES = 3
_LOG = logging.getLogger("coverlab")
_CONNECTION: ContextVar[RayCalls] = ContextVar("connection")


@contextmanager
def connected(
    address: str | None,
    workers: int,
    input_bytes: int = 0,
    notify: Callable[[str], None] = _LOG.warning,
) -> Iterator[None]:
    """Ray, for the length of the block. A connection that the caller has made is used as it is."""
    check_version()
    with ExitStack() as stack:
        connection: RayCalls | GatewayProcess
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            if address is not None:
                raise InputError(
                    "Ray is already connected. Leave out the address to use that cluster."
                )
            connection = stack.enter_context(closing(RayCalls()))
        else:
            store_bytes = _LEAST_OBJECT_STORE + 2 * input_bytes
            connection = _connect(address, workers, store_bytes, notify, stack)
        calls = cast(RayCalls, _Proxy(connection.call))
        stack.callback(_CONNECTION.reset, _CONNECTION.set(calls))
        yield


class _Proxy:
    """Has the methods of `RayCalls`, in whichever process that is. Arguments go by position."""

    def __init__(self, call: Callable[..., Any]) -> None:
        self._call = call

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return functools.partial(self._call, name)


def current_connection() -> RayCalls:
    """Within `connected`."""
    return _CONNECTION.get()


def patience_from(variable: str, default: float) -> float:
    text = os.environ.get(variable) or default
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise InputError(f"{variable} must be a number of seconds, not {text!r}.")
    return seconds


def _connect(
    address: str | None,
    workers: int,
    store_bytes: int,
    notify: Callable[[str], None],
    stack: ExitStack,
) -> GatewayProcess:
    """On a loaded machine Ray may time out or hang. Each try has new processes and files."""
    failure = "Ray did not start" if address is None else f"Cannot join Ray at {address}"
    patience = patience_from("COVERLAB_WAIT_FOR_RAY", 60)
    for number in range(1, _TRIES + 1):
        folder = stack.enter_context(short_folder())
        environment = QUIET | LOOPBACK_ONLY if address else private_environment(folder)
        environment |= _LONG_LEASES
        gateway = GatewayProcess(Entry(address, workers, store_bytes, folder), environment)
        stack.callback(gateway.close)
        try:
            gateway.connect(patience)
            return gateway
        except ChildProcessError as error:
            cause = f"{failure}: {error}."
        stack.close()
        if number < _TRIES:
            notify(f"{cause} Trying again.")
    raise ClusterError(
        f"{cause} It was tried {_TRIES} times. On a busy machine, allow each try more than "
        f"{patience:g} s with COVERLAB_WAIT_FOR_RAY."
    )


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


def private_environment(home: Path) -> dict[str, str]:
    """The variables of a cluster on loopback, with a token of its own, that contacts nothing."""
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    # In groups of their own, workers that are starting would outlive a killed driver, and create
    # Ray's folder again after it has been cleared.
    return quiet_environment(home) | token | {"RAY_process_group_cleanup_enabled": "0"}
