"""The config keys that every family shares."""

import re
from collections.abc import Mapping
from typing import ClassVar, Literal, get_args

from pydantic import ConfigDict, Field, field_validator

from coverlab.core.context import SolverValue
from coverlab.core.problem import Params
from coverlab.inputs.files import InputFile
from coverlab.runner.config.scip_params import PRESETS, Effort, Emphasis, preset_params, scip_value

_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_BYTES = {"": 1, "b": 1} | {
    prefix + suffix: 1024**power
    for power, prefix in enumerate("kmgt", start=1)
    for suffix in ("", "b", "ib")
}
_LEAST_MEMORY = 2**20
Default = Literal["default"]


class Limits(Params):
    time: float | None = Field(
        None,
        gt=0,
        le=1e9,
        description="Wall-clock time limit of the method, in seconds or as in 10m or 2h.",
    )
    memory: int | None = Field(
        None,
        lt=2**60,
        description="Limit on the run's resident memory, as in 500MB or 2GB (1GB is 2³⁰ bytes).",
    )
    gap: float = Field(
        0.0,
        ge=0,
        lt=1,
        description="Relative gap between objective and bound at which a run counts as optimal.",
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
    keeps_default: ClassVar[bool] = False

    seed: int = Field(
        0, ge=0, lt=2**31, description="Random seed of the solver and of randomised searches."
    )
    params: dict[str, SolverValue] = Field(
        {}, description="SCIP parameters, as in solver.params.separating/maxrounds=0."
    )
    emphasis: Emphasis | Default | None = Field(
        None, description=f"SCIP's emphasis preset: {', '.join(get_args(Emphasis))}."
    )
    presolve: Effort | Default | None = Field(
        None, description="SCIP's presolving: off, fast or aggressive."
    )
    heuristics: Effort | Default | None = Field(
        None, description="SCIP's own heuristics: off, fast or aggressive."
    )
    separating: Effort | Default | None = Field(
        None, description="SCIP's own cutting planes: off, fast or aggressive."
    )

    @field_validator("params")
    @classmethod
    def _check_with_scip(cls, params: dict[str, SolverValue]) -> dict[str, SolverValue]:
        return {name: scip_value(name, value) for name, value in sorted(params.items())}

    @field_validator(*PRESETS, mode="before")
    @classmethod
    def _read_preset(cls, value: object) -> object:
        word = "off" if value is False else value  # as YAML 1.1 reads it
        word = word.lower() if isinstance(word, str) else word
        return None if word == "default" and not cls.keeps_default else word

    def for_scip(self) -> dict[str, SolverValue]:
        """What the presets change, and then the parameters."""
        return {**preset_params({name: getattr(self, name) for name in PRESETS}), **self.params}

    @property
    def sets_scip(self) -> bool:
        return bool(self.params) or any(getattr(self, name) for name in PRESETS)


class SolverKeys(Solver):
    """The solver as a user writes it. A run holds the values of the settings file instead."""

    keeps_default: ClassVar[bool] = True  # which overrules the settings file, unlike null

    settings: InputFile | None = Field(
        None,
        description="A SCIP settings file (.set). It applies after the presets and before "
        "solver.params.",
    )


class Seed(Params):
    seed: int = Field(
        0, ge=0, lt=2**63, description="Random seed from which the instance is generated."
    )


def _quantity(text: str, units: Mapping[str, float], examples: str) -> float:
    match = re.fullmatch(r"\s*([+-]?\d*\.?\d+(?:e[+-]?\d{1,2})?)\s*([a-z]*)\s*", text.lower())
    if not match or match[2] not in units:
        raise ValueError(f"write it as in {examples}")
    return float(match[1]) * units[match[2]]
