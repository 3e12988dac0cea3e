"""What lets clones of a store that is kept in git be merged without conflicts."""

from pathlib import Path

# What each clone makes for itself stays out, and no byte of the rest may change.
SETTINGS = {
    ".gitignore": "/.*\n!/.git*\n/mlflow*\n/reports/\n/tuned/\n",
    ".gitattributes": "* -text -merge\n",
}


def may_be_in_git(marker: Path) -> bool:
    """Whether a repository around the file may track it. Running git would obey its config."""
    for place in (folder / ".git" for folder in marker.resolve().parents):
        try:
            return marker.name.encode() in (place / "index").read_bytes()
        except FileNotFoundError:
            continue
        except OSError:  # a submodule or a further work tree, whose index is elsewhere
            return True
    return False
