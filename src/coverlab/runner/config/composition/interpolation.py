"""Resolves `${...}` with OmegaConf, and finds the keys that a value refers to."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from datetime import datetime
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import (
    GrammarParseError,
    InterpolationToMissingValueError,
    OmegaConfBaseException,
    UnsupportedInterpolationType,
)

from coverlab.core.errors import InputError, suggest
from coverlab.runner.config.composition.arithmetic import evaluate
from coverlab.runner.config.composition.hydra_internals import Choice, only_resolvers
from coverlab.runner.config.composition.nested import leaves
from coverlab.runner.config.validation import BadValue

MISSING = "???"
_REFERENCE = re.compile(
    r"""\$\{\s*(?:oc\.(?:select|deprecated|dict\.\w+)\s*:\s*['"]?)?(\.*)([\w./-]*+)(?!\s*:)"""
)
_STARTED = datetime.now()


def interpolates(value: Any) -> bool:
    if isinstance(value, str):
        return "${" in value
    if isinstance(value, dict):
        return any(map(interpolates, value.values()))
    return isinstance(value, list) and any(map(interpolates, value))


def references(key: str, value: Any) -> Iterator[str]:
    """The keys that the value of `key` names. Of ${a.${b}} that is all of a, and b."""
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from references(f"{key}.{name}" if key else str(name), item)
    elif isinstance(value, str):
        for dots, name in _REFERENCE.findall(value):
            around = key.split(".")[: -len(dots)] if dots else []
            yield ".".join([*around, name]).strip(".")


def resolvers(choices: Mapping[str, Choice]) -> AbstractContextManager[None]:
    def hydra(key: str) -> Any:
        known = {f"runtime.choices.{group}": choice for group, choice in choices.items()}
        known["runtime.cwd"] = str(Path.cwd())
        if key not in known:
            raise InputError(
                "the only Hydra values that are available are runtime.cwd and runtime.choices.*."
            )
        return known[key]

    table: dict[str, Callable[..., Any]] = {
        "eval": evaluate,
        "hydra": hydra,
        "now": lambda pattern: _STARTED.strftime(pattern),
    }
    return only_resolvers(table)


def resolve(
    config: Mapping[str, Any], values: Iterable[tuple[str, Any]], choices: Mapping[str, Choice]
) -> dict[str, Any]:
    """The resolved values of these keys of the config. Each comes with its value as written."""
    with resolvers(choices):
        try:
            root = OmegaConf.create(dict(config), flags={"allow_objects": True})
        except OmegaConfBaseException as error:
            key = str(error.full_key)
            raise BadValue(key, f"{key}: {_cause(error, config)}") from None
        resolved = {}
        for key, written in values:
            try:
                value = OmegaConf.select(root, key, throw_on_missing=True)
                if OmegaConf.is_config(value):
                    value = OmegaConf.to_container(value, resolve=True)
            except (OmegaConfBaseException, RecursionError) as error:
                raise BadValue(key, f"{key}={str(written)[:80]}: {_cause(error, config)}") from None
            resolved[key] = value
        return resolved


def _cause(error: Exception, config: Mapping[str, Any]) -> str:
    text = str(error).splitlines()[0]
    if isinstance(error, GrammarParseError):
        return (
            "it is not a valid interpolation. Check its braces, and quote arithmetic in brackets."
        )
    if isinstance(error, UnsupportedInterpolationType):
        return (
            f"there is no resolver {text.split()[-1]}. For arithmetic use ${{eval:'2 * ${{x}}'}}."
        )
    if isinstance(error, InterpolationToMissingValueError):
        return f"it needs {text.split()[-1]}, which is either not set yet or has several values."
    if isinstance(error, RecursionError) or re.search("recurs|parent node", text, re.IGNORECASE):
        return "it refers to itself."
    if found := re.search("Environment variable '(.*)' not found", text):
        return f"it needs the environment variable {found[1]}, which is not set."
    if found := re.search("Interpolation key '(.*)' not found", text):
        return f"there is no key {found[1]}. {suggest(found[1], dict(leaves(dict(config))))}"
    return text.rpartition("while resolving interpolation: ")[2].rstrip(".") + "."
