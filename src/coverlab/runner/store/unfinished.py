"""What runs had found that have not finished: a file for each try, apart from `runs/`."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from coverlab.core.errors import InputError
from coverlab.core.record import Record
from coverlab.runner.store.schema import pack, unpack
from coverlab.runner.store.store import UNFINISHED, Store


class Try(NamedTuple):
    """Unless it is `checked`, its placement and its objective are only the method's word."""

    name: str
    record: Record
    checked: bool


class Unfinished:
    def __init__(self, store: Store) -> None:
        self._store, self._folder = store, store.path / UNFINISHED

    def keep(self, kept: Try) -> None:
        name = f"{UNFINISHED}/{kept.record.run_id}-{kept.name}.json.gz"
        self._store.write(name, pack(kept.record, checked=kept.checked))

    def run_ids(self) -> set[str]:
        return {path.name.partition("-")[0] for path in self._folder.glob("*.json.gz")}

    def tries(self, run_id: str) -> Iterator[Try]:
        for path in self.files(run_id):
            with contextlib.suppress(FileNotFoundError):  # its run has just finished
                record, more = unpack(path)
                name = path.name.removesuffix(".json.gz").partition("-")[2]
                yield Try(name, record, more.get("checked") is True)

    def files(self, run_id: str) -> list[Path]:
        return sorted(self._folder.glob(f"{run_id}-*.json.gz"))

    def settle(self, record: Record, own: str | None = None) -> None:
        """Drops the tries that a finished run makes needless. A better placement stays.

        `own` starts the names of the tries that the record itself has taken into account.
        """
        for path in self.files(record.run_id):
            is_own = own is not None and path.name.startswith(f"{record.run_id}-{own}")
            with contextlib.suppress(InputError, OSError):
                if is_own or not (record.failed or unpack(path)[0].better_than(record)):
                    path.unlink()
