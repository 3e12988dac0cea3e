"""Divides the instances into those that the search sees and those that are held out from it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.runner.config.spec import content_id
from coverlab.runner.report.repeats import ignores_seed, kind_of
from coverlab.runner.report.runs import grouped
from coverlab.runner.tuning.comparison import FEWEST_HELD_OUT
from coverlab.runner.tuning.study import Case

_FEWEST_SEARCHED = 2
# With eight, a clear gain is confirmed even if one instance goes slightly against it.
_ENOUGH_HELD_OUT = 8
_Instance = list[Case]


@dataclass(frozen=True)
class Split:
    """`cases` has the search's first, in the order in which every trial meets them.

    `held_out` has, for each held-out instance, the positions of its cases.
    """

    cases: Sequence[Case]
    search_cases: int
    search_instances: int
    held_out: Sequence[Sequence[int]]
    notices: Sequence[str]


def split_cases(cases: Sequence[Case], held_out: int | None = None) -> Split:
    """It depends on the set of cases alone, and spreads the held-out ones over all sizes."""
    notices: list[str] = []
    instances = _instances(cases, notices)
    total, wanted = len(instances), _held_out_count(len(instances), held_out)
    held = {(2 * number + 1) * total // (2 * wanted) for number in range(wanted)}
    searched = [own for position, own in enumerate(instances) if position not in held]
    searched.sort(key=lambda own: own[0].default.instance_id)
    # Each instance once before any repeat, so that an early verdict on a trial rests on several.
    ordered = [case for turn in itertools.zip_longest(*searched) for case in turn if case]
    search_cases, positions = len(ordered), []
    for own in (instances[position] for position in sorted(held)):
        positions.append(range(len(ordered), len(ordered) + len(own)))
        ordered += own
    if held_out == 0:
        notices.append("No instance is held out, so there will be no verdict on the winner.")
    elif not wanted:
        notices.append(
            f"With {count(total, 'instance')}, there are too few for a verdict on the winner: "
            f"that needs at least {FEWEST_HELD_OUT + _FEWEST_SEARCHED}, and "
            f"{2 * _ENOUGH_HELD_OUT} are better. The search will use them all, so its winner may "
            "be due to noise."
        )
    return Split(ordered, search_cases, len(searched), positions, notices)


def _held_out_count(total: int, asked: int | None) -> int:
    if asked is None:
        if total < FEWEST_HELD_OUT + _FEWEST_SEARCHED:
            return 0
        return max(FEWEST_HELD_OUT, min(_ENOUGH_HELD_OUT, total // 2), total // 3)
    if asked and not FEWEST_HELD_OUT <= asked < total:
        raise InputError(
            f"--held-out {asked} is not possible. A verdict needs at least {FEWEST_HELD_OUT} "
            f"instances, the search needs some too, and there are {total:,} in all."
        )
    return asked


def _instances(cases: Sequence[Case], notices: list[str]) -> list[_Instance]:
    """Those with equal keys stand together. Seeds that change nothing make one instance."""
    by_id = sorted(cases, key=lambda case: (case.default.instance_id, case.default.run_id))
    by_keys = grouped(by_id, lambda case: content_id(case.default.config["problem"]))
    unseeded: dict[str, bool] = {}
    instances: list[_Instance] = []
    for _, own in sorted(by_keys.items()):
        spec, by_seed = own[0].default, grouped(own, lambda case: case.default.seed)
        if len(by_seed) > 1 and (kind := kind_of(spec.config)) not in unseeded:
            unseeded[kind] = ignores_seed(spec, list(by_seed))
        if len(by_seed) > 1 and unseeded[kind]:
            instances.append(own)
            notices.append(
                f"Some instances of {spec.problem} are the same for every `seed`, so their seeds "
                "count as repeats of one instance. Vary a key of problem.* to get more instances."
            )
        else:
            instances += by_seed.values()
    return instances
