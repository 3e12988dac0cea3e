"""Serves the MLflow UI on a store: on loopback, and only to whoever has its token."""

import asyncio
import contextlib
import html
import logging
import secrets
import socket
import sys
import tempfile
import threading
import warnings
import webbrowser
from collections.abc import Callable
from pathlib import Path

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from coverlab.core.errors import InputError
from coverlab.core.scratch import scratch_folder
from coverlab.runner.store import Store
from coverlab.runner.store.files import POLL_SECONDS
from coverlab.runner.tracking.destination import (
    DATABASE,
    UI_HOST,
    MirrorLock,
    artifact_root,
    own_uri,
    read_only,
    token_file,
)
from coverlab.runner.tracking.server import Login, import_mlflow_app, serve
from coverlab.runner.tracking.summary import VIEW_KEY

_USUAL_PORT = 5000


def listen(wanted: int | None) -> socket.socket:
    """On the port asked for, or else the usual one, or else any."""
    for port in (_USUAL_PORT, 0) if wanted is None else (wanted,):
        listener = socket.socket()
        # On macOS this would also allow a port that another program, such as AirPlay, has.
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, sys.platform == "linux")
        with contextlib.suppress(OSError):
            listener.bind((UI_HOST, port))
            listener.listen()
            return listener
        listener.close()
    raise InputError(f"Port {wanted} is in use. Give another --port, or leave it out.")


def serve_store(
    store: Store,
    listener: socket.socket,
    experiment: str | None,
    announce: Callable[[str], None],
    *,
    browser: bool,
) -> None:
    """Takes over the process until a signal comes. `announce` gets the URL that logs in."""
    port, token = listener.getsockname()[1], secrets.token_hex(24)
    # The page is not in the URL, where a shell would act on its &.
    url, page = f"http://{UI_HOST}:{port}/?token={token}", _runs_page(store, experiment)
    logging.disable()  # the browser shows MLflow's errors
    warnings.simplefilter("ignore")
    with scratch_folder() as private:
        tempfile.tempdir = str(private)
        app = import_mlflow_app(own_uri(store), artifact_root(store), proxied=False)
        (private / token_file(port)).write_text(token)
        announce(url)
        if browser:
            _open_browser(url, private)
        serve(Login(_Locked(app, MirrorLock(store)), token, page), listener)


def _runs_page(store: Store, experiment: str | None) -> str:
    """The table of runs of the given experiment, or of the one that was written last."""
    with (
        MirrorLock(store).for_reading(),
        contextlib.closing(read_only(store.path / DATABASE)) as connection,
    ):
        found = connection.execute(
            "select experiment_id from experiments left join runs using (experiment_id) "
            "order by experiments.name = ? desc, runs.end_time desc limit 1",
            (experiment or "",),
        ).fetchone()
    query = f"workflowType=machine_learning&viewStateShareKey={VIEW_KEY}"
    return f"#/experiments/{found[0]}/runs?{query}"


def _open_browser(url: str, private: Path) -> None:
    """Through a file, since every user can read the browser's command line."""
    page = private / "open.html"
    page.write_text(f'<meta http-equiv="refresh" content="0; url={html.escape(url)}">')
    threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()


class _Locked:
    """Lets MLflow at the database only under the mirror's lock, for a sweep on another host."""

    def __init__(self, app: ASGIApp, lock: MirrorLock) -> None:
        self._app, self._lock, self._turn = app, lock, asyncio.Lock()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"] == "/" or scope["path"].startswith("/static-files/"):
            await self._app(scope, receive, send)
            return
        async with contextlib.AsyncExitStack() as held:

            async def release_and_send(message: Message) -> None:
                await held.aclose()  # a slow download must not hold up a sweep's mirror
                await send(message)

            await held.enter_async_context(self._turn)
            with contextlib.suppress(OSError):  # as in `for_reading`
                while not self._lock.acquire(0):
                    await asyncio.sleep(POLL_SECONDS)
                held.push(self._lock)
            await self._app(scope, receive, release_and_send)
