"""Reads a mapping from keys to values as a grid."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from coverlab.core.errors import InputError
from coverlab.plugins.registry import key_syntax
from coverlab.runner.config.axes import Axis, Grid
from coverlab.runner.config.composition.interpolation import MISSING
from coverlab.runner.config.keys import RUN_KEYS
from coverlab.runner.config.overrides import axis_of, parse_override, parse_values, plain_key
from coverlab.runner.config.spec import SECTIONS

_NESTED = (*SECTIONS, "solver.params")
_SWEEP_FUNCTION = re.compile(
    r"\s*((int|float)\(\s*|tag\((\s*\w+\s*,)+\s*)*(range|choice|glob|interval|sort|shuffle)\("
)


def parse_grid(entries: Any, origin: Path | None = None) -> Grid:
    """A list is an axis, and keys joined by commas take a list of rows."""
    if not isinstance(entries, Mapping):
        raise InputError(f"a grid must map keys to values, but one is {str(entries)[:60]!r}.")
    composed = OmegaConf.is_config(entries)  # by a Hydra application, with keys of its own
    grid = [
        replace(grid_axis(key, value), origin=origin, adds=composed or key.startswith("+"))
        for key, value in (_application_keys(entries) if composed else dotted(entries))
    ]
    keys = [key for axis in grid for key in axis.keys]
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{key} is given twice in one grid. Remove one.")
    return grid


def dotted(entries: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in entries.items():
        key = f"{prefix}{name}"
        if isinstance(value, Mapping) and _is_nested(key):
            yield from dotted(value, f"{key}.")
        else:
            yield key, value


def _is_nested(key: str) -> bool:
    return key in _NESTED or key.startswith("solver.params.") or key_syntax(key).names


def grid_axis(key: str, value: Any) -> Axis:
    keys = [plain_key(part) for part in key.split(",")]
    if key.startswith("~"):
        return parse_override(key)
    if len(keys) == 1:
        if isinstance(value, str) and _SWEEP_FUNCTION.match(value):
            return axis_of(keys, parse_values(key, value))
        is_axis = isinstance(value, list | range) and not _are_entries(keys[0], value)
        return axis_of(keys, value if is_axis else [value])
    words = value if isinstance(value, list) else [value]
    if words and all(isinstance(word, str) and word.startswith("glob(") for word in words):
        return parse_override(f"{key}={','.join(words)}")
    return axis_of(keys, value if isinstance(value, list) else [])


def _are_entries(key: str, values: Sequence[Any]) -> bool:
    """One entry of a key's list is no value of that key, so several cannot be meant as a sweep."""
    entries = (isinstance(own, Mapping) and key_syntax(key).is_entry(own) for own in values)
    return bool(values) and all(entries)


def _application_keys(config: Any) -> Iterator[tuple[str, Any]]:
    """Its own resolvers give the values, and its lists are values too, not axes."""
    written: Any = OmegaConf.to_container(config)
    for name in (name for name in written if name != "hydra"):
        try:
            value = MISSING if written[name] == MISSING else config[name]
            if OmegaConf.is_config(value):
                value = OmegaConf.to_container(value, resolve=True)
        except OmegaConfBaseException as error:
            if name in RUN_KEYS:
                cause = str(error).splitlines()[0].rstrip(".")
                raise InputError(f"{error.full_key}: {cause}.") from None
            value = written[name]
        for key, inner in dotted({name: value}):
            yield key, [inner] if isinstance(inner, list) else inner
