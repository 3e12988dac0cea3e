"""Covering a segment with discs of variable size, at a fixed plus a quadratic cost each."""

from coverlab.core.problem import Deferred, Method
from coverlab.coverage.families.line.params import LineParams, OaParams, SeparableOaParams
from coverlab.coverage.family import SensorProblem

_part = Deferred.within(__name__)


PROBLEM = SensorProblem(
    name="line",
    summary="Cover a segment with discs of variable size at the least cost.",
    params=LineParams,
    sense="min",
    build=_part("instance:build"),
    check=_part("instance:check"),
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
            "Lagrangian branch and bound, with dynamic programming for ties.",
            _part("tuned:solve"),
            uses_scip=False,
        ),
        Method(
            "compact",
            "The mixed-integer quadratic model, solved by SCIP.",
            _part("baselines.compact:solve_compact"),
        ),
        Method(
            "perspective",
            "The second-order cone model, solved by SCIP.",
            _part("baselines.compact:solve_perspective"),
        ),
        Method(
            "oa",
            "Outer approximation of the summed cost.",
            _part("published.outer:solve_oa"),
            OaParams,
        ),
        Method(
            "separable_oa",
            "Outer approximation of each sensor's cost.",
            _part("published.outer:solve_separable_oa"),
            SeparableOaParams,
        ),
        Method(
            "greedy",
            "Adds sensors in order of their lowest cost per unit of length.",
            _part("baselines.greedy:solve"),
            exact=False,
            uses_scip=False,
        ),
    ),
    small=(
        {"n_sites": 5, "costs": "low"},
        {"n_sites": 5, "costs": "high", "length": 1.5, "max_diameter": 0.45},
        {"n_sites": 4, "costs": "partition"},
    ),
    hard=({"n_sites": 1000, "costs": "partition", "length": 0.0005, "max_diameter": 0.00045},),
)
