"""Times `coverlab report` on 10,000 runs, and weighs its page.

Solving that many would take hours, so real runs of every family serve as templates. Their copies
get other seeds, and random times, statuses and traces. Usage: report_speed.py [RUNS]
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from coverlab.core.context import TracePoint
from coverlab.core.record import Record
from coverlab.plugins.registry import get_problem, problem_names
from coverlab.runner.config.spec import content_id
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing
from coverlab.testing import run_method

METHODS = {"tuned": 1.0, "compact": 8.0, "highs": 5.0, "greedy": 0.1}  # typical seconds
TRACE_POINTS, LIMIT = 100, 60.0


def copies(family: str, instances: int, random: np.random.Generator) -> Iterator[Record]:
    runs = (run_method(family, "greedy", params) for params in get_problem(family).small[:3])
    templates = [run for run in runs if run.objective is not None]
    for number in range(instances):
        template, seed = templates[number % len(templates)], number // len(templates)
        for method in METHODS:
            yield copy(template, method, seed, random)


def copy(template: Record, method: str, seed: int, random: np.random.Generator) -> Record:
    config = {**template.config, "method": {"name": method}, "seed": seed}
    config["limits"] = {**config["limits"], "time": LIMIT}
    seconds = min(METHODS[method] * random.lognormal(), LIMIT)
    status = "feasible" if method == "greedy" else "time_limit" if seconds == LIMIT else "optimal"
    left = 0.0 if status == "optimal" else random.uniform(0, 0.1)
    unit = (abs(template.objective) or 1) * (1 if template.sense == "min" else -1)
    trace = [
        TracePoint(
            seconds * done,
            template.objective + unit * (left + 1 - done) / 2,
            None if method == "greedy" else template.objective - unit * (left + 1 - done) / 2,
        )
        for done in [*np.sort(random.random(TRACE_POINTS - 1)).tolist(), 1.0]
    ]
    return replace(
        template,
        run_id=content_id(config),
        instance_id=content_id({"problem": config["problem"], "seed": seed}),
        method=method,
        seed=seed,
        config=config,
        status="error" if random.random() < 0.01 else status,
        seconds=seconds,
        # Only the template's own seed has a placement that fits, so the report must draw that.
        instance_seconds=1.0 if seed else 0.0,
        nodes=int(100 * seconds),
        objective=trace[-1].objective,
        bound=trace[-1].bound,
        gap=None if method == "greedy" else left,
        trace=trace,
    )


def fill(store: Store, runs: int) -> None:
    random, instances = np.random.default_rng(0), runs // len(problem_names()) // len(METHODS)
    records = [run for family in problem_names() for run in copies(family, instances, random)]
    store.create()
    store.add_listing(Listing("large", run_ids=[record.run_id for record in records]))
    store.add_new(records)
    store.tidy()


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        store, out = Store(scratch), Path(scratch) / "report"
        fill(store, int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)
        command = [sys.executable, "-m", "coverlab", "report", "--store", scratch, "--out", out]
        start = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        seconds, usage = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
        print(
            f"{store.table(None, ['run_id']).num_rows:,} runs: {seconds:.1f} s, "
            f"{usage.ru_maxrss / 1024:.0f} MB of memory, {len(list(out.rglob('*.svg')))} figures, "
            f"a page of {(out / 'index.html').stat().st_size / 1e6:.2f} MB"
        )


if __name__ == "__main__":
    main()
