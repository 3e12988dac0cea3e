# FORWARD
# ruff: noqa
# fmt: off
from typing import Any
from coverlab.runner.execution import cluster as _old
from coverlab.runner.execution.ray import scheduler as _new
class Scheduler(_new.Scheduler):  # give ray.scheduler.Scheduler the cluster instead
    def __init__(self, *arguments: Any, joined: bool) -> None:
        super().__init__(_old.CURRENT.get(), *arguments)
