"""A block's composed config with the values of one point, before anything is resolved."""

from collections.abc import Iterable, Mapping
from typing import Any

from coverlab.core.errors import InputError
from coverlab.plugins.registry import key_syntax
from coverlab.runner.config.axes import Unset
from coverlab.runner.config.block import Block
from coverlab.runner.config.composition.interpolation import MISSING
from coverlab.runner.config.composition.nested import (
    ABSENT,
    Config,
    get_key,
    leaves,
    merged,
    set_key,
    with_keys,
)
from coverlab.runner.config.spec import SECTIONS

Point = Mapping[str, Any]
_SCIP = "solver.params"


def base_config(block: Block) -> Config:
    base = {**{name: {} for name in SECTIONS}, **block.composed.values}
    for section, name in (("problem", block.problem.name), ("method", block.method.name)):
        base[section] = {"name": name} | base[section] | {"name": name}
    return base


def written_config(base: Config, point: Point) -> Config:
    config = dict(base)
    for given, value in point.items():
        key = _as_written(given, config)
        if isinstance(value, Unset):
            if value.expected is not None and (now := get_key(config, key)) != value.expected:
                shown = "not set" if now is ABSENT else now
                raise InputError(f"Cannot remove {key}={value.expected}: it is {shown}.")
            value = ABSENT
        elif isinstance(value, dict):
            value = merged(get_key(base, key), value)
        _refuse_one_for_all(key, value, base, point)
        set_key(config, key, value)
    return config


def _refuse_one_for_all(key: str, value: Any, base: Config, point: Point) -> None:
    """One file's value would replace the value that the user means for the other files."""
    outer = key.rpartition(".")[0]
    if value is not ABSENT and key_syntax(outer).per_file:
        shared = point.get(outer, get_key(base, outer))
        if isinstance(shared, str | int | float) and shared != MISSING:
            raise InputError(
                f"{outer}={shared} applies to all files, so it cannot be combined with {key}. Set "
                f"{outer}=null, and give each file its own value."
            )


def with_both_spellings(config: Config, references: Iterable[str]) -> Config:
    """Lets an interpolation name a SCIP parameter with dots or with slashes."""
    keys = (key for key in references if key.startswith(_SCIP) and get_key(config, key) is ABSENT)
    return with_keys(config, {key: get_key(config, _as_written(key, config)) for key in keys})


def with_slashes(solver: Config) -> Config:
    """Hydra's grammar has no slashes in keys, so its users nest SCIP's names."""
    if not isinstance(params := solver.get("params"), dict):
        return solver
    flat: Config = {}
    for key, value in leaves(params):
        if (name := key.replace(".", "/")) in flat:
            raise InputError(
                f"{_SCIP} has {name} both nested and with slashes. Use only one of the two forms."
            )
        flat[name] = value
    return solver | {"params": flat}


def _as_written(key: str, config: Config) -> str:
    """A SCIP parameter in the spelling that the config has it in."""
    if not key.startswith(f"{_SCIP}."):
        return key
    name = key.removeprefix(f"{_SCIP}.")
    nested, slashed = (f"{_SCIP}.{name.replace(a, b)}" for a, b in ("/.", "./"))
    return slashed if get_key(config, nested) is ABSENT else nested
