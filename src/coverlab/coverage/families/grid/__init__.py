"""The cheapest mix of sensor types that gives every cell of a field its demand."""

from coverlab.core.problem import Deferred, Method
from coverlab.coverage.families.grid.params import BranchCutParams, GridParams
from coverlab.coverage.family import SensorProblem
from coverlab.coverage.tuned_params import SearchParams

_part = Deferred.within(__name__)
# Formulation 1 takes about 3 kB in SCIP for each of its variables.
_MAX_PAIRWISE_VARIABLES = 500_000


def _too_large_for_pairwise(params: GridParams) -> str | None:
    variables = _part("instance:count_cells")(params) ** 2 * len(params.sensor_types())
    if variables <= _MAX_PAIRWISE_VARIABLES:
        return None
    return f"it would need {variables:,} variables, one for each type and pair of cells"


PROBLEM = SensorProblem(
    name="grid",
    summary="The cheapest mix of sensor types that covers every cell of a field.",
    params=GridParams,
    sense="min",
    check=_part("instance:check"),
    build=_part("instance:build"),
    evaluate=_part("evaluate:evaluate"),
    plot=_part("plot:plot"),
    survey=_part("survey:survey"),
    model=_part("baselines.named:model"),
    tables=_part("written:tables"),
    placement=_part("brought:placement"),
    reading=_part("evaluate:reading"),
    methods=(
        Method(
            "tuned",
            "Local search, then an exact search chosen to suit the instance.",
            _part("tuned:solve"),
            SearchParams,
        ),
        Method(
            "compact",
            "The paper's Formulation 2, solved by SCIP.",
            _part("baselines.compact:solve"),
        ),
        Method(
            "highs",
            "The paper's Formulation 2, solved by HiGHS.",
            _part("baselines.compact:solve_highs"),
            uses_scip=False,
        ),
        Method(
            "pairwise",
            "The paper's Formulation 1, with a variable for each pair of cells, solved by SCIP.",
            _part("published.pairwise:solve"),
            unsuitable=_too_large_for_pairwise,
        ),
        Method(
            "branch_cut",
            "The published branch-and-cut with isomorphism pruning.",
            _part("published.branch_cut:solve"),
            BranchCutParams,
        ),
        Method(
            "pattern",
            "The published lattice heuristic.",
            _part("published.pattern:solve"),
            exact=False,
            uses_scip=False,
        ),
        Method(
            "greedy",
            "Repeatedly adds the sensor that gives the most coverage for its cost.",
            _part("baselines.greedy:solve"),
            exact=False,
            uses_scip=False,
        ),
    ),
    small=(
        {"size": 4, "types": "C"},
        {"width": 3, "height": 5, "types": "A", "demand": 1.5},
        {"size": 3, "types": [{"cost": 0.7, "range": 1.5}, {"cost": 1.9, "range": 3.2}]},
    ),
    hard=({"size": 14, "types": "B"},),
)
