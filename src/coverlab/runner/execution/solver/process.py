"""A handle on the solver process: its messages, its output and its memory.

`coverlab solve` starts that process before all else, so this module must stay quick to import.
"""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from multiprocessing import Pipe
from multiprocessing.connection import wait
from typing import TYPE_CHECKING

import psutil

from coverlab.runner.execution.solver.memory import kernel_kills

if TYPE_CHECKING:
    from coverlab.core.record import Record
    from coverlab.runner.execution.solver.messages import Request, Step

_CHILD = "coverlab.runner.execution.solver.child"
_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
_LOG_END = 128 * 1024


class CappedLog:
    """Keeps the start and the end of any amount of output."""

    def __init__(self) -> None:
        self._data, self._dropped = bytearray(), 0

    def add(self, data: bytes) -> None:
        self._data += data
        if (excess := len(self._data) - 2 * _LOG_END) > 0:
            del self._data[_LOG_END : _LOG_END + excess]
            self._dropped += excess

    def text(self) -> str:
        gap = f"\n[{self._dropped:,} bytes left out]\n".encode() if self._dropped else b""
        return (self._data[:_LOG_END] + gap + self._data[_LOG_END:]).decode(errors="replace")


class SolverProcess:
    def __init__(self, likely: Sequence[str] = ()) -> None:
        """`likely` names a family and perhaps a method, which it imports before its first job."""
        self._connection, far_end = Pipe()
        self._output, output_end = os.pipe()
        os.set_blocking(self._output, False)
        # Apart from the messages, of which a backlog must not delay it.
        self._memory_notes, notes_end = Pipe(duplex=False)
        self._excluded: int | None = 0
        pipes = [far_end.fileno(), notes_end.fileno()]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", _CHILD, *map(str, [os.getpid(), *pipes]), *likely],
            stdin=subprocess.DEVNULL,
            stdout=output_end,
            stderr=output_end,
            pass_fds=pipes,
            # Sets of strings iterate alike in every process only with a fixed hash seed.
            env=os.environ | _ONE_THREAD | {"PYTHONHASHSEED": "0"},
            process_group=0,  # so that Ctrl-C reaches only the supervisor, and a kill the whole
        )
        far_end.close()
        notes_end.close()
        os.close(output_end)
        self._kernel_kills = kernel_kills()
        self._stats = psutil.Process(self._process.pid)

    def alive(self) -> bool:
        return self._process.poll() is None

    def send(self, request: "Request") -> None:
        with contextlib.suppress(OSError):  # `receive` tells of a dead process
            self._connection.send(request)

    def receive(self, timeout: float, log: CappedLog) -> "Step | Record | None":
        """The next message, or None if there is none yet. Raises EOFError if the process died."""
        ready = wait([self._connection, self._output], timeout)
        with contextlib.suppress(BlockingIOError):
            log.add(os.read(self._output, 2**20))
        if self._connection not in ready:
            if not self.alive() and not self._connection.poll():
                raise EOFError
            return None
        try:
            return self._connection.recv()
        except OSError:
            raise EOFError from None

    def memory(self) -> int:
        """Its resident size, less what compiling took. It is 0 while that is not known."""
        try:
            size = int(self._stats.memory_info().rss)
            while self._memory_notes.poll():
                size, self._excluded = 0, self._memory_notes.recv()
        except (psutil.Error, EOFError):
            return 0
        return 0 if self._excluded is None else max(0, size - self._excluded)

    def cpu_seconds(self) -> float:
        try:
            return float(sum(self._stats.cpu_times()[:2]))
        except psutil.Error:
            return 0.0

    def cause_of_death(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(2)
        code = self._process.returncode or 0
        if code >= 0:
            return f"ended with exit code {code}"
        hint = ", perhaps for lack of memory" if code == -signal.SIGKILL else ""
        return f"was ended by signal {-code} ({signal.strsignal(-code)}){hint}"

    def killed_by_kernel(self) -> bool:
        """Linux does not name its victims, but it counts them."""
        return self._process.poll() == -signal.SIGKILL and kernel_kills() > self._kernel_kills

    def kill(self) -> None:
        if self._connection.closed:
            return
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.wait()
        self._connection.close()
        self._memory_notes.close()
        os.close(self._output)
