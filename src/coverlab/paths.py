"""Paths as users type them."""

import os
from pathlib import Path


def user_path(path: str | os.PathLike[str]) -> Path:
    """Expands ~, which the shell leaves alone in key=~/a.csv."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's own raises for "~$a.xlsx"
