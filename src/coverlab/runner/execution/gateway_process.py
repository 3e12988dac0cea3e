"""A handle on the gateway, which can always be interrupted and ended."""

import contextlib
import math
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from multiprocessing import Pipe
from typing import Any

from coverlab.runner.execution.gateway import Entry
from coverlab.runner.execution.orphans import kill_session
from coverlab.runner.execution.ray_calls import cluster_lost

_POLL_SECONDS = 0.5
_LEAVING_SECONDS = 8.0


class GatewayProcess:
    def __init__(self, entry: Entry, environment: Mapping[str, str]) -> None:
        self._entry, self._connected = entry, False
        # What an interrupt may leave in the pipe: an answer that nobody read, or half a message.
        self._unread = self._torn = False
        self._connection, far_end = Pipe()
        self._log = entry.folder / "gateway.log"
        arguments = ["coverlab.runner.execution.gateway", str(os.getpid()), str(far_end.fileno())]
        with far_end, self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[far_end.fileno()],
                env={**os.environ, **environment},
                start_new_session=True,  # which marks all that Ray starts, orphans included
            )

    def connect(self, patience: float) -> None:
        """Raises `ChildProcessError` if another try may succeed."""
        self._ask(self._entry, patience)
        self._connected = True

    def call(self, name: str, *arguments: Any) -> Any:
        """Calls a method of `RayCalls`."""
        try:
            return self._ask((name, *arguments), math.inf)
        except ChildProcessError as error:
            raise cluster_lost(str(error)) from None

    def close(self) -> None:
        """A cluster that lives on is told that the driver leaves. A private one needs no notice."""
        try:
            self._connection.close()
            if self._connected and self._entry.address is not None:
                with contextlib.suppress(subprocess.TimeoutExpired):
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
        with contextlib.suppress(OSError):
            lines = self._log.read_text(errors="replace").splitlines()
            # The lines of a stack trace are indented or begin with a path.
            if said := [line for line in lines if line[:1].isalpha() or line.startswith("[")]:
                return f" ({said[-1][:300].rstrip('. ')})"
        return ""
