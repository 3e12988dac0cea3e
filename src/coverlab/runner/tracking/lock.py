"""The lock under which a SQLite database is opened, and a server is written.

On some file systems of clusters, flock and SQLite's own locks hold only on one host. Even a reader
then does harm, since it takes the journal of a write that is under way for a dead writer's, and
rolls it back.
"""

import contextlib
from collections.abc import Iterator

from coverlab.runner.store import Store
from coverlab.runner.store.files import Lease
from coverlab.runner.tracking.location import DATABASE
from coverlab.runner.tracking.sqlite_file import sqlite_path


class MirrorLock(Lease):
    """MLflow can neither upsert a run nor be created twice."""

    def __init__(self, store: Store, uri: str | None = None) -> None:
        database = sqlite_path(uri) if uri else store.path / DATABASE
        # A server has another lock than the store's database, since `ui` takes that to answer.
        guarded = database.resolve() if database else store.path / "mlflow-server"
        super().__init__(guarded.with_name(f".{guarded.name}.lease"))

    @contextlib.contextmanager
    def for_reading(self) -> Iterator[None]:
        """Does without the lock on a disk that is read-only or full, where no write can begin."""
        with contextlib.ExitStack() as held:
            with contextlib.suppress(OSError):
                held.enter_context(self)
            yield
