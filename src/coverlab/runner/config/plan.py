"""Expands an experiment's grids into distinct, validated runs."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from coverlab.core.errors import InputError
from coverlab.runner.config.axes import Grid, override, points, refuse_too_many
from coverlab.runner.config.block import Block
from coverlab.runner.config.composition.folders import EXPERIMENT, ROOT
from coverlab.runner.config.composition.nested import merged
from coverlab.runner.config.distinct import DistinctRuns, Sources
from coverlab.runner.config.experiment import Experiment
from coverlab.runner.config.resolver import Resolver
from coverlab.runner.config.sections import Sections
from coverlab.runner.config.spec import Labels, RunSpec
from coverlab.runner.config.splitter import Splitter
from coverlab.runner.config.unused_keys import GivenKey, idle_keys, is_used, unused_keys


@dataclass(frozen=True)
class Plan:
    """`notices` tell of combinations that were left out, or that became one run.

    `labels` has the named options of each run that has some, by its id.
    """

    specs: Sequence[RunSpec]
    notices: Sequence[str]
    labels: Mapping[str, Labels]
    sources: Sources
    name: str
    description: str
    report: Any


def make_plan(experiment: Experiment, overrides: Grid) -> Plan:
    blocks, notices = checked_blocks(experiment, overrides)
    for axis in (axis for block in blocks for axis in block.grid if axis.interval):
        raise InputError(
            f"{axis.keys[0]}={axis.interval} is an interval, and a sweep needs a list of values. "
            "Use range() or commas, or search it with `coverlab tune`."
        )
    refuse_too_many(sum(math.prod(len(axis.rows) for axis in block.grid) for block in blocks))
    runs, sections, skipped = DistinctRuns(), Sections(), []
    for block in blocks:
        resolver = Resolver(block, sections)
        for point in points(block.grid):
            planned = resolver.planned(point)
            if reason := block.method.unsuitable(planned.spec.problem_params):
                names = (planned.spec.method, planned.spec.problem, reason.rstrip("."))
                skipped.append("{} is skipped for {}: {}.".format(*names))
            else:
                runs.add(planned, block.method)
    if not runs.specs:
        raise InputError(f"Nothing is left to run. {skipped[0]}")
    # Of several experiments in one sweep, none speaks for the others.
    about = {} if "+" in (experiment.name or "") else blocks[0].composed.values
    report = about.get("report")
    return Plan(
        runs.specs,
        list(dict.fromkeys([*notices, *skipped, *sections.notices, *runs.notices()])),
        runs.labels,
        runs.sources,
        experiment_name(experiment, blocks, runs.specs),
        experiment.description or str(about.get("description") or ""),
        report if experiment.report is None else merged(report, experiment.report),
    )


def checked_blocks(
    experiment: Experiment, overrides: Grid, honoured: Sequence[str] = ()
) -> tuple[list[Block], list[str]]:
    """The blocks of all grids, once their keys are checked, and the notices so far.

    `honoured` are further keys of the node `hydra` that the caller reads.
    """
    splitter = Splitter(experiment.folders, honoured)
    by_grid = [list(splitter.blocks(override(grid, overrides))) for grid in experiment.grids]
    blocks = [block for own in by_grid for block in own]
    notices = [*experiment.notices, *splitter.notices]
    if not blocks:
        raise InputError(f"Nothing is left to run. {splitter.notices[-1]}")
    idle = list(idle_keys((key for key in unused_keys(blocks) if key.origin is None), blocks))
    for grid, own in zip(experiment.grids, by_grid, strict=True):
        unused = [given for given in unused_keys(own) if given.origin]
        idle += idle_keys(_never_used(unused, grid, overrides, splitter), own)
    if idle:
        notices.append(
            f"No run uses {', '.join(dict.fromkeys(idle))}. A key that you add has an effect only "
            "if an interpolation refers to it."
        )
    return blocks, notices


def _never_used(
    unused: Sequence[GivenKey], grid: Grid, overrides: Grid, splitter: Splitter
) -> Iterator[GivenKey]:
    """A file's keys for a method or a family that the overrides replaced are not mistakes."""
    written: list[Block] = []
    for dropped in ({"method"}, {"problem"}, {"problem", "method"}) if unused else ():
        rest = [axis.only([key for key in axis.keys if key not in dropped]) for axis in overrides]
        if rest != list(overrides):
            with suppress(InputError):
                written += splitter.blocks(override(grid, [axis for axis in rest if axis.keys]))
    for given in unused:
        in_play = (b for b in written if given.origin in _files(b))
        if not any(is_used(given.key, block) for block in in_play):
            yield given


def _files(block: Block) -> set[object]:
    return {*block.composed.origins.values(), *(axis.origin for axis in block.offered)}


def experiment_name(
    experiment: Experiment, blocks: Sequence[Block], specs: Sequence[RunSpec]
) -> str:
    if experiment.name:
        return experiment.name
    names = [name for block in blocks for name in block.composed.options(EXPERIMENT)]
    if not names and experiment.folders.primary != ROOT:
        return experiment.folders.primary
    return "+".join(dict.fromkeys(names or (spec.problem for spec in specs)))
