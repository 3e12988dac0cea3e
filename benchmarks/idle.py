"""A plug-in whose runs do a set amount of nothing, so that only the runner's cost is left."""

import os
import time
from pathlib import Path

from coverlab import Context, Evaluation, Method, Outcome, Params, Problem, Sensor


class Work(Params):
    steps: int = 0
    seconds: float = 0.0
    diary: str | None = None


def spin(steps: int) -> None:
    for _ in range(steps):
        pass


def solve(seed: int, params: Work, _context: Context) -> Outcome:
    spin(params.steps)
    if params.diary:
        entry = f"{seed} {os.getppid()} {os.environ['IDLE_NODE']} {time.time()}"
        with Path(params.diary).open("a", buffering=1) as diary:
            diary.write(f"{entry}\n")
            if not Path(f"{params.diary}.hurry").exists():
                time.sleep(params.seconds)
            diary.write(f"{entry} {time.time()}\n")
    return Outcome([Sensor(0)], 0.0)


PROBLEM = Problem(
    name="idle",
    summary="Does nothing.",
    params=Params,
    sense="min",
    build=lambda params, seed: seed,
    evaluate=lambda instance, placement: Evaluation(0.0, placement),
    methods=[Method("tuned", "Spins or sleeps.", solve, Work)],
)
