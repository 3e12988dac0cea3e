"""MLflow's server behind a login. The Compose file runs it as a program:

    MLFLOW_TRACKING_TOKEN=... python -m coverlab.runner.tracking.server DATABASE_URI [options]

MLflow's application runs in this process, so there is no second port without the login.
"""

import argparse
import os
import socket

import uvicorn
from starlette.types import ASGIApp

from coverlab.runner.tracking.location import mlflow_environment
from coverlab.runner.tracking.login import Login

_SHORTEST_TOKEN = 16


def import_mlflow_app(database: str, artifacts: str, *, proxied: bool) -> ASGIApp:
    """Sets MLflow up as `mlflow server` does for its workers, without opening the database.

    `proxied` artifacts are sent through the server. Others are written by each client itself.
    """
    os.environ.update(mlflow_environment(database), MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
    # The names are private, and importing mlflow.server to look them up would be too late.
    os.environ.update(
        _MLFLOW_SERVER_FILE_STORE=database,
        _MLFLOW_SERVER_ARTIFACT_ROOT="mlflow-artifacts:/" if proxied else artifacts,
        _MLFLOW_SERVER_ARTIFACT_DESTINATION=artifacts,
        _MLFLOW_SERVER_SERVE_ARTIFACTS=str(proxied).lower(),
    )
    from mlflow.server.fastapi_app import app

    return app


def serve(app: Login, listener: socket.socket) -> None:
    """Until a signal comes."""
    # Connections inherit it. Without it, every answer on an open connection waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        app,
        access_log=False,  # it would show the token
        log_config=None,
        lifespan="off",  # MLflow's would look for Docker containers to remove
        ws="none",
        timeout_graceful_shutdown=1,
    )
    uvicorn.Server(config).run([listener])


def main() -> None:
    parser = argparse.ArgumentParser("python -m coverlab.runner.tracking.server")
    parser.add_argument("database", metavar="DATABASE_URI")
    parser.add_argument("--artifacts", required=True, metavar="DIR")
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=5000)
    given, token = parser.parse_args(), os.environ.get("MLFLOW_TRACKING_TOKEN", "")
    if len(token) < _SHORTEST_TOKEN:
        parser.error(f"set MLFLOW_TRACKING_TOKEN to {_SHORTEST_TOKEN} or more random characters")
    app = import_mlflow_app(given.database, given.artifacts, proxied=True)
    from mlflow.server.handlers import initialize_backend_stores

    initialize_backend_stores()
    print(f"MLflow is listening on port {given.port}.", flush=True)
    serve(Login(app, token), socket.create_server((given.host, given.port)))


if __name__ == "__main__":
    main()
