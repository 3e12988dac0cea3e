"""The cost of storing runs one at a time, in an empty store and in a large one.

python benchmarks/storing.py [RUNS]
"""

import secrets
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from coverlab import Record
from coverlab.runner.store import Store
from coverlab.testing import run_method

ROUNDS, PER_ROUND = 16, 64


def copies(record: Record, count: int, log: str = "") -> list[Record]:
    """With times of their own, so that they do not compress to nothing."""
    ids = (secrets.token_hex(8) for _ in range(count))
    return [
        replace(record, run_id=i, instance_id=i[::-1], seconds=int(i, 16) / 2**64, log=log)
        for i in ids
    ]


def milliseconds_to_add(store: Store, runs: list[Record]) -> float:
    start = time.perf_counter()
    for run in runs:
        store.add_new([run])
    return 1000 * (time.perf_counter() - start)


def measure(record: Record, size: int, log: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        store.create()
        for done in range(0, size, 10_000):
            store.add_new(copies(record, min(10_000, size - done)))
        store = Store(folder)  # as a new command finds it
        first = milliseconds_to_add(store, copies(record, 1, log))
        rounds = [milliseconds_to_add(store, copies(record, PER_ROUND, log)) for _ in range(ROUNDS)]
        start = time.perf_counter()
        store.tidy()
        total = sum(rounds) + 1000 * (time.perf_counter() - start)
        files = sum(path.is_file() for path in Path(folder).rglob("*"))
    print(
        f"{size:,} runs, {'with' if log else 'without'} logs: "
        f"{total / ROUNDS / PER_ROUND:.1f} ms a run, {max(rounds) / PER_ROUND:.1f} ms in the "
        f"worst round; the first write {first:.0f} ms; {files:,} files"
    )


def main() -> None:
    record = run_method("line", "greedy", {})
    large = int(sys.argv[1]) if sys.argv[1:] else 200_000
    for size, log in ((0, ""), (0, secrets.token_hex(2000)), (large, "")):
        measure(record, size, log)


if __name__ == "__main__":
    main()
