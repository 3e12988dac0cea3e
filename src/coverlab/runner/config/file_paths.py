"""Finds the file that a path in a config means."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from coverlab.core.errors import InputError
from coverlab.core.paths import user_path
from coverlab.runner.config.composition.interpolation import references
from coverlab.runner.config.composition.nested import get_key

Origin = Callable[[str], Path | None]
_VARIABLE = re.compile(r"\$\{\s*oc\.env\s*:\s*(\w+)")
_LEADING_KEY = re.compile(r"\$\{\s*[\w.]+\s*\}")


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
