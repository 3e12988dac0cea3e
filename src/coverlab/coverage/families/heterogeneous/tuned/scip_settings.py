"""SCIP's settings for the three kinds of search in `tuned`."""

from collections.abc import Callable
from typing import Any

from pyscipopt import SCIP_PARAMSETTING

Configure = Callable[[Any], None]


def quick(scip: Any) -> None:
    """The LP of a part is integral but for a few odd cycles, which zero-half cuts remove."""
    scip.setPresolve(SCIP_PARAMSETTING.OFF)
    scip.setSeparating(SCIP_PARAMSETTING.OFF)
    scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    scip.setParams(
        {
            "misc/usesymmetry": 0,
            "separating/zerohalf/freq": 10,
            "heuristics/farkasdiving/freq": 10,
            "heuristics/rens/freq": 0,
            "branching/pscost/priority": 100_000,
            "limits/nodes": 20,
        }
    )


def thorough(scip: Any) -> None:
    """What a quick search leaves open is the number of cameras in a crowd: a set multicover."""
    scip.setParam("misc/usesymmetry", 0)


def coupled(scip: Any) -> None:
    """The start is nearly optimal, so reduced costs fix most pans and restarts drop them."""
    scip.setPresolve(SCIP_PARAMSETTING.FAST)
    scip.setSeparating(SCIP_PARAMSETTING.OFF)
    scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    scip.setParams(
        {
            "misc/usesymmetry": 0,
            "nlp/disable": True,
            "presolving/maxrestarts": -1,
            "presolving/restartfac": 0.025,
            "constraints/nonlinear/sepafreq": 1,
            "separating/zerohalf/freq": 10,
            "separating/gomory/freq": 10,
            "separating/gomory/maxsepacutsroot": 50,
            "separating/maxstallroundsroot": 10,
            "heuristics/rens/freq": 0,
            "heuristics/rins/freq": 10,
        }
    )
