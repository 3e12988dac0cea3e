"""The cost of storing runs one at a time, beside an earlier commit of format 3 or later.

python benchmarks/storing.py COMMIT [RUNS]
"""

import multiprocessing
import secrets
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ROUNDS, PER_ROUND = 16, 64


def serve(source: Path, size: int, log: str, pipe: Connection) -> None:
    """Fills a store, and then adds as many runs as it is asked for. 0 ends the command."""
    sys.path.insert(0, str(source))
    from coverlab.runner.store import Store
    from coverlab.testing import run_method

    record = run_method("line", "greedy", {})

    def copies(count: int, log: str) -> list:
        """With times of their own, so that they do not compress to nothing."""
        ids = (secrets.token_hex(8) for _ in range(count))
        return [
            replace(record, run_id=i, instance_id=i[::-1], seconds=int(i, 16) / 2**64, log=log)
            for i in ids
        ]

    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        store.create()
        for first in range(0, size, 10_000):
            store.add_new(copies(min(10_000, size - first), ""))
        store = Store(folder)
        pipe.send(None)
        while True:
            runs = copies(pipe.recv(), log)
            start = time.perf_counter()
            for run in runs:
                store.add_new([run])
            if not runs:
                getattr(store, "tidy", lambda: None)()
                break
            pipe.send(time.perf_counter() - start)
        pipe.send(time.perf_counter() - start)
        pipe.send(sum(path.is_file() for path in Path(folder).rglob("*")))


def compare(sources: dict[str, Path], size: int, log: str) -> None:
    spawn, pipes, children = multiprocessing.get_context("spawn"), {}, []
    for name, source in sources.items():
        pipes[name], far_end = spawn.Pipe()
        children.append(spawn.Process(target=serve, args=(source, size, log, far_end)))
        children[-1].start()
    for pipe in pipes.values():
        pipe.recv()
    times: dict[str, list[float]] = {name: [] for name in pipes}
    for count in (1, *[PER_ROUND] * ROUNDS, 0):  # in turns, since a machine's speed drifts
        for name, pipe in pipes.items():
            pipe.send(count)
            times[name].append(1000 * pipe.recv())
    for name, (first, *rest) in times.items():
        print(
            f"{name}, {size:,} runs, {'with' if log else 'without'} logs: "
            f"{sum(rest) / ROUNDS / PER_ROUND:.1f} ms a run, {max(rest) / PER_ROUND:.1f} ms in the "
            f"worst round; the first write {first:.0f} ms; {pipes[name].recv():,} files"
        )
    for child in children:
        child.join()


def main() -> None:
    commit, large = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 200_000
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", commit, "src", "conf"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=archive, check=True)
        for size, log in ((0, ""), (0, secrets.token_hex(2000)), (large, "")):
            compare({commit: Path(old, "src"), "current": ROOT / "src"}, size, log)


if __name__ == "__main__":
    main()
