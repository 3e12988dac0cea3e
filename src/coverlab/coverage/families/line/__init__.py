"""Covering a segment with discs of variable size, at a fixed plus a quadratic cost each."""

from coverlab.core.problem import Method
from coverlab.coverage.families.line.params import LineParams, OaParams, SeparableOaParams
from coverlab.coverage.family import Family

_family = Family(__name__)

PROBLEM = _family.problem(
    summary="Cover a segment with discs of variable size at the least cost.",
    params=LineParams,
    sense="min",
    methods=(
        _family.tuned(
            "Lagrangian branch and bound, with dynamic programming for ties.", uses_scip=False
        ),
        _family.compact("The mixed-integer quadratic model, solved by SCIP."),
        Method(
            "perspective",
            "The second-order cone model, solved by SCIP.",
            _family.part("baselines:solve_perspective"),
        ),
        Method(
            "oa",
            "Outer approximation of the summed cost.",
            _family.part("published:solve_oa"),
            OaParams,
        ),
        Method(
            "separable_oa",
            "Outer approximation of each sensor's cost.",
            _family.part("published:solve_separable_oa"),
            SeparableOaParams,
        ),
        _family.greedy("Adds sensors in order of their lowest cost per unit of length."),
    ),
    small=(
        {"n_sites": 5, "costs": "low"},
        {"n_sites": 5, "costs": "high", "length": 1.5, "max_diameter": 0.45},
        {"n_sites": 4, "costs": "partition"},
    ),
    hard=({"n_sites": 1000, "costs": "partition", "length": 0.0005, "max_diameter": 0.00045},),
)
