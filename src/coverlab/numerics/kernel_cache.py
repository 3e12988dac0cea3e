"""Where compiled kernels are kept. It builds on Numba's internals, so one version is supported."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys


def cache_for(function: Callable[..., Any]) -> Any:
    """Numba's own `cache=True` fails when it cannot write, as in a read-only container."""
    for place in (nullcontext, _temporary_folder):
        try:
            with place():
                return _Cache(function)
        except OSError:
            continue
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
    return NullCache()


class _Cache(FunctionCache):
    def _index_key(self, sig: Any, codegen: Any) -> Any:
        """Numba would not notice an edit in another file, and run old code under a new version."""
        used = "".join(sorted(set(_compiled_in(self._py_func, set()))))
        return *super()._index_key(sig, codegen), hashlib.sha256(used.encode()).hexdigest()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba would first import its whole compiler, which takes most of a second."""
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # such as a full disk
            super().save_overload(sig, data)


def _compiled_in(function: Any, seen: set[Any]) -> Iterator[str]:
    """The source files of the kernels that it calls, and the numbers that it names."""
    seen.add(function)
    yield hashlib.sha256(Path(function.__code__.co_filename).read_bytes()).hexdigest()
    names, own = set(_names(function.__code__)), function.__globals__
    modules = (own[name] for name in names if isinstance(own.get(name), ModuleType))
    for space in (own, *(vars(module) for module in modules if module not in (numba, np))):
        for name in names & space.keys():
            if isinstance(space[name], int | float):
                yield f"{name}={space[name]!r}"
            elif (inner := getattr(space[name], "__wrapped__", function)) not in seen:
                yield from _compiled_in(inner, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, CodeType) else ()


@contextmanager
def _temporary_folder() -> Iterator[None]:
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
