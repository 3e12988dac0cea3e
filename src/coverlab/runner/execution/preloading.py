"""The imports of the solver process, which are most of a short run's wait."""

import contextlib
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

from coverlab.core.problem import Deferred
from coverlab.plugins.registry import get_problem
from coverlab.runner.execution.environment import describe_environment


def defer_numpy_tools() -> None:
    """SciPy imports everything in NumPy, even these two tools. They now load at first use."""
    import numpy

    for name in ("f2py", "testing"):
        if name not in vars(numpy) and (spec := find_spec(f"numpy.{name}")) and spec.loader:
            spec.loader = LazyLoader(spec.loader)
            sys.modules[spec.name] = vars(numpy)[name] = module_from_spec(spec)
            spec.loader.exec_module(sys.modules[spec.name])


def preload(problem_name: str, method_name: str | None = None) -> None:
    """Imports what such a run needs. A wrong guess is harmless, and the run reports any fault."""
    with contextlib.suppress(Exception):
        problem = get_problem(problem_name)
        method = problem.method(method_name or problem.default_method)
        for function in (problem.build, method.solve, problem.evaluate):
            if isinstance(function, Deferred):
                function.load()
        describe_environment(problem.name, method.name)
