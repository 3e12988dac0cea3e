"""An experiment runner for sensor-coverage optimisation.

The names in `__all__`, `coverlab.mip` and `coverlab.testing` are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coverlab.api.checking import check
    from coverlab.api.combining import merge, remove
    from coverlab.api.composed import compose
    from coverlab.api.exporting import export
    from coverlab.api.results import load_results
    from coverlab.api.run_sweep import Summary, run
    from coverlab.api.single import solve
    from coverlab.api.tune import TuningResult, tune
    from coverlab.api.watching import status
    from coverlab.core.context import Context, Outcome, Sensor
    from coverlab.core.errors import InputError
    from coverlab.core.problem import Evaluation, InvalidPlacement, Method, Params, Problem
    from coverlab.core.record import Record
    from coverlab.coverage.survey import Survey
    from coverlab.inputs.files import InputFile
    from coverlab.inputs.maps.places import read_points
    from coverlab.inputs.tables.table import read_table

__all__ = [
    "Context",
    "Evaluation",
    "InputError",
    "InputFile",
    "InvalidPlacement",
    "Method",
    "Outcome",
    "Params",
    "Problem",
    "Record",
    "Sensor",
    "Summary",
    "Survey",
    "TuningResult",
    "check",
    "compose",
    "export",
    "load_results",
    "merge",
    "read_points",
    "read_table",
    "remove",
    "run",
    "solve",
    "status",
    "tune",
]

# Imported on first use, so that the command line starts at once.
_HOMES = {
    "api.checking": ("check",),
    "api.combining": ("merge", "remove"),
    "api.composed": ("compose",),
    "api.exporting": ("export",),
    "api.results": ("load_results",),
    "api.single": ("solve",),
    "api.run_sweep": ("Summary", "run"),
    "api.tune": ("TuningResult", "tune"),
    "api.watching": ("status",),
    "core.context": ("Context", "Outcome", "Sensor"),
    "core.errors": ("InputError",),
    "inputs.files": ("InputFile",),
    "inputs.maps.places": ("read_points",),
    "inputs.tables.table": ("read_table",),
    "core.problem": ("Evaluation", "InvalidPlacement", "Method", "Params", "Problem"),
    "coverage.survey": ("Survey",),
    "core.record": ("Record",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
