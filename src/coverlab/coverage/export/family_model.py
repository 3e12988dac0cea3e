"""Asks a family for its model of an instance."""

import sys
from contextlib import redirect_stdout
from typing import Any

from coverlab.core.context import Stopped
from coverlab.core.errors import InputError
from coverlab.coverage.export.formats.flat import FlatModel
from coverlab.mip import NamedModel
from coverlab.plugins.loading import describe_failure
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.spec import RunSpec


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
