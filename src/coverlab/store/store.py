"""One folder that holds everything about its runs, and can be moved or copied whole."""

import contextlib
import hashlib
import json
import logging
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

from filelock import FileLock

from coverlab.contradictions import first_sound
from coverlab.errors import InputError, StoreError, suggest
from coverlab.paths import user_path
from coverlab.record import Record, run_of
from coverlab.store import schema
from coverlab.store.atomic import write_atomically
from coverlab.store.experiments import Listing, Result, listing_file, read_listing
from coverlab.store.ledger import Account, Ledger, missing_notices
from coverlab.store.packed import unpack
from coverlab.store.upgrade import upgrade_runs
from coverlab.store.versions import Batch, Versions

_MARKER = "store.json"
# Formats 1 to 3 kept a run's other results here, each in a packed file that no experiment holds.
REPLACED = "replaced"
_LOG = logging.getLogger("coverlab")


def full_id(prefix: str, run_ids: Collection[str]) -> str:
    """The one id that starts so."""
    found = sorted(run_id for run_id in run_ids if run_id.startswith(prefix.lower()))
    if not found:
        raise InputError(f"The store has no run {prefix!r}. `coverlab results` lists the ids.")
    if len(found) > 1:
        raise InputError(
            f"{len(found)} run ids start with {prefix!r}, such as {found[0]} and {found[1]}. "
            "Give more of the id."
        )
    return found[0]


