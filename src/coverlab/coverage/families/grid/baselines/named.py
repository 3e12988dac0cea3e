"""The model of `compact` with names, and with the costs in their own unit."""

import numpy as np

from coverlab.core.context import Context, Placement, Sensor
from coverlab.coverage.families.grid.baselines.compact import demand_rows, one_per_site
from coverlab.coverage.families.grid.coverage import find_coverage
from coverlab.coverage.families.grid.instance import Instance
from coverlab.mip import NamedModel, Program
from coverlab.mip.named import numbered
from coverlab.mip.program import Values

_LEGEND = (
    "place_s<cell>_k<type>: this cell has a sensor of this type.",
    "cover_t<cell>: the cell gets its demand. A demand below 1 is scaled up to 1.",
)


def model(instance: Instance) -> NamedModel:
    coverage = find_coverage(instance, Context())
    rows = [demand_rows(coverage, coverage.ratios)]
    crowded = np.flatnonzero(np.bincount(coverage.site) > 1)
    if len(crowded):
        rows.append(one_per_site(coverage))

    def placement(values: Values) -> Placement:
        sites, kinds = coverage.site[values > 0].tolist(), coverage.type[values > 0].tolist()
        return [Sensor(site, type=kind) for site, kind in zip(sites, kinds, strict=True)]

    return NamedModel(
        Program("min", coverage.cost, rows),
        numbered("place_s{}_k{}", coverage.site, coverage.type),
        [*numbered("cover_t{}", np.flatnonzero(instance.demand)), *numbered("room_s{}", crowded)],
        placement,
        legend=_LEGEND,
    )
