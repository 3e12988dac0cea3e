"""Paths as users type them, and the folder for caches."""

import os
from pathlib import Path

PathLike = str | os.PathLike[str]


def cache_folder() -> Path | None:
    """For what only saves time. None if the user has no home."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or user_path("~/.cache"))
    return home / "coverlab" if home.is_absolute() else None


def user_path(path: PathLike) -> Path:
    """Expands ~, which the shell leaves alone in key=~/a.csv."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's own raises for "~$a.xlsx"
