"""Scores a placement that was made elsewhere."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from coverlab.api.instances import one_instance
from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike
from coverlab.core.problem import InvalidPlacement, Problem
from coverlab.core.record import READ_AS, Record
from coverlab.coverage.brought import Brought
from coverlab.coverage.export.placement_file import PlacementFile
from coverlab.coverage.export.scoring import Scored, score, unscored, with_claim
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.keys import read_crs
from coverlab.inputs.placements.table import Options
from coverlab.plugins.registry import get_problem, plugged_in
from coverlab.runner.config.request import Argument, ConfigDir
from coverlab.runner.config.spec import RunSpec

_LOG = logging.getLogger("coverlab")
_SOLUTION = re.compile(r"(?i)\.(sol|mst)(\.gz)?$")
_MODEL = re.compile(r"(?i)\.(mps|lp|cip)(\.gz)?$")
# How SCIP and HiGHS begin a solution.
_SOLVER_HEADING = re.compile(
    rb"(solution status:.*\n)?objective value: +\S+\s+\w+ +\S+\s+\(obj:|Model status\s.*\s+# Primal"
)


def check(
    *arguments: Argument,
    placement: PathLike,
    columns: Mapping[str, str] | None = None,
    crs: str | int | None = None,
    layer: str | None = None,
    match: str | None = None,
    store: PathLike = "results",
    plugins: Sequence[PathLike] = (),
    config_dir: ConfigDir = None,
    config_name: PathLike | None = None,
) -> Record:
    """Scores the sensors in a table, or in a solver's .sol file, with the family's evaluator.

    The arguments select one instance: overrides as for `solve`, or the id of a run in `store`.
    `columns`, `crs`, `layer` and `match` say how to read a table, as the command's options do.
    Returns a record whose status is "feasible", or "invalid" with the violations in `error`.
    Bad input raises `InputError`.
    """
    options = read_options(columns or {}, crs, layer, match)
    with plugged_in(plugins):
        spec = one_instance(arguments, store, config_dir, config_name, _LOG.warning)
        return check_file(spec, InputFile.read(placement), options).record


def read_options(
    columns: Mapping[str, str], crs: str | int | None, layer: str | None, match: str | None
) -> Options:
    try:
        system = None if crs is None else read_crs(crs)
    except ValueError as error:
        raise InputError(f"--crs: {error}.") from None
    return Options(columns, system, layer, match)


def check_file(spec: RunSpec, file: InputFile, options: Options) -> Scored:
    if _MODEL.search(file.name):
        raise InputError(
            f"{file.name} is a model, not a solution. Give the .sol file that a solver writes for "
            "it."
        )
    problem = get_problem(spec.problem)
    instance = problem.build(spec.problem_params, spec.seed)
    is_solution = _SOLUTION.search(file.name) or _SOLVER_HEADING.match(file.data)
    read = _solution if is_solution else _table
    scored, read_as, notes = read(spec, problem, instance, file, options)
    record = scored.record
    lines = [*record.environment.get(READ_AS, ()), *read_as]
    record = replace(record, environment={**record.environment, READ_AS: lines})
    return replace(scored, record=record.with_notes([*notes, *spec.assumed]))


def _table(
    spec: RunSpec, problem: Problem, instance: Any, file: InputFile, options: Options
) -> tuple[Scored, Sequence[str], Sequence[str]]:
    table = PlacementFile(file, options, spec.problem_params)
    try:
        scored = score(spec, problem, table.read(problem, instance))
    except InvalidPlacement as refusal:
        scored = unscored(spec, problem, instance, [str(refusal)])
    return scored, table.read_as, table.notes


def _solution(
    spec: RunSpec, problem: Problem, instance: Any, file: InputFile, options: Options
) -> tuple[Scored, Sequence[str], Sequence[str]]:
    from coverlab.coverage.export.solution_file import read_solution

    if options != Options():
        raise InputError(
            f"{file.name} is a solver's solution. --column, --crs, --layer and --match are for "
            "tables: leave them out."
        )
    solution = read_solution(spec, instance, file)
    scored = score(spec, problem, Brought(instance, solution.placement))
    scored = replace(scored, record=with_claim(scored.record, solution.claimed, file.name))
    return scored, [f"placement: a solution of the exported model in {file.name}"], solution.notes
