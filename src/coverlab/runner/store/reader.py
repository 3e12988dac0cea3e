"""Finds and reads the results of runs, wherever they are, while any number of commands write.

A run's id stands for its latest result, and a result's id for that result.
"""

from collections.abc import Collection, Container, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from coverlab.core.context import TracePoint
from coverlab.core.record import FAILED, Record, run_of
from coverlab.runner.store import schema
from coverlab.runner.store.files import list_folder
from coverlab.runner.store.listing import Listing, Result
from coverlab.runner.store.segments import (
    FOLDERS,
    INCOMING,
    RUNS,
    VERSIONS,
    MovedError,
    Segment,
    is_segment,
)

# Each result of a run, with the segments that have a copy of it.
Copies = dict[Result, list[Segment]]


class Index:
    """Which segments hold each run. It is in memory only, so it cannot disagree with the files.

    A file is read once, and again only if it is replaced.
    """

    def __init__(self, store: Path) -> None:
        self._store = store
        self._inodes: dict[str, dict[str, int]] = {}
        self._segments: dict[str, dict[str, Segment]] = {folder: {} for folder in FOLDERS}
        self._of_run: dict[str, tuple[Segment, ...]] = {}
        self._expected: Segment | None = None

    def refresh(self) -> None:
        """A result is copied before it leaves a file, so a look that sees no loss has seen all."""
        while any([self._look(folder) for folder in FOLDERS]):  # noqa: C419 - all must be looked at
            pass

    def expect(self, segment: Segment) -> None:
        """For one that this process is writing."""
        self._expected = segment

    def forget(self, segment: Segment) -> None:
        """For one that has changed, although its inode may not show it."""
        segment.size = self._inodes[segment.folder][segment.name] = -1

    def segments(self, *folders: str) -> list[Segment]:
        """The oldest first."""
        found = (self._segments[folder] for folder in folders or FOLDERS)
        return [own[name] for own in found for name in sorted(own)]

    def run_ids(self) -> dict[str, None]:
        return dict.fromkeys(run_id for each in self.segments() for run_id in each.run_ids)

    def shared(self) -> list[str]:
        """The runs that may be in several segments."""
        return [run_id for run_id, segments in self._of_run.items() if len(segments) > 1]

    def copies(self, run_id: str, without: Container[str] = ()) -> Copies:
        """The first is the result that belongs in `runs/`."""
        found: Copies = {}
        for segment in self._of_run.get(run_id, ()):
            if self._segments[segment.folder].get(segment.name) is segment:
                for result in segment.results[run_id]:
                    if result.result_id not in without:
                        found.setdefault(result, []).append(segment)
        return {_latest(found): [], **found} if len(found) > 1 else found

    def _look(self, folder: str) -> bool:
        """Whether to look again."""
        now = list_folder(self._store / folder)
        before, known = self._inodes.get(folder), self._segments[folder]
        if now == before:
            return False
        changed = {
            name
            for name, _ in now.items() - (before or {}).items()
            # Some file systems number their files anew each time.
            if is_segment(name) and not (name in known and known[name].is_unchanged())
        }
        lost = known.keys() - now.keys() | known.keys() & changed
        new = [self._open(folder, name) for name in sorted(changed)]
        for segment in new:
            for run_id in dict.fromkeys(segment.run_ids):
                self._of_run[run_id] = (*self._of_run.get(run_id, ()), segment)
        # Only now, so that a look which Ctrl-C interrupts is made again in full.
        gone = [known[name] for name in lost]
        kept = {name: each for name, each in known.items() if name not in lost}
        self._segments[folder] = kept | {each.name: each for each in new}
        self._inodes[folder] = now
        self._release(gone)
        return before is None or bool(lost) or not all(each.run_ids for each in new)

    def _open(self, folder: str, name: str) -> Segment:
        if (own := self._expected) and (own.folder, own.name) == (folder, name):
            self._expected = None
            return own
        return Segment(self._store, folder, name)

    def _release(self, segments: Iterable[Segment]) -> None:
        for segment in segments:
            for run_id in segment.run_ids:
                self._of_run[run_id] = tuple(s for s in self._of_run[run_id] if s is not segment)


