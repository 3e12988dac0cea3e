"""Scores a placement that was made elsewhere."""

import contextlib
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from coverlab.api.instances import one_instance
from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike
from coverlab.core.placement import InvalidPlacement, Placement, plain_sensor
from coverlab.core.problem import Problem, reading_entries
from coverlab.core.record import CHECK, Record
from coverlab.coverage.placements.read_placement import ImportedPlacement, read_placement
from coverlab.coverage.placements.table import ReadOptions
from coverlab.coverage.rules import describe_broken
from coverlab.inputs.files import InputFile
from coverlab.outputs.endings import COMPRESSED, MODELS
from coverlab.plugins.registry import get_problem, plugged_in
from coverlab.runner.config.request import Argument, ConfigDir
from coverlab.runner.config.spec import RunSpec, content_id
from coverlab.runner.execution.solver.records import Attempt, verdict_record
from coverlab.runner.execution.solver.verdict import Verdict

_SOLUTION_ENDINGS = (".sol", ".mst")
# How SCIP and HiGHS begin a solution.
_SOLVER_HEADING = re.compile(
    rb"(solution status:.*\n)?objective value: +\S+\s+\w+ +\S+\s+\(obj:|Model status\s.*\s+# Primal"
)
# Solvers write six digits or more, and meet their rows to about that.
_CLAIM_TOLERANCE = 1e-5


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
    options = ReadOptions.of(columns, crs, layer, match)
    with open_check(
        arguments, placement, options, store, plugins, config_dir, config_name
    ) as prepared:
        return prepared.score().record


@dataclass(frozen=True)
class CheckResult:
    """`instance` and `placement` are what a map is drawn from: there each sensor has a site."""

    record: Record
    instance: Any
    placement: Placement


@dataclass(frozen=True)
class Check:
    """A file to score on the instance of `spec`."""

    spec: RunSpec
    file: InputFile
    options: ReadOptions

    def score(self) -> CheckResult:
        spec, file = self.spec, self.file
        name = file.name.lower().removesuffix(COMPRESSED)
        if name.endswith(MODELS):
            raise InputError(
                f"{file.name} is a model, not a solution. Give the .sol file that a solver writes "
                "for it."
            )
        problem = get_problem(spec.problem)
        instance = problem.build(spec.problem_params, spec.seed)
        if name.endswith(_SOLUTION_ENDINGS) or _SOLVER_HEADING.match(file.data):
            imported, claimed = self._read_solution(instance)
        else:
            imported = read_placement(file, self.options, problem, spec.problem_params, instance)
            claimed = None
        verdict, drawn = _judge(problem, imported)
        record = _with_claim(_record(spec, verdict), claimed, file.name)
        record = record.with_notes([*imported.notes, *spec.assumed])
        return CheckResult(record, imported.instance, drawn)

    def _read_solution(self, instance: Any) -> tuple[ImportedPlacement, float | None]:
        """The placement, and the objective that the file claims."""
        from coverlab.api.models import read_solution

        if self.options != ReadOptions():
            raise InputError(
                f"{self.file.name} is a solver's solution. --column, --crs, --layer and --match "
                "are for tables: leave them out."
            )
        found = read_solution(self.spec, instance, self.file)
        read_as = [f"placement: a solution of the exported model in {self.file.name}"]
        imported = ImportedPlacement(instance, found.placement, read_as=read_as, notes=found.notes)
        return imported, found.claimed


@contextlib.contextmanager
def open_check(
    arguments: Sequence[Argument],
    placement: PathLike,
    options: ReadOptions,
    store: PathLike,
    plugins: Sequence[PathLike],
    config_dir: ConfigDir,
    config_name: PathLike | None,
) -> Iterator[Check]:
    """The plug-ins stay loaded within the block, so that the result can be drawn there."""
    file = InputFile.read(placement)
    with plugged_in(plugins):
        yield Check(one_instance(arguments, store, config_dir, config_name), file, options)


def _judge(problem: Problem, imported: ImportedPlacement) -> tuple[Verdict, Placement]:
    """The verdict, and the sensors on the imported instance's own sites."""
    evaluation, rules = imported.evaluate(problem)
    try:
        drawn = [plain_sensor(sensor) for sensor in evaluation.placement] if evaluation else []
    except InvalidPlacement as refusal:
        evaluation, rules = None, [str(refusal)]
    if evaluation is None:
        read_as, notes = problem.reading(imported.instance)
        environment = reading_entries([*read_as, *imported.read_as])
        error = describe_broken(rules)
        return Verdict("invalid", error=error, environment=environment, notes=notes), []
    evaluation = imported.without_added_sites(replace(evaluation, placement=drawn))
    has_objective = math.isfinite(evaluation.objective)
    if not (has_objective or rules):
        rules.append(f"Its objective is {evaluation.objective}.")
    verdict = Verdict(
        "invalid" if rules else "feasible",
        float(evaluation.objective) if has_objective else None,
        tolerance=float(evaluation.tolerance) if has_objective else None,
        placement=evaluation.placement,
        metrics=evaluation.metrics,
        error=describe_broken(rules),
        notes=evaluation.notes,
        environment=reading_entries([*evaluation.read_as, *imported.read_as], evaluation.crs),
    )
    return verdict, drawn


def _record(spec: RunSpec, verdict: Verdict) -> Record:
    """No method ran, so the record has neither a run's id nor its settings."""
    record = verdict_record(spec, Attempt(), verdict)
    config = {key: record.config[key] for key in ("problem", "seed")}
    run_id = content_id(config | {"placement": record.to_dict()["placement"]})
    return replace(record, run_id=run_id, method=CHECK, config=config, trace=())


def _with_claim(record: Record, claimed: float | None, name: str) -> Record:
    """A solver's own objective is shown, and never trusted."""
    if claimed is None or not math.isfinite(claimed):
        return record
    record = replace(record, metrics={**record.metrics, "claimed_objective": claimed})
    if record.objective is None:
        return record
    allowed = max(record.tolerance or 0, _CLAIM_TOLERANCE * abs(record.objective))
    if abs(claimed - record.objective) <= allowed:
        return record
    note = (
        f"{name} claims the objective {claimed:.10g}, but the evaluator finds "
        f"{record.objective:.10g} for its sensors."
    )
    return record.with_notes([note])
