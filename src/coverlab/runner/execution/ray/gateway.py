"""The driver's way to a cluster, through a process that connects to Ray and makes its calls.

Ray can hang in C code, where no signal is handled, and it exits without warning when its node
dies. The driver can give up on that process, the gateway, and start another.
"""

import math
import operator
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any, Concatenate, ParamSpec, TypeVar

from coverlab.core.collector import collect_rarely
from coverlab.core.errors import ClusterError, InputError
from coverlab.runner.execution.failures import one_line
from coverlab.runner.execution.orphans import die_with, kill_session, take_group_along
from coverlab.runner.execution.ray.client import RayClient, cluster_lost
from coverlab.runner.execution.ray.internals import check_version
from coverlab.runner.execution.ray.startup import (
    ClusterSpec,
    attached,
    client_environment,
    short_folder,
)

_TRIES = 3
_POLL_SECONDS = 0.5
_LEAVING_SECONDS = 8.0

P = ParamSpec("P")
T = TypeVar("T")


def _forwarded(
    method: Callable[Concatenate[RayClient, P], T],
) -> Callable[Concatenate["Cluster", P], T]:
    """A method of `Cluster` that has the signature of the client's, and calls it."""

    def call(cluster: "Cluster", /, *arguments: P.args, **named: P.kwargs) -> T:
        return cluster._client.answer(operator.methodcaller(method.__name__, *arguments, **named))

    return call


class Cluster:
    """The methods of `RayClient`, in whichever process that is. Each may raise `ClusterError`.

    One that was `joined` by its address may have an autoscaler, even if Ray knows of none.
    """

    def __init__(self, client: "RayClient | _Gateway", *, joined: bool) -> None:
        self._client, self.joined = client, joined

    nodes = _forwarded(RayClient.nodes)
    own_node = _forwarded(RayClient.own_node)
    node_states = _forwarded(RayClient.node_states)
    departing = _forwarded(RayClient.departing)
    has_other_jobs = _forwarded(RayClient.has_other_jobs)
    show_demand = _forwarded(RayClient.show_demand)
    share = _forwarded(RayClient.share)
    send = _forwarded(RayClient.send)
    wait = _forwarded(RayClient.wait)
    latest = _forwarded(RayClient.latest)
    unfinished = _forwarded(RayClient.unfinished)
    progress = _forwarded(RayClient.progress)
    checkpoint = _forwarded(RayClient.checkpoint)
    cancel = _forwarded(RayClient.cancel)
    withdraw = _forwarded(RayClient.withdraw)


@contextmanager
def connected(
    address: str | None, workers: int, input_bytes: int, notify: Callable[[str], None]
) -> Iterator[Cluster]:
    """The cluster at `address`, or a private one. A connection that the caller has made is used."""
    check_version()
    with ExitStack() as stack:
        client: RayClient | _Gateway
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            if address is not None:
                raise InputError(
                    "Ray is already connected. Leave out the address to use that cluster."
                )
            client = stack.enter_context(closing(RayClient()))
        else:
            client = _open_gateway(address, workers, input_bytes, notify, stack)
        yield Cluster(client, joined=address is not None)


def patience_from(variable: str, default: float) -> float:
    """The seconds that an environment variable allows."""
    text = os.environ.get(variable) or default
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds >= 0:
        raise InputError(f"{variable} must be a number of seconds, not {text!r}.")
    return seconds


def _open_gateway(
    address: str | None,
    workers: int,
    input_bytes: int,
    notify: Callable[[str], None],
    stack: ExitStack,
) -> "_Gateway":
    """On a loaded machine Ray may time out or hang. Each try has new processes and files."""
    failure = "Ray did not start" if address is None else f"Cannot join Ray at {address}"
    patience = patience_from("COVERLAB_WAIT_FOR_RAY", 60)
    for number in range(1, _TRIES + 1):
        spec = ClusterSpec(address, workers, input_bytes, stack.enter_context(short_folder()))
        gateway = stack.enter_context(closing(_Gateway(spec)))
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


class _Gateway:
    """The driver's handle on the process, which can always be interrupted and ended."""

    def __init__(self, spec: ClusterSpec) -> None:
        self._spec, self._connected = spec, False
        # What an interrupt may leave in the pipe: an answer that nobody read, or half a message.
        self._unread = self._torn = False
        self._connection, far_end = Pipe()
        self._log = spec.folder / "gateway.log"
        with far_end, self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(os.getpid()), str(far_end.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[far_end.fileno()],
                env=os.environ | client_environment(spec),
                start_new_session=True,  # which marks all that Ray starts, orphans included
            )

    def connect(self, patience: float) -> None:
        """Raises `ChildProcessError` if another try may succeed."""
        self._ask(self._spec, patience)
        self._connected = True

    def answer(self, request: Callable[[RayClient], T]) -> T:
        try:
            return self._ask(request, math.inf)
        except ChildProcessError as error:
            raise cluster_lost(str(error)) from None

    def close(self) -> None:
        """A cluster that lives on is told that the driver leaves. A private one needs no notice."""
        try:
            self._connection.close()
            if self._connected and self._spec.address is not None:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(_LEAVING_SECONDS)
        finally:
            kill_session(self._process.pid)
            self._process.poll()

    def _ask(self, request: object, patience: float) -> Any:
        if self._torn:
            raise ChildProcessError("a message to Ray's client process was cut short")
        try:
            if self._unread:
                self._answer(patience)
            self._torn = True
            self._connection.send(request)
            self._unread, self._torn = True, False
            result, error = self._answer(patience)
        except (EOFError, OSError):
            raise ChildProcessError(f"Ray's client process ended{self._last_words()}") from None
        if error:
            raise error
        return result

    def _answer(self, patience: float) -> Any:
        deadline = time.monotonic() + patience
        while not self._connection.poll(_POLL_SECONDS):
            if self._process.poll() is not None:
                raise EOFError
            if time.monotonic() > deadline:
                return None, ChildProcessError(f"no answer within {patience:g} s")
        self._torn = True
        answer = self._connection.recv()
        self._unread = self._torn = False
        return answer

    def _last_words(self) -> str:
        with suppress(OSError):
            lines = self._log.read_text(errors="replace").splitlines()
            # The lines of a stack trace are indented or begin with a path.
            if said := [line for line in lines if line[:1].isalpha() or line.startswith("[")]:
                return f" ({said[-1][:300].rstrip('. ')})"
        return ""


def _serve(connection: Connection) -> None:
    """The gateway's end. It answers with a pair: the result, and an error to raise in its place."""
    with suppress(EOFError, ConnectionError), ExitStack() as stack:
        spec: ClusterSpec = connection.recv()
        try:
            stack.enter_context(attached(spec))
            client = stack.enter_context(closing(RayClient()))
        except (InputError, ClusterError) as error:
            return connection.send((None, error))
        except Exception as error:
            return connection.send((None, ChildProcessError(one_line(error))))
        connection.send((None, None))
        while True:
            request = connection.recv()
            try:
                connection.send((client.answer(request), None))
            except ClusterError as error:
                connection.send((None, error))


if __name__ == "__main__":
    parent, pipe = map(int, sys.argv[1:])
    collect_rarely()
    die_with(parent)
    os.set_inheritable(pipe, False)
    take_group_along()  # Ray's agents would outlive a killed driver by a minute
    _serve(Connection(pipe))
