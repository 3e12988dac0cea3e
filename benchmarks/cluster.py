"""The driver with 32 workers on four loopback nodes, and runs that sleep.

    python benchmarks/cluster.py [steady] [churn] [ceiling]

Each run notes in a file when it begins and ends, so the figures do not rest on coverlab's word.
"""

import contextlib
import os
import secrets
import socket
import statistics
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import psutil

from coverlab import load_results
from coverlab.execution.cluster import short_folder

HERE = Path(__file__).resolve().parent
NODES, CPUS = 4, 8
WORKERS = NODES * CPUS
PATIENCE = 200


class Span(NamedTuple):
    """One execution of a run, to its end."""

    seed: int
    worker: int
    node: int
    start: float
    end: float


class Cluster:
    def __init__(self, stack: contextlib.ExitStack) -> None:
        self.folder, self._stack = stack.enter_context(short_folder()), stack
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.address, self.nodes = f"127.0.0.1:{port}", []
        own = {k: v for k, v in os.environ.items() if not k.startswith(("RAY_", "MLFLOW_"))}
        self._env = own | {"RAY_AUTH_TOKEN": secrets.token_hex(32), "TMPDIR": str(self.folder)}
        self._node("head", "--head", "--node-ip-address=127.0.0.1", f"--port={port}", cpus=0)
        for _ in range(NODES):
            self.add()
        logs = [self.folder / f"{name}.log" for name in ("head", *range(NODES))]
        wait_until(lambda: all("Ray runtime started" in log.read_text() for log in logs))

    def add(self) -> None:
        self.nodes.append(self._node(str(len(self.nodes)), "--address", self.address, cpus=CPUS))

    def start(self, name: str, *arguments: str) -> psutil.Popen:
        with (self.folder / f"{name}.log").open("w") as log:
            process = psutil.Popen(
                [sys.executable, "-m", *arguments],
                cwd=self.folder,
                env=self._env | {"IDLE_NODE": name},
                stdout=log,
                stderr=log,
                start_new_session=True,  # Linux shares the cores out by session
            )
        self._stack.callback(kill, process)
        return process

    def _node(self, name: str, *options: str, cpus: int) -> psutil.Popen:
        sizes = [f"--num-cpus={cpus}", "--object-store-memory=100000000"]
        return self.start(name, "coverlab.node", *options, *sizes)


class Sweep:
    def __init__(self, cluster: Cluster, name: str, runs: int, seconds: float) -> None:
        self._store, self._runs = cluster.folder / name, runs
        self._diary, self._log = cluster.folder / f"{name}.txt", cluster.folder / f"{name}.log"
        self._diary.touch()
        keys = [f"seed=range({runs})", f"method.seconds={seconds}", f"method.diary={self._diary}"]
        options = [f"--plugin={HERE / 'idle.py'}", f"--store={name}", "--address", cluster.address]
        self.began = time.time()
        self.driver = cluster.start(name, "coverlab", "run", "problem=idle", *keys, *options)

    def spans(self) -> list[Span]:
        ended = (row for row in self._rows() if len(row) == len(Span._fields))
        return [Span(*map(int, row[:3]), *map(float, row[3:])) for row in ended]

    def until(self, condition: Callable[[list[Span]], bool]) -> None:
        wait_until(lambda: condition(self.spans()) or self.driver.poll() is not None)

    def cpu_seconds(self) -> float:
        """Of the driver and its connection to Ray."""
        gateways = [c for c in self.driver.children() if "gateway" in " ".join(c.cmdline())]
        return sum(sum(process.cpu_times()[:2]) for process in (self.driver, *gateways))

    def finish(self) -> list[Span]:
        if self.driver.wait(PATIENCE):
            sys.exit(self._log.read_text()[-2000:])
        seconds, spans = time.time() - self.began, self.spans()
        rows = load_results(self._store).to_pylist()
        stored = Counter(row["seed"] for row in rows if row["status"] == "optimal")
        lost, doubled = self._runs - len(stored), len(rows) - len({row["seed"] for row in rows})
        print(
            f"  {self._runs:,} runs in {seconds:.0f} s: {lost} lost, {doubled} stored twice; "
            f"{len(self._rows()) - 2 * len(spans)} cut off, and "
            f"{len(spans) - len({span.seed for span in spans})} computed to the end twice"
        )
        if lost or doubled:
            sys.exit(1)
        return spans

    def _rows(self) -> list[list[str]]:
        return [line.split() for line in self._diary.read_text().split("\n")[:-1]]


def wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("The cluster makes no progress.")
        time.sleep(0.5)


def kill(process: psutil.Popen) -> None:
    if process.poll() is None:
        for each in (process, *process.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
        process.wait()


def busy(spans: list[Span], start: float, end: float, workers: int = WORKERS) -> float:
    inside = (max(0.0, min(span.end, end) - max(span.start, start)) for span in spans)
    return sum(inside) / (workers * (end - start))


def gaps(spans: list[Span], since: float) -> Iterator[float]:
    by_worker = defaultdict(list)
    for span in spans:
        by_worker[span.worker].append(span)
    for own in by_worker.values():
        yield from (b.start - a.end for a, b in pairwise(own) if a.end >= since)


def all_at_work(spans: list[Span]) -> float | None:
    """When the last of the workers began its first run."""
    firsts = sorted({span.worker: span.start for span in reversed(spans)}.values())
    return firsts[WORKERS - 1] if len(firsts) >= WORKERS else None


def steady(cluster: Cluster) -> None:
    sweep = Sweep(cluster, "steady", 40 * WORKERS, 1.0)
    spans = sweep.finish()
    start, end = all_at_work(spans), max(span.start for span in spans)
    worst = min(busy(spans, at, at + 5) for at in range(int(start) + 1, int(end) - 5))
    pauses = sorted(1000 * gap for gap in gaps(spans, start))
    print(
        f"  all workers at work after {start - sweep.began:.0f} s; from then until the last run "
        f"begins ({end - start:.0f} s), busy {busy(spans, start, end):.1%}, in the worst 5 s "
        f"{worst:.1%}; from the command to the last run's end "
        f"{busy(spans, sweep.began, max(span.end for span in spans)):.1%}\n"
        f"  between a worker's runs: median {statistics.median(pauses):.0f} ms, 99th "
        f"percentile {pauses[len(pauses) * 99 // 100]:.0f} ms, most {pauses[-1]:.0f} ms"
    )


def churn(cluster: Cluster) -> None:
    """Two nodes are killed outright and one is told to stop. Each is replaced at once."""
    runs, losses = 50 * WORKERS, []
    sweep = Sweep(cluster, "churn", runs, 1.0)
    for number, end_node in enumerate((kill, psutil.Popen.terminate, kill)):
        sweep.until(lambda spans, due=(number + 1) * runs // 5: len(spans) >= due)
        losses.append(time.time())
        end_node(cluster.nodes[number])
        cluster.add()
    spans = sweep.finish()
    start, end = losses[0], max(span.start for span in spans)
    kept = [span for span in spans if span.node == NODES - 1]
    joined = [
        min((span.start for span in spans if span.node == NODES + number), default=end) - at
        for number, at in enumerate(losses)
    ]
    print(
        f"  from the first loss until the last run begins ({end - start:.0f} s), busy "
        f"{busy(spans, start, end):.1%} of {WORKERS} workers, and on the node that stays "
        f"{busy(kept, start, end, CPUS):.1%}, with a longest pause of "
        f"{max(gaps(kept, start)):.1f} s\n"
        f"  a new node begins its first run after {min(joined):.0f} to {max(joined):.0f} s"
    )


def ceiling(cluster: Cluster) -> None:
    """Runs that take no time, so that the driver and the workers share the machine's cores."""
    runs = 100 * WORKERS
    sweep, marks = Sweep(cluster, "ceiling", runs, 0.0), []
    for due in (runs // 4, runs * 9 // 10):
        sweep.until(lambda spans, due=due: len(spans) >= due)
        marks.append((len(sweep.spans()), time.time(), sweep.cpu_seconds()))
    sweep.finish()
    done, seconds, cpu = (last - first for first, last in zip(*marks, strict=True))
    print(
        f"  {done / seconds:.0f} runs a second; {1000 * cpu / done:.1f} ms of the driver's CPU each"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (steady, churn, ceiling)}
    with contextlib.ExitStack() as stack:
        cluster = Cluster(stack)
        for name in sys.argv[1:] or parts:
            print(name, flush=True)
            parts[name](cluster)
