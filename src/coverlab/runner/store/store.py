"""One folder that holds everything about its runs, and can be moved or copied whole."""

import contextlib
import hashlib
import json
import logging
import math
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Self

from coverlab.core.errors import InputError, suggest
from coverlab.core.paths import user_path
from coverlab.core.record import Record, run_of
from coverlab.runner.contradictions import first_sound
from coverlab.runner.store import schema
from coverlab.runner.store.experiments import Experiments
from coverlab.runner.store.files import (
    SCRATCH,
    Change,
    DiskFullError,
    Lease,
    clear_scratch,
    writing_to,
)
from coverlab.runner.store.history import PastRuns, RunHistory, missing_notices
from coverlab.runner.store.listing import Listing
from coverlab.runner.store.reader import Reader
from coverlab.runner.store.revisions import Revisions
from coverlab.runner.store.schema import unpack
from coverlab.runner.store.segments import RUNS, VERSIONS
from coverlab.runner.store.writer import Writer

_MARKER = "store.json"
# Formats 1 to 3 kept a run's other results here, each in a packed file that no experiment holds.
_REPLACED = "replaced"
UNFINISHED = "unfinished"
PACKED_FOLDERS = (_REPLACED, UNFINISHED)
_LOG = logging.getLogger("coverlab")
# So that git clones merge: what each makes for itself stays out, and no other byte may change.
_GIT_SETTINGS = {
    ".gitignore": "/.*\n!/.git*\n/mlflow*\n/reports/\n/tuned/\n",
    ".gitattributes": "* -text -merge\n",
}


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


