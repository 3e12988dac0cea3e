"""Adds results to a store and moves them to their places, safely even if no lock holds.

A result first gets a small file in `incoming/`. It is then *published* in `runs/` together with
others, which only adds files there. One that replaces a row waits until the store is tidied.

A file is dropped only once all its results are in files with later names. So whatever other
writers, or other copies of the store, do meanwhile, the last file with a result stays.
"""

import contextlib
import secrets
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from collections.abc import Set as AbstractSet
from pathlib import Path

import pyarrow as pa

from coverlab.core.errors import InputError
from coverlab.core.record import run_of
from coverlab.runner.store.files import SCRATCH, Change, file_size, is_abandoned
from coverlab.runner.store.listing import Result
from coverlab.runner.store.reader import Index
from coverlab.runner.store.schema import WHOLE
from coverlab.runner.store.segments import (
    BESIDE,
    INCOMING,
    RUNS,
    VERSIONS,
    MovedError,
    Segment,
    decode,
    is_old_name,
    is_segment,
)

# Reading one run means reading its segment, so this bounds the cost.
MOST_RUNS, _MOST_BYTES = 256, 4 * 2**20
# Deleting a file disturbs other programs, so small ones are joined only when there are many.
MOST_SMALL_FILES, _SMALL_BYTES = 200, 2**18
# The first writes are published at once, and later ones ever more rarely, to keep the files few.
_PROMPT_WRITES, _PAUSE_SECONDS, _PAUSE_SHARE = 8, (1.0, 600.0), 0.1


