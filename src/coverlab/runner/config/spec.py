"""A run as a value: frozen, fully resolved, and named by a hash of what decides its answer.

Beside the keys of its family and its method it has those that all runs share, which are here.
"""

import functools
import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Self, get_args

from pydantic import ConfigDict, Field, field_validator

from coverlab.core.context import SolverValue
from coverlab.core.errors import InputError
from coverlab.core.problem import Params
from coverlab.inputs.files import InputFile
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.scip_settings import (
    PRESETS,
    Effort,
    Emphasis,
    preset_params,
    scip_value,
)
from coverlab.runner.config.validation import validate

# The named options that chose a run, by group, and longer names for its files, by key.
Labels = Mapping[str, str]
ID_LENGTH = 16
SECTIONS = ("problem", "method", "solver", "limits")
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


@dataclass(frozen=True)
class RunSpec:
    """Everything that decides a run's answer. `config` is the same as plain JSON.

    `assumed` are notes on defaults. Only the driver has them, as a resolved config does not show
    which keys the user gave.
    """

    problem: str
    problem_params: Params
    method: str
    method_params: Params
    seed: int
    solver: Solver
    limits: Limits
    assumed: Sequence[str] = field(default=(), compare=False)

    @classmethod
    def from_config(
        cls, config: Mapping[str, Any], files: Mapping[str, bytes] | None = None
    ) -> Self:
        """Validates a config as data. Code is picked from the registry alone."""
        sections = {name: config.get(name, {}) for name in SECTIONS}
        if not all(isinstance(section, Mapping) for section in sections.values()):
            raise InputError(f"A config needs the sections {', '.join(SECTIONS)}.")
        problem_values, method_values = dict(sections["problem"]), dict(sections["method"])
        problem = get_problem(str(problem_values.pop("name", None)))
        method = problem.method(str(method_values.pop("name", problem.default_method)))
        return cls(
            problem.name,
            validate(problem.params, "problem", problem_values, files),
            method.name,
            validate(method.params, "method", method_values, files),
            validate(Seed, "", {"seed": config.get("seed", 0)}).seed,
            validate(Solver, "solver", sections["solver"]),
            validate(Limits, "limits", sections["limits"]),
        )

    @property
    def config(self) -> dict[str, Any]:
        return {
            "problem": {"name": self.problem, **self.problem_params.model_dump(mode="json")},
            "method": {"name": self.method, **self.method_params.model_dump(mode="json")},
            "seed": self.seed,
            "solver": self.solver.model_dump(mode="json"),
            "limits": self.limits.model_dump(mode="json"),
        }

    @functools.cached_property
    def run_id(self) -> str:
        return content_id(self.config)

    @property
    def instance_id(self) -> str:
        return content_id({"problem": self.config["problem"], "seed": self.seed})

    def files(self) -> list[InputFile]:
        return [*_files(self.problem_params), *_files(self.method_params)]


def content_id(value: Any) -> str:
    text = json.dumps(_essence(value), sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()[:ID_LENGTH]


def id_without_scip(config: Mapping[str, Any]) -> str:
    """Equal for runs that differ only in SCIP's settings."""
    return content_id({**config, "solver": {"seed": config["solver"]["seed"]}})


def files_of(config: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, str, str]]:
    """The dotted key, the name and the hash of each input file."""
    for key, value in config.items():
        for item in value if isinstance(value, list) else [value]:
            if _is_file(item):
                yield f"{within}{key}", item["file"], item["sha256"]
            elif isinstance(item, dict):
                yield from files_of(item, f"{within}{key}.")


def flatten(config: Mapping[str, Any]) -> dict[str, Any]:
    """A config under its dotted keys. A file stands as its name, and a group as its choice."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        if isinstance(value, list):
            flat[key] = [item["file"] if _is_file(item) else item for item in value]
        elif not isinstance(value, Mapping):
            flat[key] = value
        elif _is_file(value):
            flat[key] = value["file"]
        else:
            for inner, item in flatten(value).items():
                is_choice = inner == "name" and key in ("problem", "method")
                flat[key if is_choice else f"{key}.{inner}"] = item
    return flat


def shown_keys(config: Mapping[str, Any], labels: Labels) -> dict[str, Any]:
    """A flat config in which files of the same name are told apart by their folders."""
    return flatten(config) | {key: name for key, name in labels.items() if "." in key}


def varying_keys(configs: Sequence[Mapping[str, Any]]) -> list[str]:
    """The dotted keys of flat configs that differ between runs of one family and method."""
    groups: dict[tuple[str, str], list[Mapping[str, Any]]] = {}
    for config in configs:
        groups.setdefault((config["problem"], config["method"]), []).append(config)
    varying = (
        key
        for group in groups.values()
        for key in dict.fromkeys(key for config in group for key in config)
        if "." in key and any(config.get(key) != group[0].get(key) for config in group)
    )
    return list(dict.fromkeys(varying))


def is_scip_key(key: str) -> bool:
    """Whether it sets SCIP up: a parameter, a preset, or the option that names some."""
    return key.partition(".")[0] == "solver" and key != "solver.seed"


def _quantity(text: str, units: Mapping[str, float], examples: str) -> float:
    match = re.fullmatch(r"\s*([+-]?\d*\.?\d+(?:e[+-]?\d{1,2})?)\s*([a-z]*)\s*", text.lower())
    if not match or match[2] not in units:
        raise ValueError(f"write it as in {examples}")
    return float(match[1]) * units[match[2]]


def _is_file(value: Any) -> bool:
    return isinstance(value, Mapping) and value.keys() == {"file", "sha256"}


def _essence(value: Any) -> Any:
    """Leaves out file names, and unset keys so that a key added later changes no id."""
    if isinstance(value, dict):
        if _is_file(value):
            return value["sha256"]
        return {key: _essence(item) for key, item in value.items() if item not in (None, {})}
    if isinstance(value, list):
        return [_essence(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _files(value: Any) -> Iterator[InputFile]:
    if isinstance(value, InputFile):
        yield value
    elif isinstance(value, Params):
        yield from _files(list(vars(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _files(item)
