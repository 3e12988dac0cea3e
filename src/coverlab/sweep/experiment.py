"""An experiment: a named list of grids, from a file or from overrides alone."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coverlab.errors import InputError, suggest
from coverlab.paths import user_path
from coverlab.sweep.axes import Axis, Grid, override
from coverlab.sweep.hydra_conf import CONF, group_names
from coverlab.sweep.overrides import parse_values
from coverlab.sweep.yaml_file import read_yaml

_SECTIONS = ("description", "common", "grids", "report")
_NESTED = ("problem", "method", "solver", "solver.params", "limits", "problem.columns")
_SWEEP_FUNCTION = re.compile(r"\s*(range|choice|glob|interval|sort|shuffle)\(")


@dataclass(frozen=True)
class Experiment:
    """`folder` is where the file's relative paths start. `report` names its tables and plots."""

    name: str | None = None
    grids: Sequence[Grid] = ((),)
    description: str = ""
    report: Any = None
    folder: Path = field(default_factory=Path)


def load_experiment(reference: str | Path) -> Experiment:
    """Takes a name in conf/experiment, or the path of a YAML file."""
    path = _locate(str(reference))
    content = read_yaml(path)
    try:
        return _parse(content, path)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _locate(reference: str) -> Path:
    names, path = group_names("experiment"), user_path(reference)
    if reference in names:
        return CONF / "experiment" / f"{reference}.yaml"
    if path.suffix.lower() in (".yaml", ".yml") or len(path.parts) > 1 or path.is_file():
        return path
    raise InputError(f"There is no experiment {reference!r}. {suggest(reference, names)}")


def _parse(content: Any, path: Path) -> Experiment:
    if isinstance(content, list):
        content = {"grids": content}
    if isinstance(content, dict) and "grids" not in content and "problem" in content:
        grid = {key: value for key, value in content.items() if key not in _SECTIONS}
        content = {key: content[key] for key in _SECTIONS if key in content} | {"grids": [grid]}
    if not isinstance(content, dict):
        raise InputError("an experiment needs `grids:`, a list of mappings from keys to values.")
    for key in content:
        if key not in _SECTIONS:
            raise InputError(f"there is no section {key!r}. {suggest(str(key), _SECTIONS)}")
    if not (isinstance(content.get("grids"), list) and content["grids"]):
        raise InputError("`grids:` must be a list with at least one grid.")
    common = parse_grid(content.get("common") or {})
    return Experiment(
        path.stem,
        [override(common, parse_grid(grid)) for grid in content["grids"]],
        str(content.get("description") or ""),
        content.get("report"),
        path.parent,
    )


def parse_grid(entries: Any) -> Grid:
    """A list is an axis, and keys joined by commas take a list of rows."""
    if not isinstance(entries, Mapping):
        raise InputError(f"a grid must map keys to values, but one is {str(entries)[:60]!r}.")
    grid = [_axis(key, value) for key, value in _dotted(entries, "")]
    keys = [key for axis in grid for key in axis.keys]
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{key} is given twice in one grid. Remove one.")
    return grid


def _dotted(entries: Mapping[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in entries.items():
        key = f"{prefix}{name}"
        if key in _NESTED and isinstance(value, Mapping):
            yield from _dotted(value, f"{key}.")
        else:
            yield (
                key.removesuffix(".name") if key in ("problem.name", "method.name") else key,
                value,
            )


def _axis(key: str, value: Any) -> Axis:
    keys = tuple(part.strip() for part in key.split(","))
    if len(keys) == 1:
        if isinstance(value, str) and _SWEEP_FUNCTION.match(value):
            return Axis.single(key, parse_values(key, value))
        return Axis.single(key, value if isinstance(value, list | range) else [value])
    for row in value if isinstance(value, list) and value else [None]:
        if not (isinstance(row, list | tuple) and len(row) == len(keys)):
            raise InputError(f"{key} needs rows of {len(keys)} values each, but has {row!r}.")
    return Axis(keys, [tuple(row) for row in value])
