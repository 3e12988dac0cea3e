"""Splits a grid into blocks by its choices of config groups, each of which Hydra composes once.

A block's family and method are found by name, in the registry alone.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import Glob

from coverlab.core.errors import InputError, suggest
from coverlab.plugins.registry import get_problem, problem_names
from coverlab.runner.config.axes import Axis, Grid, Pattern, Unset, override, refuse_too_many
from coverlab.runner.config.block import Block
from coverlab.runner.config.composition.composer import Composed, Composer
from coverlab.runner.config.composition.folders import Folders, registered
from coverlab.runner.config.composition.hydra_internals import Choice
from coverlab.runner.config.composition.interpolation import MISSING, interpolates
from coverlab.runner.config.composition.nested import ABSENT, get_key
from coverlab.runner.config.file_paths import with_files
from coverlab.runner.config.keys import is_own_key, refuse_unknown_keys
from coverlab.runner.config.spec import SECTIONS
from coverlab.runner.config.sweeper import (
    PARAMS,
    hydra_notices,
    sweeper_axes,
    written_params,
)


class Splitter:
    """`notices` tell of combinations that were left out, and of configs that have no effect."""

    def __init__(self, folders: Folders, honoured: Sequence[str] = ()) -> None:
        self._folders, self._composer, self._honoured = folders, Composer(folders), honoured
        self.notices: list[str] = []

    def blocks(self, grid: Grid, *, sweeping: bool = True) -> Iterator[Block]:
        """Without `sweeping`, hydra.sweeper.params only fills in what has no value yet."""
        for outer in self._each_choice(grid):
            primary = self._compose(outer)
            swept = sweeper_axes(primary, outer)
            if not sweeping:
                swept = [replace(a, rows=a.rows[:1]) for a in swept if _is_needed(a, primary)]
            for chosen in self._each_choice(override(swept, outer)):
                composed = self._compose(chosen)
                self.notices += composed.notices
                self.notices += hydra_notices(composed, chosen, self._honoured)
                if written_params(composed).keys() - written_params(primary).keys():
                    self.notices.append(
                        f"{PARAMS} is ignored in a file that {PARAMS} itself chooses, as in Hydra."
                    )
                if block := self._block(composed, chosen):
                    yield block

    def _each_choice(self, grid: Grid) -> Iterator[Grid]:
        """The grid with one row of each axis that chooses a group."""
        options = [
            [replace(axis, rows=[row]) for row in self._rows(axis)]
            if self._groups(axis)
            else [axis]
            for axis in grid
        ]
        refuse_too_many(math.prod(map(len, options)))
        return itertools.product(*options)

    def _groups(self, axis: Axis) -> list[str]:
        """The keys that choose an option. As in Hydra, a mapping sets the group's keys instead."""
        pairs = zip(axis.keys, axis.rows[0], strict=True)
        return [k for k, v in pairs if not isinstance(v, dict) and self._folders.is_group(k)]

    def _rows(self, axis: Axis) -> list[tuple[Any, ...]]:
        if not axis.is_pattern:
            return list(axis.rows)
        if len(axis.keys) > 1:
            raise InputError(
                f"{', '.join(axis.keys)}: glob() can pair files, but not config group options."
            )
        return [(name,) for name in matching_options(axis.keys[0], axis.rows[0][0], self._folders)]

    def _compose(self, grid: Grid) -> Composed:
        choices, added, expected = {}, [], {}
        for axis in grid:
            for key, value in zip(axis.keys, axis.rows[0], strict=True):
                if key in self._groups(axis):
                    choices[key] = _choice(key, value)
                    if axis.adds:
                        added.append(key)
                    if isinstance(value, Unset) and value.expected is not None:
                        expected[key] = str(value.expected)
        for key, option in expected.items():
            others = {group: choice for group, choice in choices.items() if group != key}
            if (now := self._composer.compose(others, added).choices.get(key)) != option:
                raise InputError(f"Cannot remove {key}={option}: it is {now or 'not chosen'}.")
        return self._composer.compose(choices, added)

    def _block(self, composed: Composed, grid: Grid) -> Block | None:
        _check_sections(composed)
        given = {key for axis in grid for key in axis.keys}
        groups = {key for axis in grid for key in self._groups(axis)}
        plain = [key for key in given - groups if not key.startswith("hydra.")]
        offered = [own for axis in grid if (own := axis.only(plain)).keys]
        if (family := _code_name(composed, "problem", given)) is None:
            typed = (key for axis in offered if not axis.adds for key in axis.keys)
            refuse_unknown_keys(key for key in typed if get_key(composed.values, key) is ABSENT)
            raise InputError(f"Choose a family with problem=NAME: {', '.join(problem_names())}.")
        problem = get_problem(family)
        methods = [method.name for method in problem.methods]
        name = _code_name(composed, "method", given)
        is_default = name == "tuned" and "method" not in given and not composed.origin("method")
        if name is None or (is_default and name not in methods):
            name = problem.default_method
        if name not in methods:
            label = composed.choices.get("method")
            chosen = name if label in (None, name) else f"{name} ({label})"
            self.notices.append(f"{chosen} is skipped for {family}, which has no such method.")
            return None
        block = Block(problem, problem.method(name), composed, offered)
        self.notices += block.overruled_options()
        return replace(block, offered=[with_files(axis, block) for axis in offered])


