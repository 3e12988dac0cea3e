"""Paths as users type them."""

import os
import re
from pathlib import Path

from coverlab.errors import InputError

_VARIABLE = re.compile(r"\$\{oc\.env:(\w+)\}")


def user_path(path: str | os.PathLike[str]) -> Path:
    """Expands ~, which the shell leaves alone in key=~/a.csv."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's own raises for "~$a.xlsx"


def path_in_file(path: str | os.PathLike[str], folder: Path) -> Path:
    """A path that a file in `folder` names. It may start with ${oc.env:NAME}, as in Hydra."""
    text = os.fspath(path)
    if not (variable := _VARIABLE.match(text)):
        return folder / user_path(text)
    if not (value := os.environ.get(variable[1])):
        raise InputError(f"{text} needs the environment variable {variable[1]}, which is not set.")
    return user_path(value + text[variable.end() :])
