"""The user's own MLflow server or database: which it is, and how to log in to it."""

import contextlib
import os
import re
import socket
from dataclasses import dataclass, field
from urllib.parse import parse_qs, urlsplit

from coverlab.core.errors import InputError
from coverlab.core.scratch import scratch_folder
from coverlab.runner.tracking.location import artifact_location, is_server, mlflow_environment
from coverlab.runner.tracking.redaction import without_secrets

UI_HOST = "127.0.0.1"
_LOOPBACK = (UI_HOST, "localhost")


@dataclass(frozen=True)
class Destination:
    """One that is `inherited` from the environment gets no input files and no source."""

    uri: str = field(repr=False)
    token: str | None = field(default=None, repr=False)
    inherited: bool = False

    def __str__(self) -> str:
        return without_secrets(self.uri)

    def environment(self) -> dict[str, str]:
        """MLflow's client takes its settings from the environment alone."""
        settings = mlflow_environment(self.uri)
        if self.token:
            # As a password, which MLflow prefers to any login that is set up for another server.
            settings |= {
                "MLFLOW_TRACKING_USERNAME": "coverlab",
                "MLFLOW_TRACKING_PASSWORD": self.token,
                "MLFLOW_TRACKING_AUTH": "",
                "MLFLOW_TRACKING_AWS_SIGV4": "false",
            }
        if is_server(self.uri) and (host := urlsplit(self.uri).hostname) in _LOOPBACK:
            # A proxy would see the token, and could not reach this machine's loopback anyway.
            direct = settings.get("no_proxy") or settings.get("NO_PROXY")
            settings["no_proxy"] = f"{direct},{host}" if direct else str(host)
        return settings


def chosen_destination(tracking_uri: str | None, *, to_read: bool = False) -> Destination | None:
    """None stands for the database inside the store."""
    uri, inherited = tracking_uri or os.environ.get("MLFLOW_TRACKING_URI"), not tracking_uri
    if not uri:
        return None
    if uri.startswith("file:") or not re.match(r"[a-z][\w+.-]*://|databricks$", uri):
        raise InputError(
            f"The tracking URI {without_secrets(uri)} is neither a server nor a database. "
            "Write http://HOST:PORT, or leave it out to use the database in the store."
        )
    if not to_read:
        artifact_location(uri)  # refuses, before any work, a database with no place for files
    if not is_server(uri):
        return Destination(uri, None, inherited)
    try:
        return Destination(*_server(uri), inherited)
    except ValueError:
        raise InputError(
            f"The tracking URI {without_secrets(uri)} has no valid host and port."
        ) from None


def token_file(port: int) -> str:
    """The file in which `coverlab ui` leaves its token, within its private scratch folder."""
    return f"ui-{socket.gethostname()}-{port}.token"


def _server(url: str) -> tuple[str, str | None]:
    """The address and the token. The URL may be a page's, as `coverlab ui` prints it."""
    parts = urlsplit(url)
    token = parse_qs(parts.query).get("token", [None])[0]
    if parts.hostname in _LOOPBACK and parts.port and (own := _own_token(parts.port)):
        # By number, since another user can have the same port of localhost's IPv6 address.
        return f"http://{UI_HOST}:{parts.port}", token or own
    return parts._replace(path=parts.path.rstrip("/"), query="", fragment="").geturl(), token


def _own_token(port: int) -> str | None:
    """That of this user's `coverlab ui`, if one is running on the port."""
    with contextlib.suppress(OSError), scratch_folder() as new:  # which clears a killed one's
        for folder in new.parent.iterdir():
            with contextlib.suppress(OSError):
                if folder.lstat().st_uid == os.getuid():
                    return (folder / token_file(port)).read_text()
    return None
