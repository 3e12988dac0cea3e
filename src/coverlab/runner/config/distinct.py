"""Keeps one of the runs that would do the same work, and says where that may surprise."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from coverlab.core.problem import Method
from coverlab.runner.config.resolver import Planned
from coverlab.runner.config.spec import Labels, RunSpec, id_without_scip


@dataclass(frozen=True)
class Sources:
    """What a sweep has read, so that a later one can tell that it was edited.

    `files` has the hash of each input file, by its key and its path. `options` has the hashes of
    what each named option stands for, under a name such as "method=fine".
    """

    files: dict[tuple[str, str], str] = field(default_factory=dict)
    options: dict[str, set[str]] = field(default_factory=dict)


class DistinctRuns:
    """The first of equal runs is kept, so a method without SCIP takes an axis's first value."""

    def __init__(self) -> None:
        self.sources = Sources()
        self._kept: dict[str, Planned] = {}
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

    def add(self, run: Planned, method: Method) -> None:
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
