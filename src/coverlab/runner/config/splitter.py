"""Splits a grid by its choices of config groups, each of which Hydra composes once."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from coverlab.core.errors import InputError
from coverlab.plugins.registry import get_problem, problem_names
from coverlab.runner.config.axes import Axis, Grid, Unset, override, refuse_too_many
from coverlab.runner.config.block import Block
from coverlab.runner.config.chosen_code import check_sections, code_name
from coverlab.runner.config.composition.composer import Composed, Composer
from coverlab.runner.config.composition.folders import Folders
from coverlab.runner.config.composition.hydra_internals import Choice
from coverlab.runner.config.composition.interpolation import MISSING, interpolates
from coverlab.runner.config.composition.nested import ABSENT, get_key
from coverlab.runner.config.globs import matching_options, with_files
from coverlab.runner.config.keys import is_own_key, refuse_unknown_keys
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
                    added += [key] * axis.adds
                    if isinstance(value, Unset) and value.expected is not None:
                        expected[key] = str(value.expected)
        for key, option in expected.items():
            others = {group: choice for group, choice in choices.items() if group != key}
            if (now := self._composer.compose(others, added).choices.get(key)) != option:
                raise InputError(f"Cannot remove {key}={option}: it is {now or 'not chosen'}.")
        return self._composer.compose(choices, added)

    def _block(self, composed: Composed, grid: Grid) -> Block | None:
        check_sections(composed)
        given = {key for axis in grid for key in axis.keys}
        groups = {key for axis in grid for key in self._groups(axis)}
        plain = [key for key in given - groups if not key.startswith("hydra.")]
        offered = [own for axis in grid if (own := axis.only(plain)).keys]
        if (family := code_name(composed, "problem", given)) is None:
            typed = (key for axis in offered if not axis.adds for key in axis.keys)
            refuse_unknown_keys(key for key in typed if get_key(composed.values, key) is ABSENT)
            raise InputError(f"Choose a family with problem=NAME: {', '.join(problem_names())}.")
        problem = get_problem(family)
        methods = [method.name for method in problem.methods]
        name = code_name(composed, "method", given)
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
