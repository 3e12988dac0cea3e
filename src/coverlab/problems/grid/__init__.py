"""The cheapest mix of sensor types that gives every cell of a field its demand."""

from coverlab.problems.base import Deferred, Method, Problem
from coverlab.problems.grid.params import BranchCutParams, GridParams, too_large_for_pairwise

_part = Deferred.within(__name__)


PROBLEM = Problem(
    name="grid",
    summary="The cheapest mix of sensor types that covers every cell of a field.",
    params=GridParams,
    sense="min",
    check=_part("instance:check"),
    build=_part("instance:build"),
    evaluate=_part("evaluate:evaluate"),
    plot=_part("plot:plot"),
    methods=(
        Method("tuned", "Local search, then the exact search that suits.", _part("tuned:solve")),
        Method("compact", "Formulation 2, handed to SCIP.", _part("compact:solve")),
        Method(
            "highs",
            "Formulation 2, handed to HiGHS.",
            _part("compact:solve_highs"),
            uses_scip=False,
        ),
        Method(
            "pairwise",
            "Formulation 1, with a variable for each pair of cells, handed to SCIP.",
            _part("pairwise:solve"),
            unsuitable=too_large_for_pairwise,
        ),
        Method(
            "branch_cut",
            "The published branch-and-cut with isomorphism pruning.",
            _part("branch_cut:solve"),
            BranchCutParams,
        ),
        Method(
            "pattern",
            "The published lattice heuristic.",
            _part("pattern:solve"),
            exact=False,
            uses_scip=False,
        ),
        Method(
            "greedy",
            "Adds the most coverage for the cost each time.",
            _part("greedy:solve"),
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
