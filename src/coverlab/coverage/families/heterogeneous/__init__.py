"""Pan cameras, and targets that each need their own number of them.

Zishan, Karim, Shubha and Rahman, "Maximizing heterogeneous coverage in over and under provisioned
visual sensor networks".
"""

from coverlab.core.problem import Method
from coverlab.coverage.families.heterogeneous.params import (
    HeterogeneousParams,
    RazaliParams,
    assumed,
)
from coverlab.coverage.family import Family

_OBJECTIVES = ("linear", "quadratic", "prioritized", "balanced")

_family = Family(__name__)


def _not_linear(params: HeterogeneousParams) -> str | None:
    return None if params.objective == "linear" else "HiGHS supports only problem.objective=linear"


PROBLEM = _family.problem(
    summary="Cameras that pan, and targets that each need a given number of cameras.",
    params=HeterogeneousParams,
    sense=lambda params: "max" if params.objective == "linear" else "min",
    assumed=assumed,
    methods=(
        _family.tuned(
            "Removes dominated camera directions, then solves a linear model of each independent "
            "part."
        ),
        _family.compact("The published integer linear or quadratic model, solved by SCIP."),
        _family.highs(
            "The published integer linear model, solved by HiGHS.", unsuitable=_not_linear
        ),
        _family.greedy(
            "The paper's greedy algorithm (SOGA), with the benefit function of the chosen "
            "objective."
        ),
        Method(
            "razali",
            "A reconstruction of the greedy method of Razali et al., which aims at a coverage "
            "quality for each target.",
            _family.part("published:solve"),
            RazaliParams,
            exact=False,
            uses_scip=False,
        ),
    ),
    small=(
        *({"objective": name, "n_sites": 12, "n_targets": 15, "area": 60} for name in _OBJECTIVES),
        {"objective": "balanced", "n_sites": 10, "n_targets": 5, "area": 40, "layout": "zipf"},
        {"objective": "linear", "n_sites": 8, "area": 60, "sectors": 1, "requirement": 2},
    ),
    hard=(
        {"objective": "linear", "n_sites": 600, "n_targets": 600, "area": 120},
        {"objective": "quadratic", "n_sites": 600, "n_targets": 1500, "area": 120},
    ),
)