class Store(Reader):
    """Readers take no lock, and writers only take one to spare each other work."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        """Names a store that may not exist yet. It then reads as empty."""
        super().__init__(user_path(path).absolute())
        self.writer = Writer(self.path, self.index)
        self.experiments = Experiments(self, self._share_tunings)
        self.tunings = Revisions(self.path / "tunings", "No run is lost: repeat `coverlab tune`.")
        self.removals = Revisions(self.path / "removed", "No run is lost.")
        self._lease, self._is_upgraded = Lease(self.path / ".lease"), False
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
        """Or brings it to the present format."""
        if self._is_upgraded and self._format() == schema.FORMAT:  # another release may have come
            return
        with self._leased():
            self.writer.upgrade(self._upgrade_documents)
            (self.path / RUNS).mkdir(exist_ok=True)
        self._is_upgraded = True

    def add(self, *records: Record) -> None:
        """Stores results of distinct runs in one write, each as the latest of its run."""
        self.create()
        self.writer.put([schema.to_rows(records)])
        self.publish()

    def add_new(self, records: Sequence[Record]) -> None:
        """For runs that another sweep may have stored meanwhile. Its sound result then stays."""
        self.create()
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
            self.writer.put([schema.to_rows(late)], VERSIONS)
        self.add(*(record for record in new.values() if record.result_id in winners))

    def promote(self, result_ids: Collection[str]) -> None:
        """Makes each of these results the latest of its run."""
        latest = {own[0].result_id for own in self.results(set(map(run_of, result_ids))).values()}
        self.writer.put(self.tables(set(result_ids) - latest, schema.WHOLE.names))

    def publish(self) -> None:
        """Moves new results into `runs/` if it is time, unless another command is busy there."""
        if self.writer.is_due():
            with self._leased(patience=0) as may_write:
                if may_write:
                    self.writer.publish()

    def tidy(self, *, compact: bool = False) -> None:
        """Finishes what sweeps, kills and copies have left. `compact` may join small files."""
        with self.writing():
            self._tidy_listings()
            with contextlib.suppress(InputError):  # reported by the command that needs the file
                self.promote(self._overtaken())
            self.writer.tidy(compact=compact)
            self.writer.drop_orphans()
            clear_scratch(self.path / SCRATCH)

    def is_in_git(self) -> bool:
        """Whether a repository around it may track it. Running git would obey its config."""
        for folder in (self.path / _MARKER).resolve().parents:
            try:
                return _MARKER.encode() in (folder / ".git" / "index").read_bytes()
            except FileNotFoundError:
                continue
            except OSError:  # a submodule or a further work tree, whose index is elsewhere
                return True
        return False

    def add_inputs(self, files: Mapping[str, bytes]) -> None:
        """Keeps files under their SHA-256 hashes."""
        for sha256, data in files.items():
            if not (self.path / "inputs" / sha256).exists():
                self.write(f"inputs/{sha256}", data)

    def add_listing(self, listing: Listing) -> None:
        with self.writing():
            self.experiments.add(listing)

    def missing_notices(self) -> list[str]:
        """One for each experiment whose runs are gone, or that a copy has split."""
        try:
            histories = [(each, self.past_runs(each)) for each in self.listings()]
            return [*self.experiments.notices(), *missing_notices(histories, self.run_ids())]
        except InputError:  # a damaged file is reported by the command that needs it
            return []

    def past_runs(self, listing: Listing) -> PastRuns:
        return RunHistory(self.path, listing.name).read(listing.run_ids)

    def listings(self) -> list[Listing]:
        return self.experiments.all()

    def listing(self, name: str) -> Listing:
        if listing := self.experiments.find(name):
            return listing
        hint = suggest(name, (listing.name for listing in self.listings()))
        raise InputError(f"The store has no experiment {name!r}. {hint}")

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
        return (unpack(path)[0] for path in (self.path / _REPLACED).glob(f"{run_id}-*.json.gz"))

    def input(self, sha256: str) -> bytes:
        path = self.path / "inputs" / sha256
        if not (re.fullmatch("[0-9a-f]{64}", sha256) and path.exists()):
            raise InputError(f"The store has no input file with the hash {sha256[:64]}.")
        data = path.read_bytes()
        if hashlib.sha256(data).hexdigest() != sha256:
            raise InputError(f"{path} has changed since it was stored. Restore it.")
        return data

    def write(self, name: str | Path, data: bytes) -> None:
        """For a name that follows from the content, or that only this writer uses."""
        with Change(self.path / SCRATCH) as change:
            change.write(self.path / name, data)

    @contextlib.contextmanager
    def writing(self, *, upgrade: bool = True) -> Iterator[None]:
        """Takes the lock, and brings the store to the present format unless told not to."""
        with self._leased():
            if upgrade:
                self.create()
            yield

    def mark_format(self) -> None:
        if not self.exists() or self._format() != schema.FORMAT:
            self.write(_MARKER, json.dumps({"format": schema.FORMAT}).encode())

    @contextlib.contextmanager
    def _leased(self, patience: float = math.inf) -> Iterator[bool]:
        """False if another command holds the lock."""
        with contextlib.ExitStack() as stack:
            is_free = True
            # Nothing is lost without it, and `remove` must work on a full disk.
            with contextlib.suppress(DiskFullError), writing_to(self.path):
                self.path.mkdir(parents=True, exist_ok=True)
                if is_free := self._lease.acquire(patience):
                    stack.callback(self._lease.release)
            yield is_free

    def _upgrade_documents(self) -> None:
        """While the names of the old Parquet files still show which results they mean."""
        self.mark_format()
        for name, text in _GIT_SETTINGS.items():
            if not (self.path / name).exists():
                self.write(name, text.encode())
        for revisions in (self.experiments.revisions, self.tunings, self.removals):
            revisions.upgrade()
        self._tidy_listings()

    def _overtaken(self) -> list[str]:
        """Held results whose place an outdated copy has given to one that was given up for them."""
        listings = self.listings()
        given_up = {result_id for each in listings for result_id in each.superseded}
        latest = (own[0] for own in self.results(set(map(run_of, given_up))).values())
        doubted = {each.run_id: each for each in latest if each.result_id in given_up}
        held = [
            result
            for each in listings
            for result in self.held(each, doubted.keys() & each.holds.keys()).values()
        ]
        in_use = {result.run_id for result in held if result == doubted[result.run_id]}
        return list({r.run_id: r.result_id for r in held if r.run_id not in in_use}.values())

    def _share_tunings(self, name: str, copy: str) -> None:
        from coverlab.runner.store.tunings import copy_tunings  # which is slow to import

        copy_tunings(self, name, self, copy, _LOG.warning)

    def _tidy_listings(self) -> None:
        for key in self.experiments.revisions.documents():
            with contextlib.suppress(InputError):  # reported by the command that needs the file
                self.experiments.tidy(key)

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
