"""The cost of storing one run in an empty store and in a large one.

    python benchmarks/storing.py [RUNS]

It also runs on the first release, whose files are named by the first digits of their runs' ids.
"""

import itertools
import secrets
import statistics
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from coverlab import Record
from coverlab.store import Store, schema
from coverlab.testing import run_method

ADDED = 512


def copies(record: Record, count: int) -> list[Record]:
    """With times of their own, so that they do not compress to nothing."""
    ids = (secrets.token_hex(8) for _ in range(count))
    return [
        replace(record, run_id=i, instance_id=i[::-1], seconds=int(i, 16) / 2**64, log="")
        for i in ids
    ]


def fill(path: Path, records: list[Record], *, by_digits: bool) -> None:
    store = Store(path)
    store.create()
    if not by_digits:
        for first in range(0, len(records), 10_000):
            store.add_new(records[first : first + 10_000])
        return
    (path / "traces").mkdir()
    ordered = sorted(records, key=lambda record: record.run_id)
    for digits, group in itertools.groupby(ordered, lambda record: record.run_id[:2]):
        own = list(group)
        points = schema.trace_rows(own)
        run_ids = pa.array([record.run_id for record in own for _ in record.trace])
        tables = {"runs": schema.run_rows(own), "traces": points.set_column(0, "run_id", run_ids)}
        for folder, table in tables.items():
            pq.write_table(table, path / folder / f"{digits}.parquet", compression="zstd")


def main() -> None:
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
    record, appends = run_method("line", "greedy", {}), hasattr(Store, "add_new")
    kinds = {"empty": (0, False), f"{size:,} runs, written by the first release": (size, True)}
    kinds |= {f"{size:,} runs": (size, False)} if appends else {}
    with tempfile.TemporaryDirectory() as scratch:
        stores = {}
        for kind, (count, by_digits) in kinds.items():
            fill(Path(scratch, kind), copies(record, count), by_digits=by_digits)
            stores[kind] = Store(Path(scratch, kind))
        times: dict[str, list[float]] = {kind: [] for kind in kinds}
        for new in copies(record, 1 + ADDED):  # in turns, since a machine's speed drifts
            for kind, store in stores.items():
                start = time.perf_counter()
                store.add(new)
                times[kind].append(1000 * (time.perf_counter() - start))
        for kind, (first, *rest) in times.items():
            print(
                f"{kind}: {statistics.mean(rest):.1f} ms a run, at most {max(rest):.0f} ms; "
                f"a command's first write {first:.0f} ms"
            )


if __name__ == "__main__":
    main()
