# FORWARD
# ruff: noqa
# fmt: off
from typing import Any
from coverlab.api.run import run
from coverlab.runner.driver.driver import Summary
from coverlab.runner.driver.driver import _list_runs
from coverlab.runner.driver.driver import register
def begin(plan: Any, address: None, workers: None, emit: Any) -> Any:
    return register(plan, emit)
