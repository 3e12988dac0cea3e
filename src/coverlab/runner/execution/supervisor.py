# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.execution.solver.supervisor import Supervisor
from coverlab.runner.execution.solver.supervisor import Callbacks
from coverlab.runner.events import Stage
from coverlab.runner.events import Event
from coverlab.runner.events import Improved
from coverlab.runner.events import StageBegan
from typing import Any
class Follower(Callbacks):  # give the supervisor `Callbacks` instead
    def __init__(self) -> None: ...
    def stage(self, stage: Stage, spent: float = 0.0) -> None: ...
    def progress(self, point: Any) -> None: ...
    def on_look(self, _: Any) -> None: ...
    def interrupted(self) -> bool: return False
    def emit(self, event: Event) -> None:
        if isinstance(event, StageBegan): self.stage(event.stage, event.spent)
        if isinstance(event, Improved): self.progress(event.point)