def _latest(copies: Copies) -> Result:
    """The last to come in, or else the one in `runs/`.

    Joined stores may have two there. One that either has replaced then gives way, and so does an
    earlier version of the code. Within a version, the first sound one counts, never the better.
    """

    def rank(result: Result) -> tuple[str, bool, bool]:
        folders = {segment.folder for segment in copies[result]}
        came = max((s.name for s in copies[result] if s.folder == INCOMING), default="")
        return came, RUNS in folders, VERSIONS not in folders

    def age(result: Result) -> tuple[str, str]:
        return result.finished_at or "", result.result_id

    best = max(map(rank, copies))
    rivals = sorted((each for each in copies if rank(each) == best), key=age)
    if not best[1]:  # the row in `runs/` has been removed
        return rivals[-1]
    current = (each for each in rivals if each.version == rivals[-1].version)
    return min(current, key=lambda each: each.status in FAILED)


class Reader:
    """The part of a store that only reads results. It takes no lock."""

    def __init__(self, path: Path) -> None:
        self.path, self.index = path, Index(path)

    def run_ids(self) -> set[str]:
        self.index.refresh()
        return set(self.index.run_ids())

    def results(self, run_ids: Collection[str] | None) -> dict[str, list[Result]]:
        """For each of the runs that is stored: its latest result, and then its others."""
        self.index.refresh()
        asked = self.index.run_ids() if run_ids is None else run_ids
        return {run_id: list(own) for run_id in asked if (own := self.index.copies(run_id))}

    def held(self, listing: Listing, run_ids: Collection[str] | None = None) -> dict[str, Result]:
        """The experiment's results of these runs, or of all its runs, in the same order."""
        found = self.results(listing.run_ids if run_ids is None else run_ids)
        return {i: result for i, own in found.items() if (result := listing.choose(own))}

    def held_ids(self, listing: Listing, run_ids: Collection[str] | None = None) -> list[str]:
        return [result.result_id for result in self.held(listing, run_ids).values()]

    def by_file(self, ids: Collection[str] | None) -> list[list[str]]:
        """The ids, or those of all runs, in groups that are quick to read together."""
        return [list(asked) for asked in self._places(ids).values()]

    def table(
        self, ids: Collection[str] | None = None, columns: Sequence[str] = schema.RUNS.names
    ) -> pa.Table:
        """Rows as stored, in no particular order."""
        empty = schema.WHOLE.empty_table().select(columns)
        return pa.concat_tables([empty, *self.tables(ids, columns)])

    def tables(self, ids: Collection[str] | None, columns: Sequence[str]) -> Iterator[pa.Table]:
        """The same, a file at a time."""
        return (part for _, part in self._parts(ids, columns))

    def rows(self, ids: Collection[str] | None, columns: Sequence[str]) -> Iterator[dict[str, Any]]:
        return (row for part in self.tables(ids, columns) for row in part.to_pylist())

    def records(
        self, ids: Collection[str] | None = None, *, placements: bool = True
    ) -> Iterator[Record]:
        """Records without trace and log, in no particular order."""
        columns = [name for name in schema.RUNS.names if placements or name != "placement"]
        return map(schema.to_record, self.rows(ids, [*columns, schema.NOTE_KINDS.name]))

    def whole_records(self, ids: Collection[str]) -> Iterator[Record]:
        """Records with their traces and logs, reading one file at a time."""
        return map(schema.to_record, self.rows(ids, schema.WHOLE.names))

    def traces(self, ids: Collection[str] | None = None) -> dict[str, list[TracePoint]]:
        traces: dict[str, list[TracePoint]] = {}
        for asked, *point in zip(*self.trace_table(ids).to_pydict().values(), strict=True):
            traces.setdefault(asked, []).append(TracePoint(*point))
        return traces

    def trace_table(self, ids: Collection[str] | None) -> pa.Table:
        """The first column has the ids as given. The points of each stand together, in order."""
        parts = (
            schema.flat_traces(pa.array(i), part[0]) for i, part in self._parts(ids, ["trace"])
        )
        return pa.concat_tables([schema.TRACES.empty_table(), *parts])

    def _places(self, ids: Collection[str] | None) -> dict[Segment, dict[str, str]]:
        """For each segment, the given ids with those of the results that they stand for."""
        self.index.refresh()
        places: dict[Segment, dict[str, str]] = {}
        for asked in self.index.run_ids() if ids is None else ids:
            run_id = run_of(asked)
            for result, segments in self.index.copies(run_id).items():
                if asked in (run_id, result.result_id):
                    places.setdefault(segments[0], {})[asked] = result.result_id
                    break
        return places

    def _parts(
        self, ids: Collection[str] | None, columns: Sequence[str]
    ) -> Iterator[tuple[list[str], pa.Table]]:
        for segment, asked in self._places(ids).items():
            try:
                rows = segment.take(asked.values(), columns)
            except MovedError:
                self.index.forget(segment)
                yield from self._parts(asked, columns)
            else:
                yield list(asked), rows
