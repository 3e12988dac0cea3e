"""The plug-ins that shape the tree: branching rule, node order and isomorphism pruning."""

from typing import Any

from pyscipopt import SCIP_PRESOLTIMING, SCIP_PROPTIMING, SCIP_RESULT, Branchrule, Nodesel, Prop

from coverlab.coverage.families.grid.coverage import Indices

_FIRST = 10_000_000  # above the priorities of SCIP's own plug-ins


def option_of(variable: Any) -> int:
    """`Mip` names variable j "xj", and SCIP keeps that ending."""
    return int(variable.name.rpartition("x")[2])


class MostFractional(Branchrule):
    """Branches on the value nearest to one half, and among equals on the dearer sensor."""

    def include(self, scip: Any) -> None:
        scip.includeBranchrule(self, "most_fractional", self.__doc__, _FIRST, -1, 1.0)

    def branchexeclp(self, allow_constraints: bool) -> dict[str, Any]:
        variables, values, *_ = self.model.getLPBranchCands()
        variable, _ = min(
            zip(variables, values, strict=True),
            key=lambda pair: (round(abs(pair[1] - 0.5), 9), -pair[0].getObj()),
        )
        self.model.branchVar(variable)
        return {"result": SCIP_RESULT.BRANCHED}

    def branchexecps(self, allow_constraints: bool) -> dict[str, Any]:
        return {"result": SCIP_RESULT.DIDNOTRUN}


class DepthFirst(Nodesel):
    """Takes the deepest open node, and of two siblings the one that places the sensor."""

    def include(self, scip: Any) -> None:
        scip.includeNodesel(self, "depth_first", self.__doc__, _FIRST, _FIRST)

    def nodeselect(self) -> dict[str, Any]:
        return {"selnode": self.model.getBestNode()}

    def nodecomp(self, first: Any, second: Any) -> int:
        # SCIP numbers the upward child after the downward one.
        return second.getDepth() - first.getDepth() or second.getNumber() - first.getNumber()


class IsomorphismPruning(Prop):
    """Cuts off a node that is a rotation or reflection of an earlier node, or of a part of one.

    Wherever the path to a node left an option out, an earlier node placed it, on top of the
    sensors placed until then. If the node holds an image of all those, it has nothing new. So of
    each class of placements the first in the tree survives.
    """

    def __init__(self, images: Indices) -> None:
        self.pruned = 0
        self._images: list[list[int]] = images[1:].tolist()

    def include(self, scip: Any) -> None:
        scip.includeProp(
            self,
            "isomorphism",
            "prunes mirror images",
            presolpriority=0,
            presolmaxrounds=0,
            proptiming=SCIP_PROPTIMING.BEFORELP,
            presoltiming=SCIP_PRESOLTIMING.FAST,
            priority=_FIRST,
            freq=1,
            delay=False,
        )

    def propexec(self, timing: int) -> dict[str, Any]:
        node = self.model.getCurrentNode()
        if not self._images or node is None or self.model.inProbing():
            return {"result": SCIP_RESULT.DIDNOTRUN}
        if not self.seen_before(_branchings(node)):
            return {"result": SCIP_RESULT.DIDNOTFIND}
        self.pruned += 1
        return {"result": SCIP_RESULT.CUTOFF}

    def seen_before(self, branchings: list[tuple[int, bool]]) -> bool:
        """`branchings` lists, from the root down, each option and whether it was placed."""
        sensors = {option for option, placed in branchings if placed}
        for image in self._images:
            for option, placed in branchings:
                if (image[option] in sensors) != placed:
                    if not placed:
                        return True
                    break
        return False


def _branchings(node: Any) -> list[tuple[int, bool]]:
    path = []
    while node.getDepth():
        (variable,), (bound,), _ = node.getParentBranchings()
        path.append((option_of(variable), bound > 0.5))
        node = node.getParent()
    return path[::-1]
