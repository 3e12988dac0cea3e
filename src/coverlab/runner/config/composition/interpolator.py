"""Resolves the interpolations of one run after another, for runs that share a composed config."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

from coverlab.core.errors import InputError
from coverlab.runner.config.composition.hydra_internals import Choice
from coverlab.runner.config.composition.interpolation import interpolates, resolve
from coverlab.runner.config.composition.nested import (
    ABSENT,
    Config,
    get_key,
    leaves,
    overlap,
    with_keys,
)

Pending = list[tuple[str, Any]]
# Gives a config's values after validation, or None if it is invalid.
Derive = Callable[[Config], Config | None]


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


def _values(config: Config | None, keys: list[str]) -> Config:
    return {key: value for key in keys if (value := get_key(config, key)) not in (None, ABSENT)}
