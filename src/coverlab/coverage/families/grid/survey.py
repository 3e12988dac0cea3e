"""What each cell receives, and from which sensors."""

import numpy as np
from scipy.spatial import KDTree

from coverlab.core.context import Placement
from coverlab.coverage.families.grid.evaluate import in_range, least_accepted, received_by_cells
from coverlab.coverage.families.grid.instance import Instance
from coverlab.coverage.geometry.outlines import outline
from coverlab.coverage.survey import Survey


def survey(instance: Instance, placement: Placement) -> Survey:
    cells, xy = instance.cells, instance.cells.coordinates
    received = received_by_cells(instance, placement)
    sites = np.array([sensor.site for sensor in cells.decisions(placement)], np.intp)
    types = np.array([sensor.type for sensor in placement], np.intp)
    reach, longest = instance.ranges[types], instance.ranges.max()

    near = KDTree(xy[sites]).sparse_distance_matrix(
        KDTree(xy), reach.max(initial=0), output_type="ndarray"
    )
    near = near[in_range(near["v"], reach[near["i"]], instance.blur[sites[near["i"]]])]
    reached, allowed = np.zeros(len(xy), bool), np.flatnonzero(instance.allowed)
    if len(allowed):
        distance, nearest = KDTree(xy[allowed]).query(xy)
        reached = in_range(distance, longest, instance.blur[allowed[nearest]])
    return Survey(
        cells,
        cells,
        (near["i"], near["j"], near["v"]),
        covered=received >= least_accepted(instance),
        out_of_reach=~reached,
        columns={"demand": instance.demand, "coverage": received},
        view=lambda sensor: [outline(xy[sites[sensor]], reach[sensor])],
        kinds=[f"type {kind}, range {instance.ranges[kind]:g}" for kind in types],
    )
