"""Times the three interior-point methods alone, on the line family's continuous relaxation.

A run's record has their iterations and step lengths, but its time is nearly all the master's.
"""

import statistics
import timeit
from functools import partial

from coverlab.coverage.families.line.baselines import Formulation
from coverlab.coverage.families.line.published.interior_point import (
    DIRECTIONS,
    relaxation,
    solve_subproblem,
)
from coverlab.testing import make_instance


def main() -> None:
    print("| sensors | method | iterations | step length | ms | ns per sensor and iteration |")
    print("|---:|---|---:|---:|---:|---:|")
    for count in (100, 2_000, 20_000):
        instances = [
            make_instance("line", {"n_sites": count, "costs": costs}, seed=seed)
            for costs in ("low", "high")
            for seed in range(3)
        ]
        problems = [relaxation(Formulation(instance).scaled) for instance in instances]
        for nlp in DIRECTIONS:
            solves = [partial(solve_subproblem, problem, nlp) for problem in problems]
            steps = [step for solve in solves for step in solve().steps]
            seconds = sum(min(timeit.repeat(solve, number=1, repeat=3)) for solve in solves)
            print(
                f"| {count:,} | {nlp} | {len(steps) / len(solves):.1f} "
                f"| {statistics.fmean(steps):.2f} | {1e3 * seconds / len(solves):.1f} "
                f"| {1e9 * seconds / len(steps) / count:.0f} |"
            )


if __name__ == "__main__":
    main()
