"""Expands an experiment's grids into distinct, validated runs, in which every key has a use.

A key that no run takes is mostly a mistake, and none passes in silence.
"""

import difflib
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coverlab.core.errors import InputError
from coverlab.core.problem import Method
from coverlab.runner.config.axes import Grid, override, points, refuse_too_many
from coverlab.runner.config.block import Block
from coverlab.runner.config.composition.folders import EXPERIMENT, ROOT
from coverlab.runner.config.composition.nested import ABSENT, get_key, leaves, merged, overlap
from coverlab.runner.config.experiment import Experiment
from coverlab.runner.config.keys import RUN_KEYS, accepts, complaint_about, is_own_key, same_ending
from coverlab.runner.config.resolver import PlannedRun, Resolver, SectionCache
from coverlab.runner.config.spec import Labels, RunSpec, id_without_scip
from coverlab.runner.config.splitter import Splitter

# What an experiment says of itself, beside the config of its runs.
_ABOUT = ("description", "report")


@dataclass(frozen=True)
class Sources:
    """What a sweep has read, so that a later one can tell that it was edited.

    `files` has the hash of each input file, by its key and its path. `options` has the hashes of
    what each named option stands for, under a name such as "method=fine".
    """

    files: dict[tuple[str, str], str] = field(default_factory=dict)
    options: dict[str, set[str]] = field(default_factory=dict)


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


@dataclass(frozen=True)
class _GivenKey:
    """`may_idle` is true for a user's own key that was defined, and not only given a value."""

    key: str
    origin: Path | None
    may_idle: bool


class DistinctRuns:
    """The first of equal runs is kept, so a method without SCIP takes an axis's first value."""

    def __init__(self) -> None:
        self.sources = Sources()
        self._kept: dict[str, PlannedRun] = {}
        self._run_once: dict[tuple[str, str], None] = {}
        self._equal_options: dict[tuple[str, str, str], None] = {}
        self._equal_files: dict[str, dict[str, str]] = {}

    @property
    def specs(self) -> list[RunSpec]:
        return [run.spec for run in self._kept.values()]

    @property
    def labels(self) -> dict[str, Labels]:
        """The named options, and a longer name for each file that shares its name with another."""
        namesakes: dict[tuple[str, str], dict[str, Path]] = {}
        files = dict.fromkeys(item for run in self._kept.values() for item in run.paths.items())
        for (key, sha256), path in files:
            if key != "solver.settings":
                own = namesakes.setdefault((key, Path(path).name), {})
                own.setdefault(sha256, Path(path).absolute())
        longer = {
            (key, sha256): os.path.relpath(path, shared)
            for (key, _), own in namesakes.items()
            if len(own) > 1 and (shared := os.path.commonpath(own.values()))
            for sha256, path in own.items()
        }
        labels = {
            run.spec.run_id: {**run.labels, **{f[0]: longer[f] for f in run.paths if f in longer}}
            for run in self._kept.values()
        }
        return {run_id: own for run_id, own in labels.items() if own}

    def add(self, run: PlannedRun, method: Method) -> None:
        spec = run.spec
        for (key, sha256), path in run.paths.items():
            self.sources.files[key, path] = sha256
        for group, name in run.labels.items():
            self.sources.options.setdefault(f"{group}={name}", set()).add(run.options[group])
        ignored = spec.solver.sets_scip and not method.uses_scip
        first = self._kept.setdefault(id_without_scip(spec.config) if ignored else spec.run_id, run)
        if first is run:
            return
        if first.spec.run_id != spec.run_id:
            self._run_once[spec.problem, spec.method] = None
            return
        plain = {"problem": spec.problem, "method": spec.method}
        for group in {**first.labels, **run.labels}:
            kept, other = (r.labels.get(group) or plain.get(group, "default") for r in (first, run))
            if kept != other:
                self._equal_options[group, kept, other] = None
        for key, sha256 in run.paths.keys() & first.paths.keys():
            pair = (first.paths[key, sha256], run.paths[key, sha256])
            places = {os.path.abspath(path): path for path in pair}  # noqa: PTH100
            if len(places) > 1:
                self._equal_files.setdefault(sha256, {}).update(places)

    def notices(self) -> Iterator[str]:
        for problem, method in self._run_once:
            yield (
                f"{method} does not use SCIP for {problem}, so it runs once per instance, with the "
                "first of SCIP's settings."
            )
        for group, kept, other in self._equal_options:
            yield (
                f"{group}={kept} and {group}={other} give runs with the same values. Each is "
                f"computed once, and listed under {kept}."
            )
        for places in self._equal_files.values():
            *others, last = places.values()
            yield (
                f"{', '.join(others)} and {last} have the same content, so they count as one "
                "input file, and each of their runs is computed once."
            )


