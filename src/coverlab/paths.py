"""Paths as users type them."""

import os
from pathlib import Path

PathLike = str | os.PathLike[str]


def user_path(path: PathLike) -> Path:
    """Expands ~, which the shell leaves alone in key=~/a.csv."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's own raises for "~$a.xlsx"
