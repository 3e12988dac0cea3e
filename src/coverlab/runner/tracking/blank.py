"""A complete MLflow database without experiments.

MLflow makes one by a long chain of migrations, which takes seconds. So a copy is kept in the user's
cache folder, and is checked before each use.
"""

import contextlib
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import mlflow

from coverlab.core.paths import cache_folder
from coverlab.outputs.saving import replacing
from coverlab.runner.tracking.damage import find_damage
from coverlab.runner.tracking.location import sqlite_uri


def write_blank(path: Path, scratch: Path) -> None:
    """`scratch` is a name for a further file, which the caller deletes."""
    cached = _cached()
    with contextlib.suppress(OSError, sqlite3.Error):
        if cached and cached.is_file():
            shutil.copyfile(cached, scratch)
            if find_damage(scratch, lambda: None) is None:
                _copy(scratch, path)
                return
    scratch.unlink(missing_ok=True)
    mlflow.MlflowClient(sqlite_uri(scratch))
    # A copy, since MLflow keeps its file open for as long as the process lives.
    _copy(scratch, path)
    if cached:
        _keep(path, cached)


def _cached() -> Path | None:
    folder = cache_folder()
    return folder and folder / f"mlflow-{mlflow.__version__}.db"


def _copy(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(target)) as new:
        old.backup(new)
        with new:  # MLflow's default one names the present folder, and MLflow creates it again
            new.execute("delete from experiments")


def _keep(blank: Path, cached: Path) -> None:
    """The cache only saves time, so a folder that cannot be written is no error."""
    with contextlib.suppress(OSError), replacing(cached) as scratch:
        shutil.copyfile(blank, scratch)
