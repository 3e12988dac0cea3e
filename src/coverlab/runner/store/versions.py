"""Reads the results of runs, wherever they are, while any number of commands write.

A run's id stands for its latest result, and a result's id for that result.
"""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from coverlab.core.context import TracePoint
from coverlab.core.record import Record, run_of
from coverlab.runner.store import schema
from coverlab.runner.store.experiments import Listing, Result
from coverlab.runner.store.index import Index
from coverlab.runner.store.segments import MovedError, Segment


class Versions:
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
        return map(schema.to_record, self.rows(ids, columns))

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
