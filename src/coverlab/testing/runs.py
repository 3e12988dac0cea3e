"""Runs in the calling process, where a debugger can follow them."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

from coverlab.core.record import Record
from coverlab.plugins.registry import get_problem, plugged_in
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.config.validation import validate
from coverlab.runner.execution.solver.run import execute

PluginPaths = str | PathLike[str] | Sequence[str | PathLike[str]]


def make_instance(
    problem: str, params: Mapping[str, Any], *, seed: int = 0, plugins: PluginPaths = ()
) -> Any:
    """Validates and checks a family's parameters, and builds the instance."""
    with plugged_in(plugins):
        family = get_problem(problem)
        validated = validate(family.params, "problem", params)
        family.check(validated)
        return family.build(validated, seed)


def run_method(
    problem: str,
    method: str,
    params: Mapping[str, Any],
    *,
    seed: int = 0,
    method_params: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    gap: float = 0.0,
    solver_seed: int = 0,
    solver_params: Mapping[str, Any] | None = None,
    plugins: PluginPaths = (),
) -> Record:
    """Runs one method in this process and returns its checked record.

    Nothing stops a method that ignores its time limit.
    """
    config = {
        "problem": {"name": problem, **params},
        "method": {"name": method, **(method_params or {})},
        "seed": seed,
        "solver": {"seed": solver_seed, "params": solver_params or {}},
        "limits": {"time": time_limit, "gap": gap},
    }
    with plugged_in(plugins):
        spec = RunSpec.from_config(config)
        get_problem(problem).check(spec.problem_params)
        return execute(spec)
