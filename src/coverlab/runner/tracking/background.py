"""The driver's side of the mirror: it hands over run ids, and never waits for long."""

import contextlib
import hashlib
import json
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any, Self

from coverlab.core.errors import TrackingError
from coverlab.core.scratch import scratch_folder
from coverlab.outputs.saving import replacing
from coverlab.runner.store import Store
from coverlab.runner.store.listing import name_hash
from coverlab.runner.store.sweep_status import read_statuses
from coverlab.runner.tracking.child import STOP
from coverlab.runner.tracking.destination import (
    ARTIFACTS,
    COMPANIONS,
    DATABASE,
    Destination,
    mlflow_environment,
)

_SILENCE_SECONDS = 90.0
# Counts the changes in how runs are shown, after each of which a mirror is brought up to date.
_LAYOUT = 2


class BackgroundMirror:
    """`notice` is called from another thread, when a damaged mirror is replaced.

    Given a `sweep`, as its token and its swept keys, it also follows the runs under way. It then
    checks a large mirror only briefly, so that a short sweep does not wait for it. With
    `only_remove` it adds no runs, which would fill the room that a removal has just made.
    """

    def __init__(
        self,
        store: Store,
        destination: Destination | None,
        experiments: Sequence[str],
        notice: Callable[[str], None] = lambda _: None,
        sweep: tuple[str, Sequence[str]] | None = None,
        *,
        only_remove: bool = False,
    ) -> None:
        self._notice = notice
        self._place = str(destination or store.path / DATABASE)
        inherited = bool(destination and destination.inherited)
        if inherited:
            notice(
                f"MLFLOW_TRACKING_URI is set, so the runs' configs, results and logs go to "
                f"{destination}. Input files and source code are sent only with --tracking-uri."
            )
        self._scratch = contextlib.ExitStack()
        self._process = self._start(
            destination.environment() if destination else mlflow_environment()
        )
        self._answer: dict[str, Any] = {}
        self._heard = time.monotonic()
        # Not Thread.join: once that is interrupted, Python 3.11 takes the thread for ended.
        self._ended = threading.Event()
        threading.Thread(target=self._read, daemon=True).start()
        # Through the pipe, since the URI may hold a password and arguments are public.
        request = {
            "store": str(store.path),
            "uri": destination and destination.uri,
            "with_inputs": not inherited,
            "experiments": list(experiments),
            "sweep": sweep,
            "only_remove": only_remove,
            "parent": os.getpid(),
        }
        self._process.stdin.write(json.dumps(request).encode() + b"\n")
        os.set_blocking(self._process.stdin.fileno(), False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.wait()
        self._ended.wait()
        self._process.stdin.close()
        self._process.stdout.close()
        self._scratch.close()

    def add(self, run_id: str) -> None:
        # An id that does not get through is caught by the pass over the whole experiment.
        with contextlib.suppress(OSError):
            self._process.stdin.write(f"{run_id}\n".encode())

    def stop_early(self) -> None:
        """Asks it only to close the runs that are under way. `finish` then waits for that."""
        self.add(STOP)

    def finish(self, patience: float | None = None) -> int:
        """Waits for the mirror while it gets on, and returns how many runs it wrote."""
        self._process.stdin.close()
        start = time.monotonic()
        while not self._ended.is_set() and not self._answer:
            now = time.monotonic()
            if (
                now - start > (patience or math.inf)
                or now - max(start, self._heard) > _SILENCE_SECONDS
            ):
                raise TrackingError(f"MLflow at {self._place} is too slow.")
            self._ended.wait(0.05)
        if "written" not in self._answer:
            cause = self._answer.get("error", "its writer was ended")
            raise TrackingError(f"MLflow at {self._place} cannot be written ({cause}).")
        return int(self._answer["written"])

    def _start(self, environment: dict[str, str]) -> Any:
        with contextlib.suppress(OSError):  # without it only the mirror fails, and says why
            environment["TMPDIR"] = str(self._scratch.enter_context(scratch_folder()))
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "coverlab.runner.tracking.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env=environment,
            process_group=0,
        )

    def _read(self) -> None:
        try:
            for line in self._process.stdout:
                with contextlib.suppress(ValueError, OSError):
                    answer, self._heard = json.loads(line), time.monotonic()
                    if "notice" in answer:
                        self._notice(answer["notice"])
                    else:
                        self._answer = answer
        finally:
            self._ended.set()


class Stamp:
    """Remembers that the store's own mirror was complete, which saves loading MLflow to ask."""

    def __init__(self, store: Store, experiment: str) -> None:
        self._store, self._experiment = store, experiment
        self._path = store.path / ".mlflow.stamps" / name_hash(experiment)

    def holds(self) -> bool:
        return self._path.exists() and self._path.read_bytes() == self._state()

    def renew(self) -> None:
        with contextlib.suppress(OSError), replacing(self._path) as scratch:
            scratch.write_bytes(self._state())

    def _state(self) -> bytes:
        database = self._store.path / DATABASE
        listing = self._store.listing(self._experiment)
        versions = [*self._store.held_ids(listing), listing.labels, listing.superseded]
        # A sweep that ends or dies may leave runs to close.
        statuses = read_statuses(self._store)
        versions += [(s.token, s.driver) for s in statuses if s.experiment == self._experiment]
        # Whatever may have made the database unusable must end the stamp too.
        changed = [
            path.stat().st_ctime_ns if path.exists() else time.time_ns()
            for path in (database, self._store.path / ARTIFACTS)
        ]
        beside = [(self._store.path / f"{DATABASE}{ending}").exists() for ending in COMPANIONS]
        state = [_LAYOUT, str(database), changed, beside, metadata.version("mlflow"), versions]
        return hashlib.sha256(json.dumps(state).encode()).hexdigest().encode()


def synchronise(
    store: Store,
    destination: Destination | None,
    experiments: Sequence[str],
    notice: Callable[[str], None] = lambda _: None,
) -> int:
    """Brings MLflow up to date, and returns how many runs that took."""
    with BackgroundMirror(store, destination, experiments, notice) as mirror:
        written = mirror.finish()
    for name in experiments if destination is None else ():
        Stamp(store, name).renew()
    return written
