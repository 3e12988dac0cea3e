"""A planner's question: costs, sensor types, installed sensors and obstacles together."""

from coverlab.coverage.engine.params import TunedParams
from coverlab.coverage.families.deployment.params import DeploymentParams, assumed
from coverlab.coverage.family import Family

_family = Family(__name__)

PROBLEM = _family.problem(
    summary="Placement with prices, sensor types, installed sensors and obstacles. Includes "
    "weighted set covering.",
    params=DeploymentParams,
    sense=lambda params: "min" if params.objective == "cheapest" else "max",
    check=_family.part("build:check"),
    build=_family.part("build:build"),
    assumed=assumed,
    methods=(
        _family.tuned("coverlab's own covering search.", params=TunedParams),
        _family.compact("The textbook model, solved by SCIP."),
        _family.highs("The textbook model, solved by HiGHS."),
        _family.greedy("Repeatedly adds the sensor that covers the most weight for its price."),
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
