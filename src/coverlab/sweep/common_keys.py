"""The config keys that every family shares."""

import functools
import math
import re
from collections.abc import Mapping
from typing import Any

from pydantic import ConfigDict, Field, field_validator

from coverlab.context import SolverValue
from coverlab.errors import suggest
from coverlab.problems.base import Params
from coverlab.streams import silenced_stderr

_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_BYTES = {"": 1, "b": 1} | {
    prefix + suffix: 1024**power
    for power, prefix in enumerate("kmgt", start=1)
    for suffix in ("", "b", "ib")
}
_LEAST_MEMORY = 2**20


class Limits(Params):
    time: float | None = Field(
        None, gt=0, le=1e9, description="Wall time of the method: seconds, or as in 10m or 2h."
    )
    memory: int | None = Field(
        None, lt=2**60, description="Resident memory of the run, as in 500MB or 2GB (2³⁰ bytes)."
    )
    gap: float = Field(
        0.0, ge=0, lt=1, description="Relative gap at which a run counts as optimal."
    )

    @field_validator("time", mode="before")
    @classmethod
    def _read_time(cls, value: object) -> object:
        return _quantity(value, _SECONDS, "90, 10m or 2h") if isinstance(value, str) else value

    @field_validator("memory", mode="before")
    @classmethod
    def _read_memory(cls, value: object) -> object:
        size = round(_quantity(value, _BYTES, "500MB or 2GB")) if isinstance(value, str) else value
        if isinstance(size, int | float) and size < _LEAST_MEMORY:
            raise ValueError("give a size with its unit, as in 500MB or 2GB")
        return size


class Solver(Params):
    model_config = ConfigDict(coerce_numbers_to_str=False)

    seed: int = Field(0, ge=0, lt=2**31, description="Seed of the solver and of random searches.")
    params: dict[str, SolverValue] = Field(
        {}, description="SCIP parameters, as in solver.params.separating/maxrounds=0."
    )

    @field_validator("params")
    @classmethod
    def _check_with_scip(cls, params: dict[str, SolverValue]) -> dict[str, SolverValue]:
        return {name: _scip_value(name, value) for name, value in sorted(params.items())}


class Seed(Params):
    seed: int = Field(0, ge=0, lt=2**63, description="Seed of the generated instance.")


def _quantity(text: str, units: Mapping[str, float], examples: str) -> float:
    match = re.fullmatch(r"\s*([+-]?\d*\.?\d+(?:e[+-]?\d{1,2})?)\s*([a-z]*)\s*", text.lower())
    if not match or match[2] not in units:
        raise ValueError(f"write it as in {examples}")
    return float(match[1]) * units[match[2]]


@functools.cache
def _scip() -> tuple[Any, dict[str, SolverValue]]:
    from pyscipopt import Model

    model = Model()
    return model, model.getParams()


def _scip_value(name: str, value: SolverValue) -> SolverValue:
    """The value in the parameter's own type, if SCIP takes it."""
    model, defaults = _scip()
    if name not in defaults:
        raise ValueError(f"SCIP has no parameter {name!r}. {suggest(name, defaults)}")
    kind = type(defaults[name])
    if kind is float and type(value) is int:
        value = float(value)
    elif kind in (int, bool) and not isinstance(value, str) and math.isfinite(value):
        value = kind(value) if kind(value) == value else value
    if type(value) is not kind or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(f"SCIP's {name} takes a value like its default, {defaults[name]!r}")
    try:
        with silenced_stderr():
            model.setParam(name, value)
    except (ValueError, OverflowError, TypeError):
        raise ValueError(f"{value!r} is out of range for SCIP's {name}") from None
    return value
