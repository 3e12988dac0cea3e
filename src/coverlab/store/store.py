"""One folder that holds everything about its runs, and can be moved or copied whole."""

import gzip
import hashlib
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import pyarrow as pa
from filelock import FileLock

from coverlab.context import TracePoint
from coverlab.errors import InputError, StoreError, suggest
from coverlab.paths import user_path
from coverlab.record import Record
from coverlab.store import schema
from coverlab.store.atomic import write_atomically
from coverlab.store.experiments import Listing, listing_file, read_listing
from coverlab.store.shards import PREFIX, Shards

_MARKER = "store.json"


class Store:
    """Writers take a lock. Readers need none, since every file is replaced in one step."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        """Names a store that may not exist yet. It then reads as empty."""
        self.path = user_path(path).absolute()
        self._scratch = self.path / ".writing"
        self._lock = FileLock(self.path / ".lock")
        self._runs = Shards(self.path / "runs", schema.RUNS, self._scratch)
        self._traces = Shards(self.path / "traces", schema.TRACES, self._scratch)
        if self.exists():
            self._check_format()
        elif self.path.is_file():
            raise InputError(f"{path} is a file, and a store is a folder. Give another --store.")

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        store = cls(path)
        if not store.exists():
            raise InputError(
                f"There is no store in {path}. Run a sweep first, or give --store DIR."
            )
        return store

    def exists(self) -> bool:
        return (self.path / _MARKER).is_file()

    def create(self) -> None:
        with self._writing():
            if not self.exists():
                self._write(_MARKER, json.dumps({"format": schema.FORMAT}).encode())
                (self.path / "runs").mkdir(exist_ok=True)

    def add(self, record: Record, *, overwrite: bool = True) -> bool:
        """Writes the record last, so that a run which is listed is whole. False if refused."""
        with self._writing():
            if self.has(record.run_id):
                if not overwrite:
                    return False
                self._set_aside(next(self.whole_records([record.run_id])))
            log = self._log_name(record.run_id)
            if record.log:
                self._write(log, gzip.compress(record.log.encode(errors="replace"), 6))
            else:
                (self.path / log).unlink(missing_ok=True)
            self._traces.replace(record.run_id, schema.trace_rows([record]))
            self._runs.replace(record.run_id, schema.run_rows([record]))
        return True

    def add_inputs(self, files: Mapping[str, bytes]) -> None:
        """Keeps files under their SHA-256 hashes."""
        with self._writing():
            for sha256, data in files.items():
                if not (self.path / "inputs" / sha256).exists():
                    self._write(f"inputs/{sha256}", data)

    def add_listing(self, listing: Listing) -> None:
        name = f"experiments/{listing_file(listing.name)}"
        with self._writing():
            if (self.path / name).exists():
                listing = listing.merged_into(read_listing(self.path / name))
            self._write(name, listing.encode())

    def has(self, run_id: str) -> bool:
        return bool(self._runs.read([run_id], ["run_id"]).num_rows)

    def listings(self) -> list[Listing]:
        found = map(read_listing, (self.path / "experiments").glob("*.json"))
        return sorted(found, key=lambda listing: listing.name)

    def listing(self, name: str) -> Listing:
        path = self.path / "experiments" / listing_file(name)
        if not path.exists():
            hint = suggest(name, (listing.name for listing in self.listings()))
            raise InputError(f"The store has no experiment {name!r}. {hint}")
        return read_listing(path)

    def table(
        self, run_ids: Collection[str] | None = None, columns: Sequence[str] | None = None
    ) -> pa.Table:
        """Rows as stored, in no particular order. `columns` must include run_id."""
        return self._runs.read(run_ids, columns)

    def rows(
        self, run_ids: Collection[str] | None, columns: Sequence[str]
    ) -> Iterator[dict[str, Any]]:
        for part in self._runs.parts(run_ids, columns):
            yield from part.to_pylist()

    def records(
        self, run_ids: Collection[str] | None = None, *, placements: bool = True
    ) -> Iterator[Record]:
        """Records without trace and log, in no particular order."""
        columns = [name for name in schema.RUNS.names if placements or name != "placement"]
        return map(schema.to_record, self.rows(run_ids, columns))

    def record(self, prefix: str) -> Record:
        """The whole record, trace and log included, of the one run whose id starts so."""
        ids = self.table(None, ["run_id"])["run_id"].to_pylist()
        found = sorted(run_id for run_id in ids if run_id.startswith(prefix.lower()))
        if not found:
            raise InputError(f"The store has no run {prefix!r}. `coverlab results` lists the ids.")
        if len(found) > 1:
            raise InputError(
                f"{len(found)} run ids start with {prefix!r}, such as {found[0]} and {found[1]}. "
                "Give more of the id."
            )
        return next(self.whole_records(found))

    def whole_records(self, run_ids: Collection[str]) -> Iterator[Record]:
        """Records with their traces and logs, reading one file at a time."""
        groups: dict[str, list[str]] = {}
        for run_id in run_ids:
            groups.setdefault(run_id[:PREFIX], []).append(run_id)
        for ids in groups.values():
            traces = self.traces(ids)
            for record in self.records(ids):
                trace = traces.get(record.run_id, [])
                yield replace(record, trace=trace, log=self.log(record.run_id))

    def traces(self, run_ids: Collection[str] | None = None) -> dict[str, list[TracePoint]]:
        traces: dict[str, list[TracePoint]] = {}
        columns = self._traces.read(run_ids).to_pydict().values()
        for run_id, *point in zip(*columns, strict=True):
            traces.setdefault(run_id, []).append(TracePoint(*point))
        return traces

    def trace_table(self, run_ids: Collection[str]) -> pa.Table:
        """The points of a run stand together, in their order."""
        return self._traces.read(run_ids)

    def log(self, run_id: str) -> str:
        path = self.path / self._log_name(run_id)
        return gzip.decompress(path.read_bytes()).decode() if path.exists() else ""

    def input(self, sha256: str) -> bytes:
        path = self.path / "inputs" / sha256
        if not (re.fullmatch("[0-9a-f]{64}", sha256) and path.exists()):
            raise InputError(f"The store has no input file with the hash {sha256[:64]}.")
        data = path.read_bytes()
        if hashlib.sha256(data).hexdigest() != sha256:
            raise InputError(f"{path} has changed since it was stored. Restore it.")
        return data

    def _set_aside(self, old: Record) -> None:
        """A rerun may turn out worse than the run that it replaces."""
        data = json.dumps(old.to_dict() | {"trace": old.trace, "log": old.log}).encode()
        name = f"replaced/{old.run_id}-{hashlib.sha256(data).hexdigest()[:8]}.json.gz"
        self._write(name, gzip.compress(data, 6))

    def _log_name(self, run_id: str) -> str:
        return f"logs/{run_id[:PREFIX]}/{run_id}.log.gz"

    def _write(self, name: str, data: bytes) -> None:
        write_atomically(self.path / name, data, self._scratch)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        except OSError as error:
            raise StoreError(
                f"Cannot write to {self.path}: {error.strerror}. Mend it, or give another --store."
            ) from None
        try:
            yield
        finally:
            self._lock.release()

    def _check_format(self) -> None:
        try:
            version = json.loads((self.path / _MARKER).read_bytes())["format"]
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path / _MARKER} is damaged. Restore it.") from None
        if version != schema.FORMAT:
            raise InputError(
                f"The store in {self.path} has format {version}, and this coverlab reads format "
                f"{schema.FORMAT}. Upgrade coverlab."
            )
