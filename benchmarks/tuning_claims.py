"""How often `coverlab tune` claims a gain, on simulated run times whose true gain is known.

The race, the caps, the penalty and the verdict are the real ones. Only the runs are drawn at
random, and the trials are taken in turn and not from Optuna.

    python benchmarks/tuning_claims.py [SEARCHES]
"""

import heapq
import itertools
import multiprocessing
import sys
from collections.abc import Callable

import numpy as np

from coverlab.core.record import Record
from coverlab.runner.store.tunings import Slot, Trial
from coverlab.runner.tuning.metrics import SECONDS, Evidence
from coverlab.runner.tuning.race import Race

Noise = Callable[[np.random.Generator], float]
# The seconds of a trial, given by its number, on a case.
Clock = Callable[[int, int], float]
NOISES: dict[str, Noise] = {
    "5%": lambda random: random.lognormal(0, 0.05),
    "30%": lambda random: random.lognormal(0, 0.3),
    "heavy tails": lambda random: np.exp(np.clip(0.3 * random.standard_t(2), -5, 5)),
}
LIMIT = 60.0


def made_up_run(trial: int, case: int, seconds: float, limit: float | None) -> Record:
    solved = limit is None or seconds <= limit
    return Record(
        run_id=f"{trial}-{case}-{limit}",
        instance_id=str(case),
        experiment=None,
        problem="simulated",
        method="simulated",
        seed=case,
        status="optimal" if solved else "time_limit",
        sense="min",
        seconds=seconds if solved else limit,
        config={"limits": {"time": limit}},
    )


def simulate(
    clock: Clock,
    trials: int = 10,
    cases: tuple[int, int] = (8, 8),
    workers: int = 2,
    limit: float | None = LIMIT,
    alter: Callable[[Record], Record] = lambda record: record,
) -> tuple[Race, list[int]]:
    """Returns the finished race, and how many workers were busy as each run ended."""
    made, evidence, total = [Trial(number=0)], Evidence(SECONDS), sum(cases)
    held_out = [[case] for case in range(cases[0], total)]

    def propose() -> Trial | None:
        return Trial(number=len(made)) if len(made) <= trials else None

    race, now, busy = Race(made, evidence, [limit] * total, held_out, propose, trials), 0.0, []
    running: list[tuple[float, str, Record]] = []
    while True:
        while len(running) < workers and (
            step := race.search_step() or (None if race.undecided() else race.held_out_step())
        ):
            trial, case = step.trial.number, step.case
            record = alter(made_up_run(trial, case, clock(trial, case), step.cap or limit))
            step.trial.slots[case] = Slot(record.run_id, step.cap, step.capped_by)
            heapq.heappush(running, (now + (record.seconds or 0.0), record.run_id, record))
        if not running:
            return race, busy
        busy.append(len(running))
        now, _, record = heapq.heappop(running)
        evidence.add(record, limit)
        race.review()


def claim_rate(noise: Noise, speed_up: float, searches: int, cases: tuple[int, int]) -> float:
    """One of ten trials is `speed_up` times as fast as the default, and the others are like it."""
    random, claims = np.random.default_rng(0), 0
    for _ in range(searches):
        hardness, good = random.lognormal(1.5, 1.2, sum(cases)), random.integers(1, 11)

        def clock(trial: int, case: int) -> float:
            return hardness[case] * noise(random) / (speed_up if trial == good else 1)  # noqa: B023

        found = simulate(clock, cases=cases)[0].comparison()
        claims += bool(found and found.significant)
    return claims / searches


def _row(cases: tuple[int, int], noise: str, searches: int) -> str:
    rates = (claim_rate(NOISES[noise], factor, searches, cases) for factor in (1, 1.25, 2, 4))
    return f"| {sum(cases)} | {noise} | {' | '.join(f'{rate:.1%}' for rate in rates)} |"


if __name__ == "__main__":
    searches = int(sys.argv[1]) if sys.argv[1:] else 1000
    print("| Instances | Noise | No effect | 1.25 times as fast | Twice as fast | Four times |")
    with multiprocessing.Pool() as pool:
        jobs = itertools.product([(8, 8), (32, 16)], NOISES, [searches])
        print(*pool.starmap(_row, jobs, chunksize=1), sep="\n")
