"""A family's model as a file for other solvers, and their solution of it as a placement."""

import json
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coverlab.core.context import Stopped
from coverlab.core.errors import InputError
from coverlab.core.placement import Placement
from coverlab.inputs.files import InputFile, decode, without_gzip
from coverlab.mip import NamedModel
from coverlab.mip.files.flat_model import FlatModel
from coverlab.mip.files.solutions import misfits, model_values, parse_solution, unknown_names
from coverlab.mip.files.writers import write_model
from coverlab.outputs.endings import COMPRESSED
from coverlab.outputs.saving import replacing
from coverlab.plugins.loading import describe_failure
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.spec import RunSpec, flatten

_LONGEST_VALUE = 500


@dataclass(frozen=True)
class Solution:
    """`claimed` is the objective that the file states. The evaluator has not seen the placement."""

    placement: Placement
    claimed: float | None
    notes: Sequence[str] = ()


def family_model(spec: RunSpec, instance: Any, *, linear: bool = False) -> FlatModel:
    """With `linear`, the family's linear form of a model that is not linear."""
    problem = get_problem(spec.problem)
    if problem.model is None:
        raise InputError(
            f"The {spec.problem} family has no model to export. A plug-in can add one with "
            "Problem(model=...)."
        )
    try:
        with redirect_stdout(sys.stderr):
            model = problem.model(instance)
            if linear and isinstance(model, NamedModel) and model.linear:
                model = model.linear()
        if not isinstance(model, NamedModel):
            raise TypeError(f"it must return a coverlab.mip.NamedModel, not {type(model).__name__}")
        if model.program.sense != (sense := problem.sense_of(spec.problem_params)):
            raise ValueError(
                f"its objective sense must be the same as the family's, which is {sense}"
            )
        flat = FlatModel.of(model)
    except (InputError, MemoryError):
        raise
    except Stopped as cause:
        raise InputError(str(cause)) from None
    except Exception as error:  # a plug-in can fail in any way
        cause_text = describe_failure(error)
        raise InputError(
            f"The model of the {spec.problem} family could not be built: {cause_text}"
        ) from error
    if linear and (flat.squares.nnz or model.exponentials):
        raise InputError(f"This {spec.problem} model has no linear form. Leave out --linear.")
    return flat


def save_model(spec: RunSpec, model: FlatModel, path: Path, format: str) -> list[str]:
    """Returns notes for the user."""
    kind = format.removesuffix(COMPRESSED)
    if model.source.exponentials and kind != "cip":
        other = " With --linear, an exact linear model is written, which .mps and .lp can hold."
        raise InputError(
            f"This {spec.problem} model has exponential constraints, which .{kind} cannot hold. "
            f"Only .cip can, which SCIP reads.{other if model.source.linear else ''}"
        )
    keys = flatten({"problem": spec.config["problem"], "seed": spec.seed})
    given = (f"{k}={json.dumps(v)[:_LONGEST_VALUE]}" for k, v in keys.items() if v is not None)
    comments = [f"Written by coverlab for the instance {spec.instance_id}:", " ".join(given)]
    with replacing(path) as scratch:
        notes = write_model(model, scratch, format, f"{spec.problem}-{spec.instance_id}", comments)
    return [*model.source.notes, *notes]


def read_solution(spec: RunSpec, instance: Any, file: InputFile) -> Solution:
    stated = parse_solution(decode(without_gzip(file.data, file.name), file.name), file.name)
    model = family_model(spec, instance)
    if model.source.linear and unknown_names(stated, model):
        linear = family_model(spec, instance, linear=True)
        model = min(model, linear, key=lambda each: len(unknown_names(stated, each)))
    values = model_values(stated, model)
    try:
        placement = list(model.source.placement(values[: len(model.source.variables)]))
    except InputError:
        raise
    except Exception as error:  # a plug-in can fail in any way
        raise InputError(f"{file.name} gives no placement: {describe_failure(error)}") from error
    notes = list(stated.notes)
    if faults := list(misfits(stated, model, values)):
        notes.append(
            f"{file.name} is not a solution of this instance's model: {', and '.join(faults)}. It "
            "may be truncated, edited, or made for another instance. Only the sensors that it "
            "lists are scored."
        )
    return Solution(placement, stated.objective, notes)
