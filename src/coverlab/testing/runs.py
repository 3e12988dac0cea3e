"""Runs in the calling process, where a debugger can follow them."""

from collections.abc import Mapping
from typing import Any

from coverlab.execution.run import execute
from coverlab.problems.registry import get_problem
from coverlab.record import Record
from coverlab.sweep.spec import RunSpec
from coverlab.sweep.validation import validate


def make_instance(problem: str, params: Mapping[str, Any], *, seed: int = 0) -> Any:
    """Validates and checks a family's parameters, and builds the instance."""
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
) -> Record:
    """One run with its answer checked. Nothing stops a method that ignores its time limit."""
    spec = RunSpec.from_config(
        {
            "problem": {"name": problem, **params},
            "method": {"name": method, **(method_params or {})},
            "seed": seed,
            "solver": {"seed": solver_seed, "params": solver_params or {}},
            "limits": {"time": time_limit, "gap": gap},
        }
    )
    get_problem(problem).check(spec.problem_params)
    return execute(spec)
