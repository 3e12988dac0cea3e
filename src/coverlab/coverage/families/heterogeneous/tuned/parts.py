"""Splits the free pans into parts that can be solved one by one."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from coverlab.coverage.families.heterogeneous.instance import Instance, Integers
from coverlab.coverage.families.heterogeneous.tuned.dominance import Kernel

# Starting SCIP and reporting a placement take time, so small components make one part.
SMALLEST_PART, MOST_PARTS = 400, 32


def split(instance: Instance, kernel: Kernel) -> list[Integers]:
    """The free pans, as positions in `kernel.free`, in parts, the smallest first.

    No two parts share a camera or a target that still needs one.
    """
    if not len(kernel.free):
        return []
    entries = instance.sees[kernel.free].tocoo()
    unmet = (kernel.seen < instance.requirement)[entries.col]
    camera, cameras = instance.camera[kernel.free], len(instance.sites)
    ends = (camera[entries.row[unmet]], cameras + entries.col[unmet])
    nodes = cameras + len(instance.targets)
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(nodes, nodes))
    component = connected_components(graph, directed=False)[1][camera]

    size = np.bincount(component)[component]
    order = np.lexsort((component, size))
    enough = max(SMALLEST_PART, len(order) // MOST_PARTS)
    cuts = [0]
    for start in (np.flatnonzero(np.diff(component[order])) + 1).tolist():
        if start - cuts[-1] >= enough or size[order[start]] >= enough:
            cuts.append(start)
    return np.split(order, cuts[1:])
