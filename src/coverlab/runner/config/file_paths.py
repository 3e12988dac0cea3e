"""Finds the files that a path or a glob() in a config means."""

import fnmatch
import glob
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from coverlab.core.errors import InputError
from coverlab.core.paths import user_path
from coverlab.runner.config.axes import Axis, Pattern
from coverlab.runner.config.block import Block
from coverlab.runner.config.composition.interpolation import references
from coverlab.runner.config.composition.nested import get_key
from coverlab.runner.config.keys import is_own_key, takes_file
from coverlab.runner.config.sweeper import (
    fixed_values,
    resolve_text,
)

Origin = Callable[[str], Path | None]
_VARIABLE = re.compile(r"\$\{\s*oc\.env\s*:\s*(\w+)")
_LEADING_KEY = re.compile(r"\$\{\s*[\w.]+\s*\}")
_WILDCARD = re.compile(r"(\*\*/|\*+|\?|\[[^]]+\])")


def starting_folders(
    key: str, written: Any, config: Mapping[str, Any], origin: Origin
) -> list[Path]:
    """Where a relative path may start: beside the file that it is written in.

    A path like ${data}/a.csv is written in two places, and may be meant from either.
    """
    file = origin(key)
    own = file.parent if file else Path()
    if not isinstance(written, str):
        return [own]
    if (variable := _VARIABLE.match(written)) and variable[1] in os.environ:
        return [Path()]
    if not (leading := _LEADING_KEY.match(written)):
        return [own]
    other = next(references(key, leading[0]))
    theirs = starting_folders(other, get_key(config, other), config, origin)
    return theirs if leading[0] == written else [*theirs, own]


def locate(path: str | Path, folders: Sequence[Path]) -> Path:
    places = {os.path.realpath(p): p for p in (folder / user_path(path) for folder in folders)}
    found = [place for real, place in places.items() if os.path.exists(real)]  # noqa: PTH110
    if len(found) > 1:
        raise InputError(f"{path} may be {found[0]} or {found[1]}. Give an absolute path.")
    if not found and os.path.isfile(user_path(path)):  # noqa: PTH113 - Path's own can raise
        raise InputError(
            f"There is no file {folders[0] / path}. A path in a config file is relative to that "
            f"file's folder. Did you mean {os.path.relpath(path, folders[0])}?"
        )
    return found[0] if found else folders[0] / user_path(path)


def with_files(axis: Axis, block: Block) -> Axis:
    """The axis with each glob() replaced by the files that it matches."""
    if not (axis.is_pattern and any(map(block.takes, axis.keys))):
        return axis
    fixed, patterns, matches = fixed_values(block.composed, block.offered), [], []
    for key, written in zip(axis.keys, axis.rows[0], strict=True):
        if not (is_own_key(key) or takes_file(block.problem, block.method, key)):
            raise InputError(
                f"{key}: glob() works only for files and config group options. List the values "
                "instead."
            )
        include, exclude = (
            tuple(str(resolve_text(key, text, fixed, block.composed)) for text in texts)
            for texts in (written.include, written.exclude)
        )
        patterns.append(Pattern(include, exclude))
        folders = starting_folders(key, written.include[0], fixed, block.origin)
        try:
            matches.append(_matching_files(patterns[-1], folders, with_folders=is_own_key(key)))
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    rows = _paired_files(patterns, matches)
    # Absolute, since they have been found. As paths, their names are never read as interpolations.
    rows = [tuple(path.absolute() for path in row) for row in rows]
    return replace(axis, rows=rows, globbed=repr(axis.rows))


def _matching_files(
    pattern: Pattern, folders: Sequence[Path], *, with_folders: bool
) -> dict[tuple[str, ...], Path]:
    """The sorted matches, each under the text that stands for the pattern's wildcards."""
    found = {
        os.path.realpath(folder): matches
        for folder in folders
        if (matches := _matches(pattern, folder, with_folders))
    }
    if not found:
        where = " or ".join(dict.fromkeys(str(folder.absolute()) for folder in folders))
        absolute = all(user_path(text).is_absolute() for text in pattern.include)
        raise InputError(f"{pattern} matches no file{'' if absolute else f' in {where}'}.")
    first, *others = found.values()
    if any(other != first for other in others):
        raise InputError(f"{pattern} matches in both {' and '.join(found)}. Give an absolute path.")
    return first


def _paired_files(
    patterns: Sequence[Pattern], matches: Sequence[Mapping[tuple[str, ...], Path]]
) -> list[tuple[Path, ...]]:
    """Files belong together when their wildcards stand for the same text, and not by position."""
    for own in matches:
        for parts, path in own.items():
            for pattern, other in zip(patterns, matches, strict=True):
                if parts not in other:
                    raise InputError(
                        f"{path} has no matching file in {pattern}. In paired files, the "
                        "wildcards must match the same text."
                    )
    return [tuple(own[parts] for own in matches) for parts in matches[0]]


def _matches(pattern: Pattern, folder: Path, with_folders: bool) -> dict[tuple[str, ...], Path]:
    found: dict[Path, tuple[str, ...]] = {}
    for number, text in enumerate(str(user_path(text)) for text in pattern.include):
        wildcards = _capturing(text)
        for name in glob.glob(text, root_dir=folder, recursive=True):  # noqa: PTH207
            path = folder / name
            excluded = any(
                fnmatch.fnmatch(whole, str(user_path(unwanted)))
                for unwanted in pattern.exclude
                for whole in (name, path.name)
            )
            if not excluded and (with_folders or path.is_file()):
                match = wildcards.fullmatch(name)
                found.setdefault(path, (str(number), *(match.groups() if match else [name])))
    return {found[path]: path for path in sorted(found, key=str)}


def _capturing(text: str) -> re.Pattern[str]:
    def group(wildcard: str) -> str:
        if wildcard.startswith("**"):
            return "(.*)"
        return "([^/]*)" if wildcard == "*" else "([^/])"

    parts = _WILDCARD.split(text)
    return re.compile("".join(group(p) if i % 2 else re.escape(p) for i, p in enumerate(parts)))
