"""`pairwise`: Formulation 1 of Kim and Park, with a binary zᵢⱼ for "option j covers cell i".

    minimise Σ cⱼxⱼ   subject to   dᵢⱼzᵢⱼ ≤ rⱼxⱼ,   xⱼ − zᵢⱼ ≤ dᵢⱼ / rⱼ,   Σⱼ δᵢⱼzᵢⱼ ≥ αᵢ,

and at most one sensor on each site. On an option's own cell z is x. The paper rounds the
distances d in this model; here they are exact, so that both formulations have one optimum.
"""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from coverlab.core.context import Context, Outcome
from coverlab.core.problem import Params
from coverlab.coverage.families.grid.baselines import compact
from coverlab.coverage.families.grid.coverage import Coverage, grid_method
from coverlab.mip import Program, Rows
from coverlab.mip.model import solve_with_scip


@grid_method
def solve(coverage: Coverage, params: Params, context: Context) -> Outcome:
    return compact.run(solve_with_scip, formulate(coverage), coverage, context)


def formulate(coverage: Coverage) -> Program:
    xy = coverage.instance.cells.coordinates
    options = len(coverage.cost)
    distances = cdist(xy, xy[coverage.site])
    cell, option = np.nonzero(np.arange(len(xy))[:, None] != coverage.site)
    unit = coverage.instance.spacing()  # a solver's tolerances are absolute
    distance = distances[cell, option] / unit
    reach = coverage.instance.ranges[coverage.type[option]] / unit
    pairs = np.arange(len(cell))
    columns = options + len(pairs)

    identity = sparse.eye_array(columns, format="csr")
    x, z = identity[option], identity[options + pairs]
    # Past a thousand times the distance, the range only loosens the row within the tolerance.
    big = np.minimum(reach, 1000 * distance)
    only_in_range = Rows(sparse.diags_array(distance) @ z - sparse.diags_array(big) @ x, upper=0)
    always_in_range = Rows(x - z, upper=distance / reach)

    variable = np.tile(np.arange(options), (len(xy), 1))
    variable[cell, option] = options + pairs
    given = coverage.ratios.tocoo()
    ratios = sparse.csr_array(
        (given.data, (given.row, variable[given.row, given.col])), shape=(len(xy), columns)
    )
    cost = np.append(coverage.cost * compact.cost_scale(coverage).factor, np.zeros(len(pairs)))
    demands = compact.demand_rows(coverage, ratios)
    return Program(
        "min", cost, [only_in_range, always_in_range, demands, compact.one_per_site(coverage)]
    )
