"""Keeps one of the runs that would do the same work, and says where that may surprise."""

import os
from collections.abc import Iterator, Mapping

from coverlab.problems.base import Method
from coverlab.sweep.spec import RunSpec, id_without_scip

# The path of each input file of a run, by its config key and its hash.
Paths = Mapping[tuple[str, str], str]


class DistinctRuns:
    """The first of equal runs is kept, so a method without SCIP takes an axis's first value."""

    def __init__(self) -> None:
        self._kept: dict[str, tuple[RunSpec, Paths]] = {}
        self._run_once: dict[tuple[str, str], None] = {}
        self._equal_files: dict[str, dict[str, str]] = {}

    @property
    def specs(self) -> list[RunSpec]:
        return [spec for spec, _ in self._kept.values()]

    def add(self, spec: RunSpec, method: Method, paths: Paths) -> None:
        ignored = spec.solver.params and not method.uses_scip
        work = id_without_scip(spec.config) if ignored else spec.run_id
        first, first_paths = self._kept.setdefault(work, (spec, paths))
        if first is spec:
            return
        if first.run_id != spec.run_id:
            self._run_once[spec.problem, spec.method] = None
        for key, sha256 in paths.keys() & first_paths.keys():
            pair = (first_paths[key, sha256], paths[key, sha256])
            places = {os.path.abspath(path): path for path in pair}  # noqa: PTH100
            if len(places) > 1:
                self._equal_files.setdefault(sha256, {}).update(places)

    def notices(self) -> Iterator[str]:
        for problem, method in self._run_once:
            yield (
                f"{method} does not use SCIP for {problem}, so it runs once per instance, with the "
                "first value of solver.params."
            )
        for places in self._equal_files.values():
            *others, last = places.values()
            yield (
                f"{', '.join(others)} and {last} have the same content, so they count as one "
                "input file, and each of their runs is computed once."
            )
