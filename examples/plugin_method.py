"""A method for the heterogeneous family: the best of many random placements."""

import numpy as np
from pydantic import Field

from coverlab import Method, Params, Sensor


class RestartParams(Params):
    tries: int = Field(20, ge=1, description="Random placements to try.")


def solve(instance, params, context):
    rng = np.random.default_rng(context.seed)
    for _ in range(params.tries):
        missing, sensors = instance.requirement.copy(), {}
        for pan in rng.permutation(len(instance.options)):
            context.check_time()
            site, sector = divmod(instance.options[pan], instance.sectors)
            seen = instance.sees[[pan]].indices
            if site not in sensors and missing[seen].any():
                sensors[site] = Sensor(site=site, sector=sector)
                missing[seen] = np.maximum(missing[seen] - 1, 0)
        context.found(missing @ missing + instance.penalty * len(sensors), list(sensors.values()))
    return context.outcome()


def unsuitable(problem):
    return None if problem.objective == "quadratic" else "it knows only the quadratic objective"


RESTARTS = Method(
    "restarts", "Random restarts.", solve, RestartParams, exact=False, unsuitable=unsuitable
)
METHODS = {"heterogeneous": [RESTARTS]}
