# FORWARD: tests call `tuning_plan.plan_tuning` instead
from typing import Any

from coverlab.runner.driver import tuning_plan
from coverlab.runner.driver.plan import SweepOptions


def plan_tuning(request: Any, store: Any, **options: Any) -> tuning_plan.TuningPlan:
    own = {key: options.pop(key) for key in ("trials", "time", "metric", "held_out", "out")}
    sweep = SweepOptions(store, **options)
    return tuning_plan.plan_tuning(request, sweep, tuning_plan.SearchOptions(**own))
