"""The cheapest mix of sensor types that gives every cell of a field its demand."""

from coverlab.core.problem import Method
from coverlab.coverage.engine.params import SearchParams
from coverlab.coverage.families.grid.params import BranchCutParams, GridParams
from coverlab.coverage.family import Family

# Formulation 1 takes about 3 kB in SCIP for each of its variables.
_MAX_PAIRWISE_VARIABLES = 500_000

_family = Family(__name__)
_count_cells = _family.part("instance:count_cells")


def _too_large_for_pairwise(params: GridParams) -> str | None:
    variables = _count_cells(params) ** 2 * len(params.sensor_types())
    if variables <= _MAX_PAIRWISE_VARIABLES:
        return None
    return f"it would need {variables:,} variables, one for each type and pair of cells"


PROBLEM = _family.problem(
    summary="The cheapest mix of sensor types that covers every cell of a field.",
    params=GridParams,
    sense="min",
    methods=(
        _family.tuned(
            "Local search, then an exact search chosen to suit the instance.", params=SearchParams
        ),
        _family.compact("The paper's Formulation 2, solved by SCIP."),
        _family.highs("The paper's Formulation 2, solved by HiGHS."),
        Method(
            "pairwise",
            "The paper's Formulation 1, with a variable for each pair of cells, solved by SCIP.",
            _family.part("baselines:solve_pairwise"),
            unsuitable=_too_large_for_pairwise,
        ),
        Method(
            "branch_cut",
            "The published branch-and-cut with isomorphism pruning.",
            _family.part("published.branch_cut:solve"),
            BranchCutParams,
        ),
        Method(
            "pattern",
            "The published lattice heuristic.",
            _family.part("published.pattern:solve"),
            exact=False,
            uses_scip=False,
        ),
        _family.greedy("Repeatedly adds the sensor that gives the most coverage for its cost."),
    ),
    small=(
        {"size": 4, "types": "C"},
        {"width": 3, "height": 5, "types": "A", "demand": 1.5},
        {"size": 3, "types": [{"cost": 0.7, "range": 1.5}, {"cost": 1.9, "range": 3.2}]},
    ),
    hard=({"size": 14, "types": "B"},),
)
