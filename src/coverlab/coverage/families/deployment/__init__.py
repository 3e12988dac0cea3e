"""A planner's question: costs, sensor types, installed sensors and obstacles together."""

from coverlab.core.problem import Deferred, Method
from coverlab.coverage.families.deployment.params import DeploymentParams, assumed
from coverlab.coverage.family import SensorProblem
from coverlab.coverage.tuned_params import TunedParams

_part = Deferred.within(__name__)

PROBLEM = SensorProblem(
    name="deployment",
    summary="Placement with prices, sensor types, installed sensors and obstacles. Includes "
    "weighted set covering.",
    params=DeploymentParams,
    sense=lambda params: "min" if params.objective == "cheapest" else "max",
    check=_part("build:check"),
    build=_part("build:build"),
    evaluate=_part("evaluate:evaluate"),
    plot=_part("plot:plot"),
    survey=_part("survey:survey"),
    model=_part("baselines.named:model"),
    tables=_part("written:tables"),
    placement=_part("brought:placement"),
    assumed=assumed,
    reading=_part("evaluate:reading"),
    methods=(
        Method("tuned", "coverlab's own covering search.", _part("tuned:solve"), TunedParams),
        Method("compact", "The textbook model, solved by SCIP.", _part("baselines.compact:solve")),
        Method(
            "highs",
            "The textbook model, solved by HiGHS.",
            _part("baselines.compact:solve_highs"),
            uses_scip=False,
        ),
        Method(
            "greedy",
            "Repeatedly adds the sensor that covers the most weight for its price.",
            _part("baselines.greedy:solve"),
            exact=False,
            uses_scip=False,
        ),
    ),
    small=(
        {"n_sites": 25, "n_targets": 30, "coverage_share": 0.9},
        {"n_sites": 15, "n_targets": 40, "n_obstacles": 4, "objective": "most", "budget": 11},
    ),
    hard=(
        {
            "n_sites": 300,
            "n_targets": 1500,
            "types": [{"cost": 3, "range": 0.1}, {"cost": 2, "range": 0.2, "field_of_view": 60}],
            "objective": "most",
            "budget": 100,
        },
    ),
)
