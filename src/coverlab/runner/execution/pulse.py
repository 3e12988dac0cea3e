"""Finds the nodes that have fallen silent, which takes Ray up to a minute.

Until then Ray goes on asking them for workers, and the other nodes run out of work.
"""

import socket
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

_ANSWER_SECONDS = 3.0
_MOST_CONNECTIONS = 64
_NODES_PER_SECOND = 100

Places = Mapping[str, tuple[str, int]]


def silent(places: Places) -> set[str]:
    """The ids of the nodes that take no connection at their address and port."""
    with ThreadPoolExecutor(_MOST_CONNECTIONS) as pool:
        answers = pool.map(_accepts, places.values())
        return {id_ for id_, answer in zip(places, answers, strict=True) if not answer}


class Pulse:
    """Keeps `silent` up to date for `places` in a thread, since waiting must hold up no run."""

    def __init__(self) -> None:
        self.places: Places = {}
        self.silent: set[str] = set()
        self._closed = threading.Event()
        threading.Thread(target=self._repeat, daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _repeat(self) -> None:
        while not self._closed.wait(max(1.0, len(self.places) / _NODES_PER_SECOND)):
            self.silent = silent(self.places)


def _accepts(place: tuple[str, int]) -> bool:
    with suppress(OSError), socket.create_connection(place, _ANSWER_SECONDS):
        return True
    return False