def matching_options(group: str, pattern: Pattern, folders: Folders) -> list[str]:
    options = folders.options(group.partition("@")[0])
    if not (names := Glob(list(pattern.include), list(pattern.exclude)).filter(options)):
        raise InputError(f"{group}={pattern} matches nothing. {suggest('', options)}")
    return names


def _choice(group: str, value: Any) -> Choice:
    if value in (None, "", []) or isinstance(value, Unset):
        return None
    if interpolates(value):
        raise InputError(
            f"{group}={value}: a config group cannot be chosen by an interpolation, because "
            "groups are chosen before any key has a value."
        )
    if not isinstance(value, list):
        return str(value)
    if group in ("problem", "method"):
        words = ",".join(map(str, value))
        raise InputError(
            f"{group}=[{words}] is a single value that is a list. For a sweep, write "
            f"{group}={words}."
        )
    return list(map(str, value))


def _is_needed(axis: Axis, composed: Composed) -> bool:
    values = {key: get_key(composed.values, key) for key in axis.keys}
    return any(
        value == MISSING or (value is ABSENT and (key == "problem" or is_own_key(key)))
        for key, value in values.items()
    )


def _check_sections(composed: Composed) -> None:
    for name in SECTIONS:
        if not isinstance(value := composed.values.get(name, {}), dict):
            if interpolates(value):
                raise InputError(
                    f"{name}: {value} must be a single interpolation that refers to a mapping of "
                    "keys."
                )
            raise InputError(
                f"{composed.origin(name)}: in a Hydra config, `{name}` must be a mapping of keys. "
                f"To choose {name}={str(value)[:40]}, name it in the defaults list or "
                "hydra.sweeper.params."
            )


def _code_name(composed: Composed, group: str, given: set[str]) -> str | None:
    """The registered name of the family or the method."""
    key, known, choice = f"{group}.name", registered(group), composed.choices.get(group)
    name, where = get_key(composed.values, key), composed.origin(key) or "The config"
    if name in (ABSENT, None, MISSING):
        if choice in (None, MISSING) or choice in known:
            return str(choice) if choice in known else None
        raise InputError(
            f"{group}={choice} does not say which {group} it is a variant of. Start its file with "
            f"a line such as `defaults: [{known[0]}]`."
        )
    if name not in known:
        hint = suggest(str(name), known)
        raise InputError(
            f"{where}: {key} selects the code to run, and there is no {group} {name!r}. {hint} A "
            "variant of an existing one does not need this key. For a plug-in, add --plugin FILE."
        )
    if group in given and choice != name and (choice in known or _is_outside(where, group)):
        raise InputError(
            f"{where} sets {key} to {name}, which would override {group}={choice}. Choose the "
            f"{group} in its defaults list instead."
        )
    return str(name)


def _is_outside(origin: Path | str, group: str) -> bool:
    return isinstance(origin, Path) and group not in origin.parts[:-1]
