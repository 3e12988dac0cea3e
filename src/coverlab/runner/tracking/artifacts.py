"""Sends a run's files to MLflow's artifact storage, and asks a server for them."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coverlab.runner.tracking.location import is_server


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
