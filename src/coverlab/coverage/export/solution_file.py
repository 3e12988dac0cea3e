"""A solver's solution of an exported model, as a placement."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coverlab.core.context import Placement
from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.coverage.export.family_model import family_model
from coverlab.coverage.export.formats.cip import SQUARES_OF
from coverlab.coverage.export.formats.flat import FlatModel
from coverlab.coverage.export.formats.lp import CONSTANT
from coverlab.coverage.export.formats.solutions import Listed, listed_values
from coverlab.inputs.files import InputFile, without_gzip
from coverlab.inputs.text import decode
from coverlab.mip.program import Values
from coverlab.plugins.loading import describe_failure
from coverlab.runner.config.spec import RunSpec

# Ten times the loosest default of a solver, which is also above what six digits round away.
_TOLERANCE = 1e-4
_OBJECTIVE_TOLERANCE = 1e-5
# SCIP's readers add such a variable for a quadratic objective, and our .cip files have their own.
_FOR_SQUARES = re.compile(f"quadobjvar$|qmatrixvar$|{SQUARES_OF}")
_SAME_INSTANCE = "Give the overrides or the run id with which the model was exported."


@dataclass(frozen=True)
class Solution:
    """`claimed` is the objective that the file states. The evaluator has not seen the placement."""

    placement: Placement
    claimed: float | None
    notes: Sequence[str] = ()


def read_solution(spec: RunSpec, instance: Any, file: InputFile) -> Solution:
    listed = listed_values(decode(without_gzip(file.data, file.name), file.name), file.name)
    model = family_model(spec, instance)
    if model.source.linear and _unknown(listed, model):
        linear = family_model(spec, instance, linear=True)
        model = min(model, linear, key=lambda each: len(_unknown(listed, each)))
    values = _values(listed, model)
    try:
        placement = list(model.source.placement(values[: len(model.source.variables)]))
    except InputError:
        raise
    except Exception as error:  # a plug-in can fail in any way
        raise InputError(f"{file.name} gives no placement: {describe_failure(error)}") from error
    notes = list(listed.notes)
    if faults := list(_misfits(listed, model, values)):
        notes.append(
            f"{file.name} is not a solution of this instance's model: {', and '.join(faults)}. It "
            "may be truncated, edited, or made for another instance. Only the sensors that it "
            "lists are scored."
        )
    return Solution(placement, listed.objective, notes)


def _unknown(listed: Listed, model: FlatModel) -> list[str]:
    known = {*model.variables, CONSTANT, *model.row_names}  # CBC can list the rows too
    return [name for name in listed.values if name not in known and not _FOR_SQUARES.match(name)]


def _values(listed: Listed, model: FlatModel) -> Values:
    """A value for each variable, whole for the integer ones. Those not listed are zero."""
    names, program = model.variables, model.program
    if unknown := _unknown(listed, model):
        if all(name.startswith("t_") for name in unknown) and unknown[0][2:] in names:
            raise InputError(
                f"{listed.file} is a solution of SCIP's presolved problem, which may lack "
                "sensors. Write the solution of the original problem, with writeBestSol or "
                "`write solution`."
            )
        raise InputError(
            f"{listed.file} has {count(len(unknown), 'variable')} that this instance's model "
            f"lacks, such as {unknown[0][:80]!r}. The model's variables have names like "
            f"{names[0]}. {_SAME_INSTANCE}"
        )
    if listed.complete and (absent := [name for name in names if name not in listed.values]):
        raise InputError(
            f"{listed.file} lacks {count(len(absent), 'variable')} of this instance's model, such "
            f"as {absent[0]}. {_SAME_INSTANCE}"
        )
    given = np.array([listed.values.get(name, 0.0) for name in names])
    values = np.where(program.integer, np.rint(given), given)
    outside = program.integer & ((values < program.lower) | (values > program.upper))
    for wrong, fault in (
        (
            np.abs(given - values) > _TOLERANCE,
            "must be an integer. Is this the LP relaxation's solution?",
        ),
        (outside, f"is outside its bounds. {_SAME_INSTANCE}"),
    ):
        if wrong.any():
            column = int(wrong.argmax())
            raise InputError(f"{listed.file}: {names[column]} is {given[column]:.10g}, and {fault}")
    return values


def _misfits(listed: Listed, model: FlatModel, values: Values) -> Iterator[str]:
    """Instances share their names, so only the numbers show whose solution this is.

    A file without an objective may be a start for a solver, which lists only the sensors.
    """
    if listed.objective is None:
        return
    program, rows = model.program, model.rows
    squares = float(values @ (model.squares @ values))
    objective = float(program.cost @ values) + program.offset + squares
    worse = (listed.objective - objective) * (1 if program.sense == "min" else -1)
    # A variable that bounds the squares may be slack in a solution that is not optimal.
    slack = worse > 0 and any(map(_FOR_SQUARES.match, listed.values))
    size = 1 + float(np.abs(program.cost) @ np.abs(values)) + abs(squares)
    if abs(worse) > _OBJECTIVE_TOLERANCE * size and not slack:
        stated = listed.objective
        yield f"it states the objective {stated:.10g}, but its values give {objective:.10g}"
    activity = rows.matrix @ values
    excess = np.abs(activity - np.clip(activity, rows.lower, rows.upper))
    if (broken := excess > _TOLERANCE * (1 + abs(rows.matrix) @ np.abs(values))).any():
        first = model.row_names[int(broken.argmax())]
        yield f"it violates {count(int(broken.sum()), 'constraint')}, such as {first}"