class Store(Versions):
    """Writers take a lock. Readers need none, since every file is replaced in one step."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        """Names a store that may not exist yet. It then reads as empty."""
        super().__init__(user_path(path).absolute())
        self._lock = FileLock(self.path / ".lock")
        self._upgraded = False
        if self.exists():
            self._format()
        elif self.path.is_file():
            raise InputError(f"{path} is a file, and a store is a folder. Give another --store.")

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """A store that exists. Runs that it has lost are logged as a warning."""
        store = cls(path)
        if not store.exists():
            raise InputError(
                f"There is no store in {path}. Run a sweep first, or give --store DIR."
            )
        for notice in store.missing_notices():
            _LOG.warning("%s", notice)
        return store

    def exists(self) -> bool:
        return (self.path / _MARKER).is_file()

    def create(self) -> None:
        with self.writing():
            if not self.exists():
                self._mark_format()
                (self.path / "runs").mkdir(exist_ok=True)

    def add(self, *records: Record) -> None:
        """Stores results of distinct runs in one write, each as its run's row in `runs/`."""
        with self.writing():
            self.put_latest(Batch.of(records))

    def add_new(self, records: Sequence[Record]) -> None:
        """For runs that another sweep may have stored meanwhile. Its sound result then stays."""
        with self.writing():
            stored = self.records([record.run_id for record in records], placements=False)
            latest = {record.run_id: record for record in stored}
            known = {record.result_id for record in latest.values()}
            new = {record.result_id: record for record in records if record.result_id not in known}
            for record in new.values():
                rival = latest.get(record.run_id, record)
                rivals = [rival, record] if rival.version == record.version else [record]
                latest[record.run_id] = first_sound(rivals)
            winners = {record.result_id for record in latest.values()}
            if late := [record for record in new.values() if record.result_id not in winners]:
                self.put_other(Batch.of(late))
            self.put_latest(Batch.of([r for r in new.values() if r.result_id in winners]))

    def add_inputs(self, files: Mapping[str, bytes]) -> None:
        """Keeps files under their SHA-256 hashes."""
        with self.writing():
            for sha256, data in files.items():
                if not (self.path / "inputs" / sha256).exists():
                    self.write(f"inputs/{sha256}", data)

    def add_listing(self, listing: Listing) -> None:
        with self.writing():
            if self.has_listing(listing.name):
                listing = listing.merged_into(read_listing(self.listing_path(listing.name)))
            self.replace_listing(listing)

    def replace_listing(self, listing: Listing) -> None:
        with self.writing():
            self.write(self.listing_path(listing.name), listing.encode())

    def missing_notices(self) -> list[str]:
        """One for each experiment whose runs are gone."""
        try:
            accounts = [(each, self.account(each)) for each in self.listings()]
            return list(missing_notices(accounts, self.run_ids()))
        except InputError:  # a damaged file is reported by the command that needs it
            return []

    def account(self, listing: Listing) -> Account:
        return Ledger(self.path, listing.name).account(listing.run_ids)

    def held(self, listing: Listing, run_ids: Collection[str] | None = None) -> dict[str, Result]:
        """The experiment's results of these runs, or of all its runs, in the same order."""
        run_ids = listing.run_ids if run_ids is None else run_ids
        found = self.results(run_ids)
        chosen = (listing.choose(found[run_id]) for run_id in run_ids if run_id in found)
        return {result.run_id: result for result in chosen if result}

    def held_ids(self, listing: Listing, run_ids: Collection[str] | None = None) -> list[str]:
        return [result.result_id for result in self.held(listing, run_ids).values()]

    def has_listing(self, name: str) -> bool:
        return self.listing_path(name).exists()

    def listings(self) -> list[Listing]:
        found = map(self._read_listing, (self.path / "experiments").glob("*.json"))
        return sorted(found, key=lambda listing: listing.name)

    def listing(self, name: str) -> Listing:
        if not self.has_listing(name):
            hint = suggest(name, (listing.name for listing in self.listings()))
            raise InputError(f"The store has no experiment {name!r}. {hint}")
        return self._read_listing(self.listing_path(name))

    def record(self, prefix: str) -> Record:
        """The whole record, trace and log included, of the run or result whose id starts so."""
        run_id = full_id(run_of(prefix), self.run_ids())
        if not (ending := prefix.removeprefix(run_of(prefix))):
            return next(self.whole_records([run_id]))
        result_ids = [result.result_id for result in self.results([run_id])[run_id]]
        records = {
            r.result_id: r for r in (*self.replaced(run_id), *self.whole_records(result_ids))
        }
        return records[full_id(run_id + ending, records)]

    def replaced(self, run_id: str) -> Iterator[Record]:
        return (unpack(path)[0] for path in (self.path / REPLACED).glob(f"{run_id}-*.json.gz"))

    def input(self, sha256: str) -> bytes:
        path = self.path / "inputs" / sha256
        if not (re.fullmatch("[0-9a-f]{64}", sha256) and path.exists()):
            raise InputError(f"The store has no input file with the hash {sha256[:64]}.")
        data = path.read_bytes()
        if hashlib.sha256(data).hexdigest() != sha256:
            raise InputError(f"{path} has changed since it was stored. Restore it.")
        return data

    def listing_path(self, name: str) -> Path:
        return self.path / "experiments" / listing_file(name)

    def write(self, name: str | Path, data: bytes) -> None:
        """The caller holds the lock, through `writing`."""
        write_atomically(self.path / name, data, self.scratch)

    @contextlib.contextmanager
    def writing(self, *, upgrade: bool = True) -> Iterator[None]:
        """Takes the lock, and brings the store to the present format unless told not to."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except OSError as error:
            raise StoreError(
                f"Cannot write to {self.path}: {error.strerror}. "
                "Check its permissions, or give another --store."
            ) from None
        try:
            if upgrade and self.exists():
                self._upgrade()
            yield
        finally:
            self._lock.release()

    def _read_listing(self, path: Path) -> Listing:
        """The ledger has what the file lost if another store was copied over this one."""
        listing = read_listing(path)
        lost = set(self.account(listing).had) - listing.all_runs()
        return replace(listing, run_ids=[*listing.run_ids, *sorted(lost)])

    def _upgrade(self) -> None:
        """Reads the number at every write, since another release may have changed it meanwhile."""
        if self._format() != schema.FORMAT or not self._upgraded:
            upgrade_runs(self.latest.runs, self.path / ".upgrading", self._mark_format)
            for path in (self.path / "experiments").glob("*.json"):
                with contextlib.suppress(InputError):  # reported by the command that needs the file
                    listing = self._read_listing(path)
                    if not listing.holds.keys() >= set(listing.run_ids):
                        self.write(path, listing.holding(self.held(listing)).encode())
            self._upgraded = True

    def _mark_format(self) -> None:
        if not self.exists() or self._format() != schema.FORMAT:
            self.write(_MARKER, json.dumps({"format": schema.FORMAT}).encode())

    def _format(self) -> int:
        try:
            version = json.loads((self.path / _MARKER).read_bytes())["format"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path / _MARKER} is damaged. Restore it.") from None
        if version not in schema.READABLE_FORMATS:
            raise InputError(
                f"The store in {self.path} has format {version}, and this coverlab reads formats "
                f"up to {schema.FORMAT}. Upgrade coverlab."
            )
        return int(version)
