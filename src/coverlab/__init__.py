"""An experiment runner for optimisation, with the problems of sensor coverage.

The names in `__all__`, `coverlab.mip` and `coverlab.testing` are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coverlab.api.check import check
    from coverlab.api.configs import compose
    from coverlab.api.export import export
    from coverlab.api.results import load_results, status
    from coverlab.api.run import run
    from coverlab.api.solve import solve
    from coverlab.api.stores import merge, remove
    from coverlab.api.tune import tune
    from coverlab.core.context import Context, Outcome
    from coverlab.core.errors import InputError
    from coverlab.core.placement import InvalidPlacement, Sensor
    from coverlab.core.problem import Evaluation, Method, Params, Problem
    from coverlab.core.record import Record
    from coverlab.coverage.survey import Survey
    from coverlab.inputs.files import InputFile
    from coverlab.inputs.maps.places import read_points
    from coverlab.inputs.tables.table import read_table
    from coverlab.runner.driver.driver import Summary
    from coverlab.runner.driver.search import TuningResult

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
    "api.check": ("check",),
    "api.configs": ("compose",),
    "api.export": ("export",),
    "api.results": ("load_results", "status"),
    "api.run": ("run",),
    "api.solve": ("solve",),
    "api.stores": ("merge", "remove"),
    "api.tune": ("tune",),
    "core.context": ("Context", "Outcome"),
    "core.errors": ("InputError",),
    "core.placement": ("InvalidPlacement", "Sensor"),
    "core.problem": ("Evaluation", "Method", "Params", "Problem"),
    "core.record": ("Record",),
    "coverage.survey": ("Survey",),
    "inputs.files": ("InputFile",),
    "inputs.maps.places": ("read_points",),
    "inputs.tables.table": ("read_table",),
    "runner.driver.driver": ("Summary",),
    "runner.driver.search": ("TuningResult",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
