"""Keeps Python's garbage collector out of the start of coverlab's own processes.

Imports make many objects and no garbage, and searching them again and again takes a fifth of the
time. None of this is applied to a program that only calls coverlab's functions.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_NEW_OBJECTS_PER_COLLECTION = 100_000


def collect_rarely() -> None:
    gc.set_threshold(_NEW_OBJECTS_PER_COLLECTION)


@contextmanager
def importing() -> Iterator[None]:
    """What exists after the block is never searched for garbage, so use it before any work."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
