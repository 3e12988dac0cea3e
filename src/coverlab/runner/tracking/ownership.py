"""Tells this store's runs from those that other stores log to the same MLflow server."""

import secrets

from coverlab.runner.store import Store
from coverlab.runner.tracking.entries import Held

_FOLDER = ".sweeps"


def store_mark(store: Store) -> str:
    """A random name for the store, with which its runs are tagged."""
    if marks := _marks(store):
        return marks[0]
    mark = secrets.token_hex(6)
    (store.path / _FOLDER).mkdir(exist_ok=True)
    (store.path / _FOLDER / f"{mark}.mark").touch()
    return mark


def logged_by(store: Store, held: Held, *, own_database: bool) -> bool:
    """Earlier releases left no mark, and their runs count as this store's."""
    return own_database or held.store is None or held.store in _marks(store)


def _marks(store: Store) -> list[str]:
    """There are several if one store was copied over another, or two mirrors began at once."""
    return [path.stem for path in (store.path / _FOLDER).glob("*.mark")]
