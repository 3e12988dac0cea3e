"""The driver with 32 workers on four loopback nodes, and runs that sleep.

    python benchmarks/cluster.py

One sweep goes through three phases: runs of 1 s, the same while nodes are replaced, and runs that
take no time. Each run notes in a file when it begins and ends, so the figures do not rest on
coverlab's word.
"""

import contextlib
import os
import secrets
import socket
import statistics
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import psutil

from coverlab import load_results
from coverlab.runner.execution.ray.startup import short_folder

HERE = Path(__file__).resolve().parent
NODES, CPUS = 4, 8
WORKERS = NODES * CPUS
RUNS = 7000
STEADY_SECONDS, SECONDS_PER_LOSS = 30, 25
PATIENCE = 120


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
    def __init__(self, cluster: Cluster) -> None:
        self._folder, self._diary = cluster.folder, cluster.folder / "diary"
        self._diary.touch()
        keys = [f"seed=range({RUNS})", "method.seconds=1", f"method.diary={self._diary}"]
        options = [f"--plugin={HERE / 'idle.py'}", "--address", cluster.address]
        self.driver = cluster.start("driver", "coverlab", "run", "problem=idle", *keys, *options)

    def hurry(self) -> None:
        self._diary.with_suffix(".hurry").touch()

    def spans(self) -> list[Span]:
        ended = (row for row in self._rows() if len(row) == len(Span._fields))
        return [Span(*map(int, row[:3]), *map(float, row[3:])) for row in ended]

    def until(self, condition: Callable[[list[Span]], bool]) -> None:
        wait_until(lambda: self.driver.poll() is not None or condition(self.spans()))
        if self.driver.returncode:
            sys.exit((self._folder / "driver.log").read_text()[-2000:])

    def cpu_seconds(self) -> float:
        """Of the driver and its connection to Ray."""
        gateways = [c for c in self.driver.children() if "gateway" in " ".join(c.cmdline())]
        return sum(sum(process.cpu_times()[:2]) for process in (self.driver, *gateways))

    def check(self) -> bool:
        """Whether each run is stored exactly once, with its answer."""
        self.until(lambda _: False)
        spans, rows = self.spans(), load_results(self._folder / "results").to_pylist()
        lost = RUNS - len({row["seed"] for row in rows if row["status"] == "optimal"})
        doubled = len(rows) - len({row["seed"] for row in rows})
        print(
            f"{RUNS:,} runs: {lost} lost, {doubled} stored twice; "
            f"{len(self._rows()) - 2 * len(spans)} cut off and started again, "
            f"{len(spans) - len({span.seed for span in spans})} computed to the end twice"
        )
        return not (lost or doubled)

    def _rows(self) -> list[list[str]]:
        return [line.split() for line in self._diary.read_text().split("\n")[:-1]]


def wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            sys.exit("The cluster makes no progress.")
        time.sleep(1)


def kill(process: psutil.Popen) -> None:
    if process.poll() is None:
        for each in (process, *process.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                each.kill()
        process.wait()


def busy(spans: list[Span], start: float, end: float, workers: int = WORKERS) -> float:
    inside = (max(0.0, min(span.end, end) - max(span.start, start)) for span in spans)
    return sum(inside) / (workers * (end - start))


def pauses(spans: list[Span], since: float) -> list[float]:
    """Between one run of a worker and its next, in rising order."""
    by_worker = defaultdict(list)
    for span in spans:
        by_worker[span.worker].append(span)
    pairs = (pair for own in by_worker.values() for pair in pairwise(own))
    return sorted(b.start - a.end for a, b in pairs if b.start >= since)


def worst_five_seconds(spans: list[Span], start: float, end: float, workers: int) -> float:
    return min(
        busy(spans, start + at, start + at + 5, workers) for at in range(int(end - start) - 4)
    )


def watch(sweep: Sweep, seconds: float) -> tuple[list[Span], float]:
    """Returns when the runs that were under way at the end have ended too, and that end."""
    time.sleep(seconds + 2)
    return sweep.spans(), time.time() - 2


def steady(sweep: Sweep) -> None:
    began = time.time()
    sweep.until(lambda spans: len({span.worker for span in spans}) >= WORKERS)
    start = time.time()
    print(f"start: all {WORKERS} workers have done a run after {start - began:.0f} s")
    spans, end = watch(sweep, STEADY_SECONDS)
    gaps = [1000 * pause for pause in pauses(spans, start)]
    print(
        f"no node lost, {end - start:.0f} s: busy {busy(spans, start, end):.1%}, in the worst 5 s "
        f"{worst_five_seconds(spans, start, end, WORKERS):.1%}; pause between runs: median "
        f"{statistics.median(gaps):.0f} ms, 99th percentile {gaps[len(gaps) * 99 // 100]:.0f} ms, "
        f"longest {gaps[-1]:.0f} ms"
    )


def churn(sweep: Sweep, cluster: Cluster) -> None:
    """Two nodes are killed outright and one is told to stop. Each is replaced at once."""
    losses = []
    for number, end_node in enumerate((kill, psutil.Popen.terminate, kill)):
        losses.append(time.time())
        end_node(cluster.nodes[number])
        cluster.add()
        spans, end = watch(sweep, SECONDS_PER_LOSS - 2)
    start, kept = losses[0], [span for span in spans if span.node == NODES - 1]
    joined = [
        min((span.start for span in spans if span.node == NODES + number), default=end) - at
        for number, at in enumerate(losses)
    ]
    print(
        f"three nodes replaced, {end - start:.0f} s: busy {busy(spans, start, end):.1%} of "
        f"{WORKERS} workers; a new node's first run begins after {min(joined):.0f} to "
        f"{max(joined):.0f} s\n"
        f"  the node that stays: busy {busy(kept, start, end, CPUS):.1%}, in the worst 5 s "
        f"{worst_five_seconds(kept, start, end, CPUS):.1%}; longest pause "
        f"{pauses(kept, start)[-1]:.1f} s"
    )


def ceiling(sweep: Sweep) -> None:
    """The driver shares the machine's cores with all the nodes."""
    sweep.hurry()
    left, marks = RUNS - len(sweep.spans()), []
    for due in (RUNS - left * 9 // 10, RUNS - left // 5):
        sweep.until(lambda spans, due=due: len(spans) >= due)
        marks.append((len(sweep.spans()), time.time(), sweep.cpu_seconds()))
    done, seconds, cpu = (last - first for first, last in zip(*marks, strict=True))
    print(
        f"runs that take no time, {seconds:.0f} s: {done / seconds:.0f} a second, each with "
        f"{1000 * cpu / done:.1f} ms of CPU time in the driver"
    )


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    print(f"other programs use {psutil.cpu_percent(2):.0f}% of {psutil.cpu_count()} cores")
    with contextlib.ExitStack() as stack:
        cluster = Cluster(stack)
        sweep = Sweep(cluster)
        steady(sweep)
        churn(sweep, cluster)
        ceiling(sweep)
        sys.exit(0 if sweep.check() else 1)
