"""The runner's own cost, beside Hydra's multirun and beside plain processes.

    python benchmarks/runner.py [overhead] [scaling] [size]

A trivial run's cost is the difference between a long and a short sweep, so start-up drops out.
"""

import contextlib
import itertools
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import psutil
from idle import spin

from coverlab import load_results
from coverlab.runner.execution.ray import gateway

HERE = Path(__file__).resolve().parent
HYDRA_APP = """
import hydra

@hydra.main(version_base="1.3", config_path=None)
def main(config):
    pass

main()
"""
# Times itself, so that its start-up is left out as the workers' is.
PLAIN = """
import sys, time
from idle import spin

start = time.perf_counter()
for _ in range(20):
    spin(int(sys.argv[1]))
print(time.perf_counter() - start)
"""


def measure(*commands: list[str], folder: Path) -> tuple[float, float]:
    """Runs the commands at once: their seconds, and the first one's peak memory in MB."""
    start, peak, looks, gateways = time.perf_counter(), 0, itertools.count(), []
    quiet = subprocess.DEVNULL
    processes = [psutil.Popen(c, cwd=folder, stdout=quiet, stderr=quiet) for c in commands]
    while any(process.poll() is None for process in processes):
        with contextlib.suppress(psutil.Error):
            # The gateway to Ray is part of the driver. Looking for it is too dear to do each time.
            if next(looks) % 40 == 0:
                children = processes[0].children()
                gateways = [c for c in children if gateway.__name__ in c.cmdline()]
            peak = max(peak, sum(p.memory_info().rss for p in (processes[0], *gateways)))
        time.sleep(0.05)
    if any(process.returncode for process in processes):
        sys.exit(f"failed: {commands[0]}")
    return time.perf_counter() - start, peak / 2**20


def sweep(runs: int, folder: Path, *more: str, store: str = "") -> tuple[float, float]:
    command = [sys.executable, "-m", "coverlab", "run", "problem=idle", f"seed=range({runs})"]
    options = ["--plugin", str(HERE / "idle.py"), "--workers", "2"]
    return measure([*command, *options, "--store", store or f"store{runs}", *more], folder=folder)


def overhead(folder: Path) -> None:
    (folder / "app.py").write_text(HYDRA_APP)
    for turn in range(3):
        few, many = (
            measure([sys.executable, "app.py", "-m", f"+seed=range({jobs})"], folder=folder)[0]
            for jobs in (2, 62)
        )
        hydra = (many - few) / 60
        few, many = (sweep(runs, folder, store=f"{turn}-{runs}")[0] for runs in (2, 1002))
        ours = (many - few) / 1000
        print(
            f"empty Hydra job {1000 * hydra:.0f} ms; trivial run {1000 * ours:.1f} ms; "
            f"ratio {hydra / ours:.1f}"
        )
    print(f"--help {measure([sys.executable, '-m', 'coverlab', '--help'], folder=folder)[0]:.2f} s")


def scaling(folder: Path) -> None:
    """In alternating rounds, since the speed of a shared machine drifts."""
    start = time.perf_counter()
    spin(10**8)
    steps = int(10**8 / (time.perf_counter() - start))  # about a second
    command = [sys.executable, "-c", PLAIN, str(steps)]
    for turn in range(5):
        pair = [subprocess.Popen(command, cwd=HERE, stdout=subprocess.PIPE) for _ in range(2)]
        plain = sum(float(process.communicate()[0]) for process in pair) / 2
        sweep(44, folder, f"method.steps={steps}", store=f"turn{turn}")
        rows = load_results(folder / f"turn{turn}").sort_by("finished_at").to_pylist()
        # From the end of the fourth run, when both workers have started.
        first, last = (datetime.fromisoformat(rows[at]["finished_at"]) for at in (3, -1))
        ours = (last - first).total_seconds()
        busy = sum(row["seconds"] for row in rows[4:]) / (2 * ours)
        print(
            f"40 runs: two plain processes {plain:.1f} s; two workers {ours:.1f} s "
            f"({plain / ours:.0%}), inside the method for {busy:.0%} of it"
        )


def size(folder: Path) -> None:
    print(f"planning 20,000 runs {sweep(20_000, folder, '--dry-run')[0]:.1f} s")
    start_up = sweep(2, folder, store="start-up")[0]
    for runs in (2_000, 20_000):
        seconds, peak = sweep(runs, folder)
        print(
            f"{runs:,} runs: {1000 * (seconds - start_up) / runs:.1f} ms each, driver {peak:.0f} MB"
        )
    print(f"resuming 20,000 finished runs {sweep(20_000, folder)[0]:.1f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (overhead, scaling, size)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
            sys.stdout.flush()
