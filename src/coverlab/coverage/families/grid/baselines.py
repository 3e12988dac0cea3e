"""The two models of Kim and Park, handed to a solver at its defaults.

Formulation 2, for `compact`, `highs` and `export`, has a binary x for each option:

    minimise Σ cⱼxⱼ   subject to   Σⱼ δᵢⱼxⱼ ≥ αᵢ for each cell i,   at most one xⱼ on each site,

with δ = max(0, 1 − distance / range). Formulation 1, for `pairwise`, also has a binary zᵢⱼ for
"option j covers cell i", and meets the demands by

    dᵢⱼzᵢⱼ ≤ rⱼxⱼ,   xⱼ − zᵢⱼ ≤ dᵢⱼ / rⱼ,   Σⱼ δᵢⱼzᵢⱼ ≥ αᵢ.

On an option's own cell z is x. The paper rounds the distances d in this model; here they are exact,
so that both formulations have one optimum.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.distance import cdist

from coverlab.core.context import Context, Outcome
from coverlab.core.placement import Placement, Sensor
from coverlab.core.problem import Params
from coverlab.coverage.families.grid.coverage import Coverage, Floats, find_coverage, grid_method
from coverlab.coverage.families.grid.instance import Instance
from coverlab.mip import NamedModel, Program, Rows
from coverlab.mip.highs import solve_with_highs
from coverlab.mip.program import Solver, numbered
from coverlab.mip.scale import CostScale
from coverlab.mip.scip import solve_with_scip

_LEGEND = (
    "place_s<cell>_k<type>: this cell has a sensor of this type.",
    "cover_t<cell>: the cell gets its demand. A demand below 1 is scaled up to 1.",
)


@grid_method
def solve_compact(coverage: Coverage, params: Params, context: Context) -> Outcome:
    return solve_program(solve_with_scip, compact_program(coverage), coverage, context)


@grid_method
def solve_highs(coverage: Coverage, params: Params, context: Context) -> Outcome:
    return solve_program(solve_with_highs, compact_program(coverage), coverage, context)


@grid_method
def solve_pairwise(coverage: Coverage, params: Params, context: Context) -> Outcome:
    return solve_program(solve_with_scip, pairwise_program(coverage), coverage, context)


def compact_program(coverage: Coverage) -> Program:
    rows = [_demand_rows(coverage, coverage.ratios), _one_per_site(coverage)]
    return Program("min", coverage.cost * _cost_scale(coverage).factor, rows)


def pairwise_program(coverage: Coverage) -> Program:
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
    cost = np.append(coverage.cost * _cost_scale(coverage).factor, np.zeros(len(pairs)))
    demands = _demand_rows(coverage, ratios)
    return Program("min", cost, [only_in_range, always_in_range, demands, _one_per_site(coverage)])


def _demand_rows(coverage: Coverage, ratios: sparse.sparray) -> Rows:
    """Demands below 1 are scaled up to 1, since a solver's tolerance is absolute down there."""
    demand = coverage.instance.demand
    cells = np.flatnonzero(demand)
    scale = 1 / np.minimum(demand[cells], 1)
    return Rows(sparse.diags_array(scale) @ ratios.tocsr()[cells], lower=demand[cells] * scale)


def _one_per_site(coverage: Coverage) -> Rows:
    options = np.arange(len(coverage.site))
    matrix = sparse.csr_array((np.ones(len(options)), (coverage.site, options)))
    return Rows(matrix[np.flatnonzero(np.diff(matrix.indptr) > 1)], upper=1)


def _cost_scale(coverage: Coverage) -> CostScale:
    step = coverage.step or coverage.instance.resolution.step
    tolerance = step / 4 or coverage.instance.tolerance(0.0)
    return CostScale.of(float(coverage.cost.max()), tolerance)


def solve_program(
    solver: Solver, program: Program, coverage: Coverage, context: Context
) -> Outcome:
    """Solves a program whose first variables are the options.

    Within its tolerance a solver may accept a placement that falls just short. Such a placement
    is not reported, and if the solver ends on one, it starts again with all of them ruled out.
    """
    refusals: list[Rows] = []
    scale = _cost_scale(coverage)

    def report(values: Floats) -> None:
        chosen = values[: len(coverage.cost)] > 0.5
        if rows := _rows_against(coverage, chosen):
            refusals.append(rows)
        else:
            coverage.report(context, np.flatnonzero(chosen))

    def prove(bound: float) -> None:
        coverage.prove(context, scale.bound(bound))

    while True:
        result = solver(context, program, report, prove)
        if result.stop == "infeasible":
            raise RuntimeError(
                "The solver found no placement, although sensors with the longest range would "
                "cover the field."
            )
        if result.stop != "finished" or not refusals or coverage.closed(context):
            return context.outcome(result.stop)
        program.rows.extend(refusals)
        refusals.clear()


def _rows_against(coverage: Coverage, chosen: NDArray[np.bool_]) -> Rows | None:
    """Each cell that the chosen options leave short needs one of its other options."""
    short = np.flatnonzero(coverage.ratios[:, chosen].sum(axis=1) < coverage.need)
    if not len(short):
        return None
    return Rows(coverage.ratios[short].multiply(~chosen) > 0, lower=1)


def named_model(instance: Instance) -> NamedModel:
    """Formulation 2, with the costs in their own unit."""
    coverage = find_coverage(instance, Context())
    rows = [_demand_rows(coverage, coverage.ratios)]
    crowded = np.flatnonzero(np.bincount(coverage.site) > 1)
    if len(crowded):
        rows.append(_one_per_site(coverage))

    def placement(values: Floats) -> Placement:
        sites, kinds = coverage.site[values > 0].tolist(), coverage.type[values > 0].tolist()
        return [Sensor(site, type=kind) for site, kind in zip(sites, kinds, strict=True)]

    return NamedModel(
        Program("min", coverage.cost, rows),
        numbered("place_s{}_k{}", coverage.site, coverage.type),
        [*numbered("cover_t{}", np.flatnonzero(instance.demand)), *numbered("room_s{}", crowded)],
        placement,
        legend=_LEGEND,
    )
