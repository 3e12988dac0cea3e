"""Numba kernels, compiled at their first call and cached on disk wherever that is possible."""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from coverlab.core.clock import CLOCK
from coverlab.numerics.kernel_cache import cache_for

# Numba's defaults. Left unset, they would be taken from whichever kernel calls this one first.
_OWN_OPTIONS = {"_nrt": True, "fastmath": False, "error_model": "python", "forceinline": False}


class Kernel:
    """A function with one signature, which Python and other kernels can call."""

    def __init__(self, function: Callable[..., Any], signature: Any, **options: Any) -> None:
        self._function, self._signature, self._options = function, signature, options
        functools.update_wrapper(self, function)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.machine_code(*arguments, **named)

    @functools.cached_property
    def machine_code(self) -> Any:
        options = _OWN_OPTIONS | self._options
        with CLOCK.stopped():
            dispatcher = numba.njit(no_cfunc_wrapper=True, **options)(self._function)
            if not numba.config.DISABLE_JIT:
                dispatcher._cache = cache_for(self._function)
                dispatcher.compile(self._signature)
                dispatcher.disable_compile()
                numba.typeof(np.empty(0))  # imports numpy.ma, as the first call otherwise would
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it compiles a kernel that calls this one."""
        return numba.types.Dispatcher(self.machine_code)


def compiled(signature: Any, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` for one signature. A run compiles only what it calls, and off its clock."""
    return lambda function: Kernel(function, signature, **options)
