"""MLflow's server behind a login. The Compose file runs it as a program:

    MLFLOW_TRACKING_TOKEN=... python -m coverlab.runner.tracking.server DATABASE_URI [options]

MLflow's application runs in this process, so there is no second port without the login.
"""

import argparse
import base64
import contextlib
import os
import secrets
import socket

import uvicorn
from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from coverlab.runner.tracking.destination import mlflow_environment

_COOKIE = "coverlab-login"
_ADVICE = "Give the whole URL that `coverlab ui` printed, or set MLFLOW_TRACKING_TOKEN."
_HEADERS = {"Cache-Control": "no-store", "X-Frame-Options": "DENY"}
_PAGE = """<!doctype html><html lang="en"><meta charset="utf-8"><title>MLflow</title>
<body style="font: 16px/1.5 system-ui, sans-serif; max-width: 36em; margin: 15vh auto">{}"""
# Unlike a cookie, local storage belongs to one port. It leads from the bare address to the path.
_ENTER = """<noscript>MLflow needs JavaScript.</noscript><script>
try {{ localStorage.coverlab = "{path}/" }}
finally {{ location.replace("{path}/" + (location.hash || "{landing}")) }}
</script>"""
_FORM = """<h1>Log in to MLflow</h1><p>{}</p>
<p>Open the whole URL that <code>coverlab ui</code> printed, or enter its token here. With Docker
Compose, the token is <code>MLFLOW_TRACKING_TOKEN</code> in your <code>.env</code> file.</p>
<form action="/"><label>Token <input name="token" type="password" size="40" autofocus></label>
<button>Log in</button></form><script>
if (location.pathname == "/" && !location.search && localStorage.coverlab)
    location.replace(localStorage.coverlab + location.hash)
</script>"""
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


class Login:
    """ASGI middleware that lets no request through without the token or the cookie.

    A browser gives the token in the URL, and gets a cookie. It would send that to every port of its
    host, where other users may have servers. So the application is shown under a random path, and
    the cookie is sent only to that path. Programs send the token in the Authorization header.

    `landing` is the fragment, with its #, of the page that a browser sees first.
    """

    def __init__(self, app: ASGIApp, token: str, landing: str = "") -> None:
        self._app, self._token, self._landing = app, token, landing
        self._path, self._cookie = f"/{secrets.token_hex(12)}", secrets.token_hex(24)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = HTTPConnection(scope)
        in_url = request.query_params.get("token") if scope["path"] == "/" else None
        given = in_url or _header_token(request)
        knows_token = _same(given, self._token)
        if knows_token and in_url:
            await self._welcome()(scope, receive, send)
        elif knows_token or (not in_url and self._is_logged_in(request)):
            await self._app(self._without_path(scope), receive, send)
        else:
            await _refusal(request, wrong=bool(given))(scope, receive, send)

    def _welcome(self) -> Response:
        # Not a redirect, after which a browser that came from a file withholds a strict cookie.
        script = _ENTER.format(path=self._path, landing=self._landing)
        page = HTMLResponse(_PAGE.format(script), headers=_HEADERS)
        page.set_cookie(_COOKIE, self._cookie, path=self._path, httponly=True, samesite="strict")
        return page

    def _is_logged_in(self, request: HTTPConnection) -> bool:
        """To SameSite and to MLflow, a page on another port of this host is one of ours."""
        headers = request.headers
        pairs = (pair.strip() for pair in headers.get("cookie", "").split(";"))
        return (
            any(_same(pair, f"{_COOKIE}={self._cookie}") for pair in pairs)
            and headers.get("sec-fetch-site", "none") in ("none", "same-origin")
            and ("origin" not in headers or _is_own(headers["origin"], request))
        )

    def _without_path(self, scope: Scope) -> Scope:
        path = scope["path"].removeprefix(self._path)
        raw_path = scope["raw_path"].removeprefix(self._path.encode())
        return {**scope, "path": path or "/", "raw_path": raw_path or b"/"}


def _header_token(request: HTTPConnection) -> str:
    """MLflow's client sends a token as Bearer, and a password as Basic."""
    scheme, _, value = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with contextlib.suppress(ValueError):
            return base64.b64decode(value).decode().partition(":")[2]
    return value


def _is_own(origin: str, request: HTTPConnection) -> bool:
    return origin.partition("://")[2] == request.headers.get("host")


def _same(given: str, secret: str) -> bool:
    return secrets.compare_digest(given.encode(), secret.encode())


def _refusal(request: HTTPConnection, *, wrong: bool) -> Response:
    cause = "The token is wrong or out of date." if wrong else "This server needs a token."
    if "text/html" in request.headers.get("accept", ""):
        return HTMLResponse(_PAGE.format(_FORM.format(cause)), 401, _HEADERS)
    error = {"error_code": "UNAUTHENTICATED", "message": f"{cause} {_ADVICE}"}
    return JSONResponse(error, 401, _HEADERS)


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
