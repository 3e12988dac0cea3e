"""The files of runs in MLflow: sent to its storage, asked of a server, and deleted from a store."""

import contextlib
import json
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from coverlab.runner.store import Store
from coverlab.runner.store.removal import Removal
from coverlab.runner.tracking.destination import (
    ARTIFACTS,
    DATABASE,
    MLFLOW_ID,
    MirrorLock,
    is_server,
    read_only,
)
from coverlab.runner.tracking.entries import INPUTS, REPORT, SUMMARY, SWEEP_CONFIG

_RUNS_QUERY = """
select run_uuid, experiments.name, artifact_uri,
    (select value from tags where tags.run_uuid = runs.run_uuid and key = 'run_id'),
    (select value from tags where tags.run_uuid = runs.run_uuid and key = 'kind')
from runs join experiments using (experiment_id)
"""


def log_files(client: Any, run: str, files: Mapping[str, bytes], folder: str | None = None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for name, data in files.items():
            (Path(scratch) / name).write_bytes(data)
        client.log_artifacts(run, scratch, folder)


def is_on_servers_disk(client: Any, artifact_uri: str) -> bool:
    """MLflow's client would look for such files on its own disk, which may be another."""
    return is_server(client.tracking_uri) and artifact_uri.startswith(("file:", "/"))


def ask_server(client: Any, run: str, name: str) -> Any:
    """The HTTP response with a run's file, as MLflow's web interface gets it."""
    from mlflow.utils.credentials import get_default_host_creds
    from mlflow.utils.rest_utils import http_request

    login, query = get_default_host_creds(client.tracking_uri), {"run_id": run, "path": name}
    return http_request(login, "/get-artifact", "GET", params=query, raise_on_status=False)


class _Run(NamedTuple):
    experiment: str
    folder: Path
    run_id: str | None
    kind: str | None


def free_artifacts(store: Store, removal: Removal) -> None:
    """Deletes the files that the store's own mirror has of runs that are being removed.

    It writes nothing, so it makes room on a full disk for the rest of the removal. If that is then
    given up, the next update of the mirror writes the files again.
    """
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
            if run.kind == SUMMARY:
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
            for run, experiment, uri, run_id, kind in database.execute(_RUNS_QUERY):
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
    unused = set((files / INPUTS).glob("*"))
    for record in (run / "artifacts/record.json" for run in runs):
        if not unused:
            break
        with contextlib.suppress(OSError):
            text = record.read_text(errors="replace")
            unused = {path for path in unused if path.name not in text}
    shown = [files / SWEEP_CONFIG, files / REPORT]
    deleted = [path for path in (*shown, *unused) if path.exists()]
    for path in deleted:
        with contextlib.suppress(OSError):
            path.unlink()
    for path in (files / INPUTS, files, folder) if deleted else ():
        with contextlib.suppress(OSError):
            path.rmdir()
