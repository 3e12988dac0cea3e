"""Directional sensors that may miss: minimise the expected weight of targets missed."""

from coverlab.core.problem import Deferred, Method
from coverlab.coverage.families.angular.params import AngularParams, RltParams, assumed
from coverlab.coverage.family import SensorProblem
from coverlab.coverage.tuned_params import TunedParams

_part = Deferred.within(__name__)


def _not_linear(params: AngularParams) -> str | None:
    return None if params.certain else "the model is linear only when sure_range equals max_range"


PROBLEM = SensorProblem(
    name="angular",
    summary="Directional sensors that may miss a target. Includes maximal covering (one sector, "
    "no misses).",
    params=AngularParams,
    sense="min",
    check=_part("instance:check"),
    build=_part("instance:build"),
    evaluate=_part("evaluate:evaluate"),
    plot=_part("plot:plot"),
    survey=_part("survey:survey"),
    model=_part("baselines.named:model"),
    tables=_part("written:tables"),
    placement=_part("brought:placement"),
    assumed=assumed,
    reading=_part("evaluate:reading"),
    methods=(
        Method(
            "tuned",
            "coverlab's own covering search, with lazy cuts when sensors may miss.",
            _part("tuned:solve"),
            TunedParams,
        ),
        Method("compact", "The nonlinear model, solved by SCIP.", _part("baselines.compact:solve")),
        Method(
            "highs",
            "The compact model, solved by HiGHS. Only for sensors that never miss.",
            _part("baselines.compact:solve_highs"),
            unsuitable=_not_linear,
            uses_scip=False,
        ),
        Method(
            "rlt",
            "The published method, which adds tangent cuts in rounds.",
            _part("published:solve"),
            RltParams,
        ),
        Method(
            "greedy",
            "Repeatedly adds the most useful sensor.",
            _part("baselines.greedy:solve"),
            exact=False,
            uses_scip=False,
        ),
    ),
    small=(
        {"n_sites": 12, "n_targets": 25, "budget": 4, "per_site": 2, "decay": 3},
        {"n_sites": 15, "n_targets": 30, "sectors": 1, "sure_range": 0.25, "max_range": 0.25},
    ),
    hard=(
        {"n_sites": 400, "n_targets": 1500, "budget": 40, "sure_range": 0.25, "max_range": 0.25},
    ),
)
