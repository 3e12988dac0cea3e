# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.execution.solver.verdict import judge
from coverlab.core.problem import plain_sensor
from coverlab.core.problem import reading_entries
from typing import Any
from coverlab.runner.execution.solver import verdict as _new
import dataclasses
@dataclasses.dataclass(frozen=True)
class Verdict(_new.Verdict):  # give solver.verdict.Verdict `environment` instead
    read_as: Any = ()
    crs: Any = None
    def __post_init__(self) -> None:
        object.__setattr__(self, "environment", reading_entries(self.read_as, self.crs))
