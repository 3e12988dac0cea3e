"""Paths as users type them, and the folder for caches."""

import os
import re
from pathlib import Path

from coverlab.core.errors import InputError

PathLike = str | os.PathLike[str]


def cache_folder() -> Path | None:
    """For what only saves time. None if the user has no home."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or user_path("~/.cache"))
    return home / "coverlab" if home.is_absolute() else None


def user_path(path: PathLike) -> Path:
    """Expands ~, which the shell leaves alone in key=~/a.csv."""
    # With one slash too, since that is what `Path` makes of two.
    if url := re.match(r"([A-Za-z][A-Za-z0-9+.-]+):/", os.fspath(path)):
        raise InputError(
            f"{url[1]}://… is a URL, and coverlab keeps and reads files only on disks. Give a "
            "local or mounted path, and copy to or from there with a tool such as rclone or rsync."
        )
    return Path(os.path.expanduser(path))  # noqa: PTH111 - Path's own raises for "~$a.xlsx"