def make_plan(experiment: Experiment, overrides: Grid) -> Plan:
    blocks, notices = checked_blocks(experiment, overrides)
    for axis in (axis for block in blocks for axis in block.grid if axis.interval):
        raise InputError(
            f"{axis.keys[0]}={axis.interval} is an interval, and a sweep needs a list of values. "
            "Use range() or commas, or search it with `coverlab tune`."
        )
    refuse_too_many(sum(math.prod(len(axis.rows) for axis in block.grid) for block in blocks))
    runs, sections, skipped = DistinctRuns(), SectionCache(), []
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
    idle = list(_idle_keys((key for key in _unused_keys(blocks) if key.origin is None), blocks))
    for grid, own in zip(experiment.grids, by_grid, strict=True):
        unused = [given for given in _unused_keys(own) if given.origin]
        idle += _idle_keys(_never_used(unused, grid, overrides, splitter), own)
    if idle:
        notices.append(
            f"No run uses {', '.join(dict.fromkeys(idle))}. A key that you add has an effect only "
            "if an interpolation refers to it."
        )
    return blocks, notices


def experiment_name(
    experiment: Experiment, blocks: Sequence[Block], specs: Sequence[RunSpec]
) -> str:
    if experiment.name:
        return experiment.name
    names = [name for block in blocks for name in block.composed.options(EXPERIMENT)]
    if not names and experiment.folders.primary != ROOT:
        return experiment.folders.primary
    return "+".join(dict.fromkeys(names or (spec.problem for spec in specs)))


def _never_used(
    unused: Sequence[_GivenKey], grid: Grid, overrides: Grid, splitter: Splitter
) -> Iterator[_GivenKey]:
    """A file's keys for a method or a family that the overrides replaced are not mistakes."""
    written: list[Block] = []
    for dropped in ({"method"}, {"problem"}, {"problem", "method"}) if unused else ():
        rest = [axis.only([key for key in axis.keys if key not in dropped]) for axis in overrides]
        if rest != list(overrides):
            with suppress(InputError):
                written += splitter.blocks(override(grid, [axis for axis in rest if axis.keys]))
    for given in unused:
        in_play = (b for b in written if given.origin in _files(b))
        if not any(_is_used(given.key, block) for block in in_play):
            yield given


def _files(block: Block) -> set[object]:
    return {*block.composed.origins.values(), *(axis.origin for axis in block.offered)}


def _unused_keys(blocks: Sequence[Block]) -> list[_GivenKey]:
    used: dict[_GivenKey, bool] = {}
    for block in blocks:
        for given in _given(block):
            used[given] = used.get(given, False) or _is_used(given.key, block)
    return [given for given, is_taken in used.items() if not is_taken]


def _is_used(key: str, block: Block) -> bool:
    if is_own_key(key):
        return any(overlap(key, other) for other in block.references)
    return accepts(block.problem, block.method, key)


def _idle_keys(unused: Iterable[_GivenKey], blocks: Sequence[Block]) -> Iterator[str]:
    """Refuses a key that looks like a mistake, and names the others for a notice."""
    swept = [(block.problem, block.method) for block in blocks]
    own = {key for b in blocks for key, _ in leaves(b.composed.values) if is_own_key(key)}
    for given in unused:
        key, where = given.key, f"{given.origin}: " if given.origin else ""
        meant = same_ending(key, swept)
        misspelt = difflib.get_close_matches(key.partition(".")[0], RUN_KEYS, cutoff=0.85)
        if not given.may_idle or misspelt or (meant and given.origin is None):
            raise InputError(where + complaint_about(key, swept, own))
        yield f"{key} (did you mean {meant}?)" if meant else key


def _given(block: Block) -> Iterator[_GivenKey]:
    composed = block.composed
    for name, section in composed.values.items():
        origin = composed.origin(str(name))
        if name in ("problem", "method"):
            keys = (f"{name}.{key}" for key in section if key != "name")
            # coverlab's own file for a method is shared by all families, and some lack its keys.
            yield from (_GivenKey(k, file, False) for k in keys if (file := composed.origin(k)))
        elif "." in str(name):
            raise InputError(
                f"{origin}: Hydra reads {name} as a single key with dots in its name. Nest it, as "
                f"in `{name.replace('.', ': {', 1)}: ...}}`, or put it under hydra.sweeper.params."
            )
        elif is_own_key(str(name)) and name not in _ABOUT:
            yield _GivenKey(str(name), origin, True)
    for axis in block.offered:
        for key in axis.keys:
            defined = axis.adds or get_key(composed.values, key) is not ABSENT
            yield _GivenKey(key, axis.origin, is_own_key(key) and defined)
