"""Redirects output at the level of file descriptors, where C libraries write."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def flush_streams() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    ctypes.CDLL(None).fflush(None)


@contextmanager
def silenced_stderr() -> Iterator[None]:
    flush_streams()
    saved, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 2)
    try:
        yield
    finally:
        flush_streams()
        os.dup2(saved, 2)
        os.close(saved)
        os.close(nowhere)
