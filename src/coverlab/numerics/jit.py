"""Numba kernels, cached on disk wherever that is possible."""

import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numba


def compiled(signature: Any, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` for one signature, so that compiling is done on import and off the clock.

    Numba's own `cache=True` fails when it cannot write, as in a read-only container.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        places: tuple[AbstractContextManager[None], ...] = (nullcontext(), _temporary_cache())
        for place in places:
            try:
                with place:
                    return numba.njit(signature, cache=True, **options)(function)
            except OSError:  # such as a full disk
                continue
            except RuntimeError as error:
                if "cannot cache" not in str(error):
                    raise
        return numba.njit(signature, **options)(function)

    return decorate


@contextmanager
def _temporary_cache() -> Iterator[None]:
    folder = Path(tempfile.gettempdir(), f"coverlab-numba-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    # A cache holds code, and anyone can make a folder of this name.
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.getuid() or found.st_mode & 0o022:
        raise PermissionError(f"Other users can write to {folder}.")
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        yield
    finally:
        numba.config.CACHE_DIR = usual
