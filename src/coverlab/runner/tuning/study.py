"""What a tuning command asks for: one method, a space of settings, and the cases to try them on.

A case is one run of the sweep that the other axes make: an instance, perhaps with a solver seed.
The search sees some of the instances, and the others are held out for the verdict.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from coverlab.core.errors import InputError
from coverlab.core.problem import Method
from coverlab.core.wording import count
from coverlab.runner.config.axes import Grid, points, refuse_too_many
from coverlab.runner.config.block import Block
from coverlab.runner.config.composition.interpolation import MISSING
from coverlab.runner.config.composition.nested import ABSENT, get_key
from coverlab.runner.config.experiment import Experiment
from coverlab.runner.config.plan import DistinctRuns, Sources, checked_blocks, experiment_name
from coverlab.runner.config.resolver import Resolver, SectionCache
from coverlab.runner.config.scip_settings import scip_defaults
from coverlab.runner.config.spec import Labels, RunSpec, content_id, flatten, is_scip_key
from coverlab.runner.config.validation import BadValue
from coverlab.runner.statistics import grouped
from coverlab.runner.store.repeats import ignores_seed, kind_of
from coverlab.runner.tuning.comparison import FEWEST_HELD_OUT
from coverlab.runner.tuning.space import SOLVER_SEED, Dimension, Space

Setting = Mapping[str, Any]
_SCIP = "solver.params."
_TRIALS = "hydra.sweeper.n_trials"
_FEWEST_SEARCHED = 2
# With eight, a clear gain is confirmed even if one instance goes slightly against it.
_ENOUGH_HELD_OUT = 8


@dataclass(frozen=True)
class Case:
    """`default` is its run with the default setting."""

    resolver: Resolver
    point: Mapping[str, Any]
    default: RunSpec
    labels: Labels

    def run(self, setting: Setting) -> RunSpec:
        """Raises `InputError` if the method or SCIP refuses the setting."""
        return self.resolver.planned({**self.point, **setting}).spec


@dataclass(frozen=True)
class Study:
    """`trials` is the number that a config for Hydra's Optuna sweeper states."""

    name: str
    description: str
    method: Method
    space: Space
    cases: Sequence[Case]
    sources: Sources
    trials: int | None
    notices: Sequence[str]

    def default_values(self) -> dict[str, Any]:
        """For a parameter of SCIP that no config sets, SCIP's own default."""
        flat = flatten(self.cases[0].default.config)
        unset = (key for key in self.space.keys if key.startswith(_SCIP) and key not in flat)
        flat |= {key: scip_defaults().get(key.removeprefix(_SCIP)) for key in unset}
        return {key: flat.get(key) for key in self.space.keys}


def make_study(experiment: Experiment, overrides: Grid) -> Study:
    blocks, notices = checked_blocks(experiment, overrides, honoured=[_TRIALS])
    space, method = _one_space(blocks), blocks[0].method
    if not any(block.method.uses_scip for block in blocks):
        for key in filter(is_scip_key, space.keys):
            raise InputError(f"{method.name} never calls SCIP, so tuning {key} cannot help.")
    distinct = DistinctRuns()
    cases = _cases(blocks, space, distinct, notices)
    space = Space([_checked(each, cases[0], notices) for each in space.dimensions])
    if SOLVER_SEED in space.keys:
        notices.append(
            f"A good {SOLVER_SEED} is a matter of luck, and is unlikely to be good on other "
            "instances."
        )
    elif len({case.default.solver.seed for case in cases}) > 1:
        notices.append(f"{SOLVER_SEED} is not tuned: each of its values repeats the instances.")
    trials = get_key({"hydra": blocks[0].composed.hydra}, _TRIALS)
    return Study(
        experiment_name(experiment, blocks, [case.default for case in cases]),
        experiment.description or str(blocks[0].composed.values.get("description") or ""),
        method,
        space,
        cases,
        distinct.sources,
        trials if type(trials) is int else None,
        list(dict.fromkeys(notices)),
    )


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


