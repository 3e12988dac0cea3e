"""Directional sensors that may miss: minimise the expected weight of targets missed."""

from coverlab.core.problem import Method
from coverlab.coverage.engine.params import TunedParams
from coverlab.coverage.families.angular.params import AngularParams, RltParams, assumed
from coverlab.coverage.family import Family

_family = Family(__name__)


def _not_linear(params: AngularParams) -> str | None:
    return None if params.certain else "the model is linear only when sure_range equals max_range"


PROBLEM = _family.problem(
    summary="Directional sensors that may miss a target. Includes maximal covering (one sector, "
    "no misses).",
    params=AngularParams,
    sense="min",
    assumed=assumed,
    methods=(
        _family.tuned(
            "coverlab's own covering search, with lazy cuts when sensors may miss.",
            params=TunedParams,
        ),
        _family.compact("The nonlinear model, solved by SCIP."),
        _family.highs(
            "The compact model, solved by HiGHS. Only for sensors that never miss.",
            unsuitable=_not_linear,
        ),
        Method(
            "rlt",
            "The published method, which adds tangent cuts in rounds.",
            _family.part("published:solve"),
            RltParams,
        ),
        _family.greedy("Repeatedly adds the most useful sensor."),
    ),
    small=(
        {"n_sites": 12, "n_targets": 25, "budget": 4, "per_site": 2, "decay": 3},
        {"n_sites": 15, "n_targets": 30, "sectors": 1, "sure_range": 0.25, "max_range": 0.25},
    ),
    hard=(
        {"n_sites": 400, "n_targets": 1500, "budget": 40, "sure_range": 0.25, "max_range": 0.25},
    ),
)
