"""What Ctrl-C, SIGTERM and a hang-up do.

They become one KeyboardInterrupt and then exit code 130, or a request to finish where a command
has something to save.
"""

import atexit
import contextlib
import os
import signal
import sys
import threading
import time
from types import FrameType
from typing import Any, Self

# For so long a repeated signal is ignored, since it would cut short the clean-up.
_CLEAN_UP_SECONDS = 15.0
_RETRY_SECONDS = 0.05
# A key may bounce, and wrappers such as `timeout` and `uv run` deliver one signal twice.
_SAME_REQUEST_SECONDS = 1.0


class Signals:
    """Takes over the signals of the process. Create it before any library is set up."""

    def __init__(self) -> None:
        self.received = False
        self._ignore_until = 0.0
        self._other_unraisable, sys.unraisablehook = sys.unraisablehook, self._on_unraisable
        atexit.register(self._exit_if_interrupted)  # the first to be registered runs last
        signal.signal(signal.SIGINT, self._on_signal)
        signal.signal(signal.SIGTERM, self._on_signal)
        if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
            signal.signal(signal.SIGHUP, self._on_signal)

    def ignore_during_clean_up(self) -> None:
        self._ignore_until = time.monotonic() + _CLEAN_UP_SECONDS

    def _on_signal(self, _signal: int, _frame: FrameType | None) -> None:
        if time.monotonic() >= self._ignore_until:
            self.ignore_during_clean_up()
            self.received = True
            raise KeyboardInterrupt

    def _on_unraisable(self, event: "sys.UnraisableHookArgs") -> None:
        """Python drops what is raised in a finaliser or a fork hook, so send it again."""
        if event.exc_type is not KeyboardInterrupt:
            self._other_unraisable(event)
            return
        again = threading.Timer(_RETRY_SECONDS, self._repeat)
        again.daemon = True
        again.start()

    def _repeat(self) -> None:
        self._ignore_until = 0.0
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    def _exit_if_interrupted(self) -> None:
        """Skips native destructors, which can crash in a library that is only half started.

        Ray's do, if the interrupt comes while it builds its core worker.
        """
        if self.received:
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(OSError, ValueError):
                    stream.flush()
            os._exit(130)


class Interrupts:
    """Within the block the first signal is only noted. A later one raises `KeyboardInterrupt`."""

    def __init__(self) -> None:
        self._latest: float | None = None
        self._handlers: dict[int, Any] = {}

    @property
    def received(self) -> bool:
        return self._latest is not None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):  # as under nohup
                    self._handlers[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _handle(self, *_: object) -> None:
        if self._latest is None:
            self._latest = time.monotonic()
        elif time.monotonic() - self._latest > _SAME_REQUEST_SECONDS:
            self._latest = time.monotonic()
            raise KeyboardInterrupt
