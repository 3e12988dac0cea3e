"""The published models with names. The squares stand in the objective, where they are convex."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from coverlab.core.context import Placement, Sensor
from coverlab.coverage.families.heterogeneous.baselines.compact import linear_part, switched_targets
from coverlab.coverage.families.heterogeneous.instance import Instance
from coverlab.mip import NamedModel, Program, Rows
from coverlab.mip.named import numbered
from coverlab.mip.program import Values

_LEGEND = (
    "place_s<site>_k<sector>: this camera is on, and faces this sector.",
    "views_t<target>: how many cameras see this target, up to its requirement.",
)
_BALANCED = (
    "full_t<target>: the target has all the views that it requires.",
    "mean_r<requirement>: the mean views of the targets with this requirement.",
)


def model(instance: Instance) -> NamedModel:
    base = _without_squares(instance)
    if instance.objective == "linear":
        return base
    program, required = base.program, instance.requirement
    views = len(instance.options) + np.arange(len(required))
    weights = required if instance.objective == "prioritized" else np.ones(len(required))
    diagonal = np.zeros(len(program.cost))
    diagonal[views] = weights
    program.cost[views] = -2.0 * weights * required
    program.offset = float((weights * required**2).sum())
    squared = replace(base, squares=sparse.diags_array(diagonal))
    return _with_variances(instance, squared) if instance.objective == "balanced" else squared


def _without_squares(instance: Instance) -> NamedModel:
    sites, sectors = np.divmod(instance.options, instance.sectors)
    targets, switched = range(len(instance.targets)), switched_targets(instance)

    def placement(values: Values) -> Placement:
        chosen = np.flatnonzero(values[: len(sites)])
        return [Sensor(int(sites[pan]), sector=int(sectors[pan])) for pan in chosen]

    return NamedModel(
        linear_part(instance, instance.penalty),
        [
            *numbered("place_s{}_k{}", sites, sectors),
            *numbered("views_t{}", targets),
            *numbered("full_t{}", switched),
        ],
        [
            *numbered("cover_t{}", targets),
            *numbered("room_s{}", np.unique(sites)),
            *numbered("surplus_t{}", switched),
            *numbered("fill_t{}", switched),
        ],
        placement,
        legend=_LEGEND,
    )


def _with_variances(instance: Instance, base: NamedModel) -> NamedModel:
    """Adds each group's mean μ, and Σ (ψ − μ)² / m."""
    required, group, size = np.unique(instance.requirement, return_inverse=True, return_counts=True)
    old, targets = base.program, np.arange(len(group))
    width = len(old.cost) + len(size)
    views, means = (
        sparse.csr_array((np.ones(len(group)), (targets, columns)), (len(group), width))
        for columns in (len(instance.options) + targets, len(old.cost) + group)
    )
    apart, members = views - means, sparse.csr_array((np.ones(len(group)), (group, targets)))
    squares = sparse.block_diag([base.squares, sparse.csr_array((len(size), len(size)))])
    program = Program(
        "min",
        np.append(old.cost, np.zeros(len(size))),
        [*old.rows, Rows(members @ apart, 0, 0)],
        upper=np.append(old.upper, required),
        integer=np.arange(width) < len(old.cost),
        offset=old.offset,
    )
    return NamedModel(
        program,
        [*base.variables, *numbered("mean_r{}", required)],
        [*base.rows, *numbered("sum_views_r{}", required)],
        base.placement,
        squares + apart.T @ sparse.diags_array(1 / size[group]) @ apart,
        legend=[*_LEGEND, *_BALANCED],
    )