class Writer:
    def __init__(self, store: Path, index: Index) -> None:
        self._store, self._index, self._scratch = store, index, store / SCRATCH
        self._began = self._published = time.monotonic()
        self._publications = self._waiting = self._clock = 0

    def put(self, tables: Iterable[pa.Table], folder: str = INCOMING) -> None:
        """What goes to `incoming/` becomes the latest result of its run."""
        for part in _in_segments(tables):
            segment = Segment(self._store, folder, self._name(), part)
            if folder == INCOMING and len(part) < MOST_RUNS:
                self._index.expect(segment)
            with Change(self._scratch) as change:
                segment.write(part, change)
            self._waiting += len(part)

    def is_due(self) -> bool:
        now, (shortest, longest) = time.monotonic(), _PAUSE_SECONDS
        pause = min(max(shortest, _PAUSE_SHARE * (now - self._began)), longest)
        is_time = self._publications < _PROMPT_WRITES or now - self._published >= pause
        return self._waiting >= (1 if is_time else MOST_RUNS)

    def publish(self) -> None:
        """Moves new runs into `runs/`, and gathers those that have to wait in larger files."""

        def sources() -> list[Segment]:
            incoming = self._index.segments(INCOMING)
            waiting = [each for each in incoming if all(map(self._is_published, each.run_ids))]
            new = [each for each in incoming if each not in waiting]
            small = list(filter(_is_small, waiting))
            return new + small if len(small) > 1 else new

        self._move(sources, replacing=False)
        self._published, self._waiting = time.monotonic(), 0
        self._publications += 1

    def tidy(self, *, compact: bool = False) -> None:
        """Leaves each run's latest result once in `runs/`, and its others once in `versions/`."""

        def misplaced() -> set[Segment]:
            found = set(self._index.segments(INCOMING))
            doubtful = (i for each in self._index.segments(VERSIONS) for i in each.run_ids)
            for run_id in {*self._index.shared(), *doubtful}:
                for place, segments in enumerate(self._index.copies(run_id).values()):
                    if [each.folder for each in segments] != [VERSIONS if place else RUNS]:
                        found.update(segments)
            return found

        self._retire_copies()
        self._move(misplaced)
        self._waiting = 0
        if compact and len(self._small()) > MOST_SMALL_FILES:
            self._move(self._small, deleting=True)

    def delete_whole(self, going: AbstractSet[str]) -> None:
        """Deletes the segments that have only these results, which needs no free space.

        Retired ones go too, since they may still have the bytes.
        """
        self._index.refresh()
        with Change(self._scratch) as change:
            for segment in self._index.segments():
                if all(r.result_id in going for own in segment.results.values() for r in own):
                    segment.delete(change)

    def delete(self, going: AbstractSet[str]) -> None:
        """Needs the space of one segment at a time."""

        def affected() -> set[Segment]:
            self._index.refresh()
            copies = map(self._index.copies, set(map(run_of, going)))
            return {s for own in copies for r in own if r.result_id in going for s in own[r]}

        while segments := affected():
            for segment in segments:
                self._move({segment}.copy, going, deleting=True)

    def upgrade(self, mark: Callable[[], None]) -> None:
        """Goes by the files and not by the format's number, since old ones may be copied in.

        Other programs take a dataset's schema from its first file, so the order is first to last.
        """
        self._index.refresh()
        with (
            contextlib.suppress(MovedError),  # another command is doing it
            Change(self._scratch) as then,
            Change(self._scratch) as change,
        ):
            for segment in self._index.segments(RUNS):
                if segment.is_old:
                    segment.upgrade(change, then)
            mark()  # before any file changes, or an earlier release would miss runs

    def drop_orphans(self, removed: AbstractSet[str] = frozenset()) -> None:
        """Deletes the traces and logs that no row uses. `removed` has ids of runs and results.

        Those of unknown runs stay, since a copy that is under way may yet bring the rows.
        """
        paths = [path for folder in BESIDE for path in (self._store / folder).glob("*.parquet")]
        self._index.refresh()
        segments = {each.name: each for each in self._index.segments(RUNS)}
        for path in paths:
            with contextlib.suppress(InputError, OSError):
                if is_segment(path.name) and self._is_orphan(
                    path, segments.get(path.name), removed
                ):
                    path.unlink()
        self._drop_old_logs(segments.values(), removed)

    def _is_orphan(self, path: Path, rows: Segment | None, removed: AbstractSet[str]) -> bool:
        """For a file of traces or logs. `rows` is the segment of the same name."""
        if rows and rows.run_ids:
            return False
        run_ids = set(decode(path, ["run_id"], has_checksum=False)[0].to_pylist())
        if rows:
            is_left = bool(run_ids)  # else it was retired with its rows
        else:  # another writer may be about to add the rows
            is_left = bool(removed) or is_old_name(path.name) or is_abandoned(path)
        return is_left and all(map(self._index.copies, run_ids - removed))

    def _drop_old_logs(self, segments: Iterable[Segment], removed: AbstractSet[str]) -> None:
        """Formats 1 to 3 have a file for each log."""
        old = (own[0] for each in segments if each.is_old for own in each.results.values())
        in_use = {result.run_id for result in old if result.result_id not in removed}
        for folder in self._store.glob("logs/??"):
            with contextlib.suppress(OSError):
                for path in folder.glob("?" * 16 + ".log.gz"):
                    run_id = path.name[:16]
                    if run_id not in in_use and (run_id in removed or self._index.copies(run_id)):
                        path.unlink()
                folder.rmdir()

    def _retire_copies(self) -> None:
        """Those that only repeat later files, so that copying a store again makes it no larger."""

        def is_repeated(segment: Segment, run_id: str) -> bool:
            return all(
                any(
                    other.name > segment.name
                    and other.folder == (VERSIONS if place else RUNS)
                    and other.extras[result.result_id] >= segment.extras[result.result_id]
                    for other in segments
                )
                for place, (result, segments) in enumerate(self._index.copies(run_id).items())
                if segment in segments
            )

        self._index.refresh()
        with contextlib.suppress(MovedError), Change(self._scratch) as change:
            for segment in self._index.segments(RUNS, VERSIONS):
                repeats = (is_repeated(segment, run_id) for run_id in segment.run_ids)
                if segment.run_ids and not segment.is_old and all(repeats):
                    segment.retire(change)
                    self._index.forget(segment)

    def _move(
        self,
        choose: Callable[[], Collection[Segment]],
        going: AbstractSet[str] = frozenset(),
        *,
        replacing: bool = True,
        deleting: bool = False,
    ) -> None:
        """Writes the chosen segments' results to where they belong, and drops those segments."""
        while True:
            self._index.refresh()
            chosen = set(choose())
            sources = [each for each in self._index.segments() if each in chosen]
            try:
                with Change(self._scratch) as change:
                    self._copy(sources, going, change, replacing=replacing)
                    # Those in `incoming/` last, since they say which result is the latest.
                    for segment in sorted(sources, key=lambda each: each.folder == INCOMING):
                        if deleting or segment.folder == INCOMING or segment.is_old:
                            segment.delete(change)
                        else:
                            segment.retire(change)
                return
            except MovedError:
                continue
            finally:
                for segment in sources:
                    self._index.forget(segment)

    def _copy(
        self,
        sources: Sequence[Segment],
        going: AbstractSet[str],
        change: Change,
        *,
        replacing: bool,
    ) -> None:
        chosen = set(sources)
        self._clock = max([self._clock, *(int(s.name[:12], 16) for s in sources if not s.is_old)])
        wanted: dict[str, dict[Segment, list[str]]] = {VERSIONS: {}, RUNS: {}, INCOMING: {}}
        for run_id in dict.fromkeys(run_id for each in sources for run_id in each.run_ids):
            latest = RUNS if replacing or not self._is_published(run_id) else INCOMING
            for place, (result, segments) in enumerate(self._index.copies(run_id, going).items()):
                if own := [each for each in segments if each in chosen]:
                    taken = wanted[VERSIONS if place else latest]
                    taken.setdefault(_fullest(result, own), []).append(result.result_id)
        for folder, own_ids in wanted.items():
            tables = (each.take(ids, WHOLE.names) for each, ids in own_ids.items())
            for rows in _in_segments(tables):
                Segment(self._store, folder, self._name()).write(rows, change)

    def _is_published(self, run_id: str) -> bool:
        copies = self._index.copies(run_id).values()
        return any(segment.folder == RUNS for segments in copies for segment in segments)

    def _small(self) -> list[Segment]:
        return list(filter(_is_small, self._index.segments(RUNS, VERSIONS)))

    def _name(self) -> str:
        """Names sort by time. Of this writer's, a later one always comes later."""
        self._clock = max(self._clock + 1, time.time_ns() // 10**6)
        return f"{self._clock:012x}-{secrets.token_hex(6)}.parquet"


def _is_small(segment: Segment) -> bool:
    count = len(segment.run_ids)
    return not count or (count < MOST_RUNS / 2 and file_size(segment.path) < _SMALL_BYTES)


def _fullest(result: Result, segments: Sequence[Segment]) -> Segment:
    if len(segments) == 1:
        return segments[0]
    return max(segments, key=lambda each: each.extras[result.result_id])


def _in_segments(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The same rows, in tables of a segment's size."""
    parts: list[pa.Table] = []
    room, size = MOST_RUNS, 0
    for table in tables:
        row_bytes, start = table.nbytes // max(1, len(table)) + 1, 0
        while start < len(table):
            parts.append(table.slice(start, min(room, (_MOST_BYTES - size) // row_bytes + 1)))
            taken = len(parts[-1])
            start, room, size = start + taken, room - taken, size + taken * row_bytes
            if not room or size >= _MOST_BYTES:
                yield pa.concat_tables(parts).combine_chunks()
                parts, room, size = [], MOST_RUNS, 0
    if parts:
        yield pa.concat_tables(parts).combine_chunks()
