"""Resolves `${...}` with OmegaConf, run after run, and finds the keys that a value refers to."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, suppress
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
from coverlab.runner.config.composition.nested import (
    ABSENT,
    Config,
    get_key,
    leaves,
    overlap,
    with_keys,
)
from coverlab.runner.config.validation import BadValue

MISSING = "???"
_REFERENCE = re.compile(
    r"""\$\{\s*(?:oc\.(?:select|deprecated|dict\.\w+)\s*:\s*['"]?)?(\.*)([\w./-]*+)(?!\s*:)"""
)
_STARTED = datetime.now()
Pending = list[tuple[str, Any]]
# Gives a config's values after validation, or None if it is invalid.
Derive = Callable[[Config], Config | None]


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
    config: Mapping[str, Any],
    values: Iterable[tuple[str, Any]],
    choices: Mapping[str, Choice],
    names: Mapping[str, str] = {},
) -> dict[str, Any]:
    """The resolved values of these keys of the config. Each comes with its value as written.

    `names` has what to call a key in a message, where that is not the key itself.
    """
    with resolvers(choices):
        try:
            root = OmegaConf.create(dict(config), flags={"allow_objects": True})
        except OmegaConfBaseException as error:
            key = str(error.full_key)
            raise BadValue(key, f"{names.get(key, key)}: {_cause(error, config)}") from None
        resolved = {}
        for key, written in values:
            try:
                value = OmegaConf.select(root, key, throw_on_missing=True)
                if OmegaConf.is_config(value):
                    value = OmegaConf.to_container(value, resolve=True)
            except (OmegaConfBaseException, RecursionError) as error:
                shown = f"{names.get(key, key)}={str(written)[:80]}"
                raise BadValue(key, f"{shown}: {_cause(error, config)}") from None
            resolved[key] = value
        return resolved


class Interpolator:
    def __init__(self, references: Collection[str], choices: Mapping[str, Choice]) -> None:
        self._references, self._choices = sorted(references), choices
        self._known: dict[str, Config] = {}

    def resolved(self, part: Config, whole: Config, derive: Derive) -> Config:
        """`part` with its interpolations looked up in `whole`.

        Some keys are null until their family derives a default from the others. A reference to
        such a key gives that default, which is the value that the run has.
        """
        pending = [(key, value) for key, value in leaves(part) if interpolates(value)]
        if not pending:
            return part
        unset = [key for key in self._references if "." in key and get_key(whole, key) is None]
        if not unset:
            return with_keys(part, self._resolve(whole, pending))

        first = dict.fromkeys(dict(pending), ABSENT)
        for item in pending:
            with suppress(InputError):
                first |= self._resolve(whole, [item])
        assumed = _values(derive(with_keys(part, first)), unset)
        result = with_keys(part, self._resolve(with_keys(whole, assumed), pending))
        if (valid := derive(result)) is not None:
            final = _values(valid, unset)
            for key in (key for key in unset if final.get(key) != assumed.get(key)):
                raise InputError(
                    f"An interpolation refers to {key}, but also changes that key's default. Give "
                    "the key a value."
                )
        return result

    def _resolve(self, whole: Config, pending: Pending) -> Config:
        """Leaves out the keys that nothing refers to, so that runs can share the result."""
        wanted = [*self._references, *dict(pending)]
        roots = {key.partition(".")[0] for key in wanted}
        near = {name: value for name, value in whole.items() if {name, ""} & roots}
        kept = {key: v for key, v in leaves(near) if any(overlap(key, own) for own in wanted)}
        key = repr([kept, pending])
        if key not in self._known and "oc.decode" not in key:  # it can refer to any key
            with suppress(InputError):  # the whole config gives the better message
                self._known[key] = resolve(with_keys({}, kept), pending, self._choices)
        return self._known.get(key) or resolve(whole, pending, self._choices)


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


def _values(config: Config | None, keys: list[str]) -> Config:
    return {key: value for key in keys if (value := get_key(config, key)) not in (None, ABSENT)}
