"""Ctrl-C as a request to finish, for a command that has something to save."""

import signal
import threading
import time
from typing import Any, Self

# A key may bounce, and wrappers such as `timeout` and `uv run` deliver one signal twice.
_SAME_REQUEST_SECONDS = 1.0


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
