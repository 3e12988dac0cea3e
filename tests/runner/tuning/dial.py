"""A method whose work is set by its keys. It is best at level 3, and the default is 6."""

import time
from pathlib import Path

from pydantic import model_validator

from coverlab import Evaluation, InputFile, Method, Outcome, Params, Problem, Sensor


class Size(Params):
    size: int = 5


class Dial(Params):
    level: int = 6
    idle: float = 0.0
    mode: str = "honest"
    pause: float = 0.0
    diary: str | None = None
    table: InputFile | None = None


class Needy(Dial):
    needed: int

    @model_validator(mode="after")
    def _check(self):
        if self.idle > self.needed:
            raise ValueError("idle must not exceed needed")
        return self


def solve(instance, params, context):
    """It takes `pause` seconds for each step from the best level."""
    size, seed = instance
    if params.diary:
        with Path(params.diary).open("a") as file:
            print(params.level, params.mode, seed, file=file)
    if params.mode == "raises" or (params.mode == f"raises_on_{seed}"):
        raise RuntimeError("as asked")
    if params.mode == "lies":
        return Outcome([Sensor(1)], 1)
    steps = abs(int(params.table.data if params.table else params.level) - 3)
    context.count(nodes=(10 + seed) * (1 + steps))
    while context.elapsed() < params.pause * steps:
        context.check_time()
        time.sleep(0.005)
    return Outcome([Sensor(size)], size)


def guess(instance, params, context):
    return Outcome([Sensor(instance[0] - abs(params.level - 3))])


PROBLEM = Problem(
    name="dial",
    summary="Pick the highest site.",
    params=Size,
    sense="max",
    build=lambda params, seed: (params.size, seed),
    evaluate=lambda instance, placement: Evaluation(placement[0].site, placement),
    methods=[
        Method("tuned", "Counts nodes.", solve, Dial),
        Method("needy", "Has a key with no default.", solve, Needy),
        Method("guess", "Misses by its level.", guess, Dial, exact=False),
    ],
)