def _one_space(blocks: Sequence[Block]) -> Space:
    for group, keys in (("method", "method.*"), ("solver", "solver.emphasis or solver.params.*")):
        options = [block.labels.get(group) or _plain_name(block, group) for block in blocks]
        if len(names := list(dict.fromkeys(options))) > 1:
            raise InputError(
                f"tune starts from one {group}, but this has {names[0]} and {names[1]}. Choose one "
                f"with {group}=NAME, and give the values to try as keys, such as {keys}."
            )
    spaces = [Space.of(block.grid) for block in blocks]
    for block, space in zip(blocks, spaces, strict=True):
        for axis in (a for a in block.grid if a.interval and a.keys[0] not in space.keys):
            raise InputError(
                f"{axis.keys[0]}={axis.interval}: only method.* and solver.* are searched. The "
                "other keys define the instances, so give them lists of values."
            )
    if len({space.content() for space in spaces}) > 1:
        raise InputError(
            "The grids or families differ in the values to try for method.* and solver.*. Tune "
            "them one at a time, or give them all the same keys and values."
        )
    if not spaces[0].dimensions:
        raise InputError(
            "There is nothing to tune. Give a key of method.* or solver.* several values, as in "
            "'solver.params.separating/maxrounds=choice(0,5,-1)' or "
            "'method.tangents=int(interval(2,50))'."
        )
    return spaces[0]


def _plain_name(block: Block, group: str) -> str:
    return block.method.name if group == "method" else "default"


def _cases(
    blocks: Sequence[Block], space: Space, distinct: DistinctRuns, notices: list[str]
) -> list[Case]:
    grids = [[axis for axis in b.grid if axis.keys[0] not in space.keys] for b in blocks]
    refuse_too_many(sum(math.prod(len(axis.rows) for axis in grid) for grid in grids))
    sections, skipped = SectionCache(), []
    found: dict[str, tuple[Resolver, dict[str, Any]]] = {}
    for block, grid in zip(blocks, grids, strict=True):
        resolver = Resolver(block, sections)
        stand_ins = _without_default(block, resolver, space)
        notices += [
            f"{k} has no default, so {v} is used as its default." for k, v in stand_ins.items()
        ]
        for point in points(grid):
            planned = resolver.planned(point | stand_ins)
            if reason := block.method.unsuitable(planned.spec.problem_params):
                skipped.append(f"Some instances are left out: {reason.rstrip('.')}.")
            else:
                distinct.add(planned, block.method)
                found.setdefault(planned.spec.run_id, (resolver, point | stand_ins))
    if not found:
        raise InputError(f"Nothing is left to tune {blocks[0].method.name} on. {skipped[0]}")
    notices += [*skipped, *sections.notices, *distinct.notices()]
    labels = distinct.labels
    return [Case(*found[s.run_id], s, labels.get(s.run_id, {})) for s in distinct.specs]


def _without_default(block: Block, resolver: Resolver, space: Space) -> dict[str, Any]:
    """The first value of each searched key that the method requires and no config gives."""
    first = space.values(tuple(dimension.ends()[0] for dimension in space.dimensions))
    fields = block.method.params.model_fields
    required = {f"method.{name}" for name, field in fields.items() if field.is_required()}
    return {
        key: value
        for key, value in first.items()
        if (written := get_key(resolver.base, key)) == MISSING
        or (written is ABSENT and key in required)
    }


def _checked(dimension: Dimension, case: Case, notices: list[str]) -> Dimension:
    """Refuses values that are wrong whatever the other keys are, before any work starts."""
    interval, (low, high) = dimension.axis.interval, dimension.ends()
    listed = not (interval or dimension.is_ordered)
    for position in range(int(high) + 1) if listed else (low, high):
        setting = dimension.values(position)
        if refusal := _refusal(case, setting):
            raise InputError(f"{dimension.name}={dimension} cannot be searched. {refusal}")
    if interval and not interval.whole:
        inner = low + min(high - low, 1) / 2
        if _refusal(case, dimension.values(inner)):
            whole = replace(interval, low=int(low), high=int(high), whole=True)
            notices.append(f"{dimension.name} takes whole numbers, so {whole} is searched.")
            return Dimension(replace(dimension.axis, rows=[(whole,)]))
    return dimension


def _refusal(case: Case, setting: Setting) -> str | None:
    """A rule that joins several keys is left to the search, since it may vary the others too."""
    try:
        spec = case.run(setting)
    except InputError as error:
        return str(error) if isinstance(error, BadValue) else None
    if spec.instance_id != case.default.instance_id or spec.limits != case.default.limits:
        return "An interpolation makes it change the instance or the limits."
    return None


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
