"""Expands an experiment's grids into distinct, validated runs."""

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from coverlab.errors import InputError, suggest
from coverlab.inputs.files import InputFile
from coverlab.paths import path_in_file
from coverlab.problems.base import Method, Params, Problem
from coverlab.problems.registry import get_problem, problem_names
from coverlab.sweep.axes import Axis, Grid, override, points, refuse_too_many
from coverlab.sweep.common_keys import Limits, Seed, Solver
from coverlab.sweep.distinct import DistinctRuns
from coverlab.sweep.experiment import Experiment
from coverlab.sweep.hydra_conf import compose_config
from coverlab.sweep.keys import accepts, check_keys, set_key, takes_file
from coverlab.sweep.spec import RunSpec
from coverlab.sweep.validation import validate

P = TypeVar("P", bound=Params)


@dataclass(frozen=True)
class Plan:
    """`notices` tell of combinations that were left out, or that became one run."""

    specs: Sequence[RunSpec]
    notices: Sequence[str]


@dataclass(frozen=True)
class _Block:
    """The part of a grid that one family and one method take."""

    problem: Problem
    method: Method
    grid: Grid


def make_plan(experiment: Experiment, overrides: Grid) -> Plan:
    notices: list[str] = []
    blocks_by_grid = [
        list(_blocks(override(grid, overrides), notices)) for grid in experiment.grids
    ]
    blocks = [block for group in blocks_by_grid for block in group]
    check_keys(overrides, [(block.problem, block.method) for block in blocks])
    for grid, group in zip(experiment.grids, blocks_by_grid, strict=True):
        # A file's keys for a method or family that the overrides replaced are not mistakes.
        written = [*group, *_written_blocks(grid)]
        if written:
            check_keys(grid, [(block.problem, block.method) for block in written])
    refuse_too_many(sum(math.prod(len(axis.rows) for axis in block.grid) for block in blocks))

    resolver = _Resolver(experiment.folder, {key for axis in overrides for key in axis.keys})
    runs = DistinctRuns()
    for block in blocks:
        for point in points(block.grid):
            spec = resolver.resolve(block, point)
            if reason := block.method.unsuitable(spec.problem_params):
                notices.append(
                    f"{spec.method} is skipped for {spec.problem}: {reason.rstrip('.')}."
                )
            else:
                runs.add(spec, block.method, resolver.files(block, point))
    if not runs.specs:
        raise InputError(f"Nothing is left to run. {notices[0]}")
    return Plan(runs.specs, list(dict.fromkeys([*notices, *runs.notices()])))


def _written_blocks(grid: Grid) -> list[_Block]:
    has_problem = any("problem" in axis.keys for axis in grid)
    return list(_blocks(grid, [])) if has_problem else []


def _blocks(grid: Grid, notices: list[str]) -> Iterator[_Block]:
    choosing = [axis for axis in grid if {"problem", "method"} & set(axis.keys)]
    others = [axis for axis in grid if axis not in choosing]
    refuse_too_many(math.prod(len(axis.rows) for axis in choosing))
    for choice in points(choosing):
        if choice.get("problem") is None:
            check_keys(grid, [(p, m) for p in map(get_problem, problem_names()) for m in p.methods])
            raise InputError(f"Choose a family with problem=NAME: {', '.join(problem_names())}.")
        problem = get_problem(str(choice.pop("problem")))
        name = str(choice.pop("method", None) or problem.default_method)
        if name not in (method.name for method in problem.methods):
            _require_known_method(name, problem)
            notices.append(f"{name} is skipped for {problem.name}, which has no such method.")
            continue
        method = problem.method(name)
        axes = [*(Axis.single(key, [value]) for key, value in choice.items()), *others]
        applied = (a.only([key for key in a.keys if accepts(problem, method, key)]) for a in axes)
        yield _Block(problem, method, [axis for axis in applied if axis.keys])


def _require_known_method(name: str, problem: Problem) -> None:
    if not any(m.name == name for p in map(get_problem, problem_names()) for m in p.methods):
        own = [method.name for method in problem.methods]
        raise InputError(f"There is no method {name!r}. {suggest(name, own)}")


def _is_path(block: _Block, key: str, value: Any) -> bool:
    return isinstance(value, str | Path) and takes_file(block.problem, block.method, key)


class _Resolver:
    """Validates each distinct section, and reads each file, once for the whole sweep."""

    def __init__(self, folder: Path, overridden: set[str]) -> None:
        self._folder, self._overridden = folder, overridden
        self._files: dict[Path, InputFile] = {}
        self._sections: dict[tuple[type, str], Any] = {}
        self._checked: set[int] = set()

    def resolve(self, block: _Block, point: Mapping[str, Any]) -> RunSpec:
        problem, method = block.problem, block.method
        defaults = compose_config(problem.name, method.name)
        config = {key: dict(v) if isinstance(v, dict) else v for key, v in defaults.items()}
        # A method's file may serve several families, of which only some have its keys.
        config["method"] = {
            k: v for k, v in config["method"].items() if k in method.params.model_fields
        }
        del config["problem"]["name"]
        for key, value in point.items():
            set_key(config, key, self._read(key, value) if _is_path(block, key, value) else value)
        params = self._section(problem.params, "problem", config["problem"])
        if id(params) not in self._checked:
            problem.check(params)
            self._checked.add(id(params))
        return RunSpec(
            problem.name,
            params,
            method.name,
            self._section(method.params, "method", config["method"]),
            validate(Seed, "", {"seed": config["seed"]}).seed,
            self._section(Solver, "solver", config["solver"]),
            self._section(Limits, "limits", config["limits"]),
        )

    def files(self, block: _Block, point: Mapping[str, Any]) -> dict[tuple[str, str], str]:
        """The path of each file of the point, by its key and its hash."""
        return {
            (key, self._read(key, value).sha256): os.path.normpath(self._path(key, value))
            for key, value in point.items()
            if _is_path(block, key, value)
        }

    def _section(self, kind: type[P], name: str, values: Mapping[str, Any]) -> P:
        key = (kind, json.dumps(values, default=repr, skipkeys=True))
        if key not in self._sections:
            self._sections[key] = validate(kind, name, values)
        section: P = self._sections[key]
        return section

    def _path(self, key: str, value: str | Path) -> Path:
        return path_in_file(value, Path() if key in self._overridden else self._folder)

    def _read(self, key: str, value: str | Path) -> InputFile:
        path = self._path(key, value)
        if path not in self._files:
            try:
                self._files[path] = InputFile.read(path)
            except InputError as error:
                raise InputError(f"{key}: {error}") from None
        return self._files[path]
