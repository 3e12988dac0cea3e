"""Numba kernels, compiled at their first call and cached on disk wherever that is possible.

A *kernel* has one signature, and Python can call it. A *part* is a step of a kernel, and is
compiled into it. The cache builds on Numba's internals, so one minor version is supported.
"""

import functools
import hashlib
import os
import pickle
import stat
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from types import CodeType, ModuleType, NoneType
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import float64, int64, types
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

from coverlab.core.clock import CLOCK

# Arrays of floats and of integers with so many axes, for use in `Annotated`.
F2, F3, I2 = float64[:, ::1], float64[:, :, ::1], int64[:, ::1]

# A cache is damaged, or names a class that an edit or an upgrade has moved.
_UNREADABLE = (ImportError, AttributeError, EOFError, pickle.UnpicklingError)
_SCALARS = {int: int64, float: float64, bool: types.boolean, NoneType: types.void}
# Numba's defaults. Left unset, they would be taken from whichever kernel calls this one first.
_KERNEL_OPTIONS = {"_nrt": True, "fastmath": False, "error_model": "python", "forceinline": False}
# Parts allocate nothing. Without wrappers and reference counts they compile in half the time.
_PART_OPTIONS = _KERNEL_OPTIONS | {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def compiled(
    signature: Any = None, *, allocates: bool = True, **options: Any
) -> Callable[[Callable[..., Any]], Any]:
    """Makes a kernel, with Numba's options. A run compiles only what it calls, off its clock.

    The signature defaults to the function's annotations, in which an array is contiguous and has
    one axis unless `Annotated` gives its Numba type. A kernel that makes no array should say so:
    it then counts no references, and compiles sooner.
    """
    return lambda function: Kernel(function, signature, **({"_nrt": allocates} | options))


def part_with(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """The decorator for parts with these of Numba's options."""
    return numba.njit(**(_PART_OPTIONS | options))


part = part_with(fastmath=True)
# For sums whose order matters.
strict_part = part_with(fastmath=False)
# Pasted into its caller, whose options it takes. It costs no call, and may return a slice.
inlined = part_with(inline="always")


@inlined
def next_random(state: np.uint64) -> np.uint64:
    """Knuth's linear congruential generator, since Numba's own is slow to compile."""
    return state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)


class Kernel:
    """A function with one signature, which Python and other kernels can call."""

    def __init__(self, function: Callable[..., Any], signature: Any, **options: Any) -> None:
        self._function, self._signature, self._options = function, signature, options
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.machine_code(*arguments, **named)

    @functools.cached_property
    def machine_code(self) -> Any:
        options = _KERNEL_OPTIONS | self._options
        with CLOCK.stopped():
            dispatcher = numba.njit(no_cfunc_wrapper=True, **options)(self._function)
            if not numba.config.DISABLE_JIT:
                dispatcher._cache = _cache_for(self._function)
                dispatcher.compile(self._signature or _annotated_signature(self._function))
                dispatcher.disable_compile()
                numba.typeof(np.empty(0))  # imports numpy.ma, as the first call otherwise would
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it compiles a kernel that calls this one."""
        return types.Dispatcher(self.machine_code)


def _annotated_signature(function: Callable[..., Any]) -> Any:
    *arguments, result = _annotated_types(function)
    return result(*arguments)


def _annotated_types(owner: Any) -> list[Any]:
    return [_numba_type(hint) for hint in get_type_hints(owner, include_extras=True).values()]


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return get_args(hint)[-1]
    if get_origin(hint) is tuple:
        return types.BaseTuple.from_types([_numba_type(item) for item in get_args(hint)])
    if hint in _SCALARS:
        return _SCALARS[hint]
    if hasattr(hint, "_fields"):
        return types.BaseTuple.from_types(_annotated_types(hint), hint)
    while inner := get_args(hint):  # an NDArray ends with its element type
        hint = inner[-1]
    return numba.from_dtype(hint)[::1]


def _cache_for(function: Callable[..., Any]) -> Any:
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
            try:
                return self._load_overload(sig, target_context)
            except _UNREADABLE:
                self.flush()

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError, *_UNREADABLE):  # as on a full disk, where no flush succeeds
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
