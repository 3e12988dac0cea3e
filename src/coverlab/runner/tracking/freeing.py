"""Deletes the files that the store's own mirror has of runs that are being removed.

It writes nothing, so it makes room on a full disk for the rest of the removal. If that is then
given up, the next update of the mirror writes the files again.
"""

import contextlib
import json
import re
import shutil
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from coverlab.runner.store import Store
from coverlab.runner.store.removal import Removal
from coverlab.runner.tracking import summary
from coverlab.runner.tracking.location import ARTIFACTS, DATABASE, MLFLOW_ID
from coverlab.runner.tracking.lock import MirrorLock
from coverlab.runner.tracking.sqlite_file import read_only

_RUNS = """
select run_uuid, experiments.name, artifact_uri,
    (select value from tags where tags.run_uuid = runs.run_uuid and key = 'run_id'),
    (select value from tags where tags.run_uuid = runs.run_uuid and key = 'kind')
from runs join experiments using (experiment_id)
"""


class _Run(NamedTuple):
    experiment: str
    folder: Path
    run_id: str | None
    kind: str | None


def free_artifacts(store: Store, removal: Removal) -> None:
    root = store.path / ARTIFACTS
    if not root.is_dir():
        return
    runs = _logged_runs(store)
    for name, run_ids in removal.unlisted.items():
        own, going = [run for run in runs.values() if run.experiment == name], set(run_ids)
        for run in own:
            if run.run_id in going:
                shutil.rmtree(run.folder, ignore_errors=True)
        for run in own:
            if run.kind == summary.NAME:
                _free_summary(run.folder, [each.folder for each in own if each.run_id])
    # Left by a database that was rebuilt, or replaced by that of another store.
    results = set(removal.result_ids)
    for folder in root.iterdir():
        if folder.name not in runs and re.fullmatch(MLFLOW_ID, folder.name):
            if _result_in(folder) in results:
                shutil.rmtree(folder, ignore_errors=True)
            else:
                _free_summary(folder, ())


def _logged_runs(store: Store) -> dict[str, _Run]:
    """By MLflow's id, with those in its recycle bin. Empty if the database cannot be read."""
    runs = {}
    try:
        with (
            MirrorLock(store).for_reading(),
            contextlib.closing(read_only(store.path / DATABASE)) as database,
        ):
            for run, experiment, uri, run_id, kind in database.execute(_RUNS):
                # The URI itself may still name the store that this one was copied from.
                within = re.search(rf"/({ARTIFACTS}/(\d+/)?{MLFLOW_ID})/artifacts$", uri or "")
                if within:
                    runs[run] = _Run(experiment, store.path / within[1], run_id, kind)
    except (sqlite3.Error, OSError):
        return {}
    return runs


def _result_in(folder: Path) -> str | None:
    try:
        return str(json.loads((folder / "artifacts/record.json").read_bytes())["result_id"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _free_summary(folder: Path, runs: Iterable[Path]) -> None:
    """The report and the config show the removed runs. What a user has added stays.

    `runs` are the folders of the experiment's runs, whose records name the inputs that stay.
    """
    files = folder / "artifacts"
    unused = set((files / summary.INPUTS).glob("*"))
    for record in (run / "artifacts/record.json" for run in runs):
        if not unused:
            break
        with contextlib.suppress(OSError):
            text = record.read_text(errors="replace")
            unused = {path for path in unused if path.name not in text}
    shown = [files / summary.CONFIG, files / summary.REPORT]
    deleted = [path for path in (*shown, *unused) if path.exists()]
    for path in deleted:
        with contextlib.suppress(OSError):
            path.unlink()
    for path in (files / summary.INPUTS, files, folder) if deleted else ():
        with contextlib.suppress(OSError):
            path.rmdir()
