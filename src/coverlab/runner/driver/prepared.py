# FORWARD: tests call `tests.runner.driver.sweeps.planned` instead
from typing import Any

from coverlab.runner.config.request import read_request
from coverlab.runner.driver.plan import SweepOptions, SweepPlan, plan_sweep


def prepare(arguments: Any, path: Any, name: Any, rerun: Any) -> SweepPlan:
    return plan_sweep(read_request(arguments), SweepOptions(path, name, rerun=rerun))
