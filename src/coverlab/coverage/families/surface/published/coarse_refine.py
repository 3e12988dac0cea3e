"""The compact model on few sites and targets, then local improvement on all targets.

The sensors leave the candidate sites, so the result may beat their optimum and has no bound.
"""

import contextlib
import math
from dataclasses import replace

import numpy as np

from coverlab.core.context import Context, Outcome, OutOfTime, Stopped
from coverlab.coverage.families.surface.baselines import compact
from coverlab.coverage.families.surface.baselines.no_answer import share_not_reached
from coverlab.coverage.families.surface.instance import Instance
from coverlab.coverage.families.surface.params import CoarseRefineParams
from coverlab.coverage.families.surface.published.refinement import Refinement
from coverlab.coverage.geometry.sampling import Indices, spread_out
from coverlab.inputs.maps.points import Points

_HALVINGS = 6
_MOST_ROUNDS = 20


def solve(instance: Instance, params: CoarseRefineParams, context: Context) -> Outcome:
    sites = spread_out(instance.layout.sites.in_space(), max(params.coarse_sites, instance.budget))
    # Half the time at most, so that some is left to refine.
    coarse = Context(
        context.sense,
        context.time_left() / 2,
        context.memory_limit,
        seed=context.seed,
        solver_params={"limits/totalnodes": params.coarse_nodes, **context.solver_params},
    )
    with contextlib.suppress(OutOfTime, Stopped):
        compact.solve_model(_coarsened(instance, sites, params.coarse_targets), coarse)
    cut_short = coarse.time_left() == 0
    context.count(nodes=coarse.nodes or 0, cuts=coarse.cuts or 0)
    chosen = [int(sites[sensor.site or 0]) for sensor in coarse.placement or ()]
    refinement = Refinement(instance, _filled(instance, chosen), context)
    if context.objective is not None:
        context.metrics["coarse_objective"] = context.objective
    _refine(instance, refinement, params, context)
    if context.placement is None:
        return share_not_reached(instance, refinement.merit[0])
    return context.outcome("time_limit" if cut_short else "finished")


def _coarsened(instance: Instance, sites: Indices, n_targets: int) -> Instance:
    """The given sites, and evenly many of the reachable targets."""
    layout, reachable = instance.layout, np.flatnonzero(instance.reachable)
    count = min(n_targets, len(reachable))
    targets = reachable[np.arange(count) * len(reachable) // count]
    geographic, earth = layout.sites.geographic, layout.sites.earth
    coarse = replace(
        layout,
        sites=Points(layout.sites.coordinates[sites], geographic, earth=earth),
        targets=Points(layout.targets.coordinates[targets], geographic, earth=earth),
        normals=None if layout.normals is None else layout.normals[targets],
    )
    required = math.ceil(instance.required * count / len(reachable))
    return replace(
        instance, layout=coarse, visible=instance.visible[np.ix_(sites, targets)], required=required
    )


def _filled(instance: Instance, sites: list[int]) -> list[int]:
    """Spends the budget that the coarse model left on the sites that see most of the rest."""
    sites, visible = list(sites), instance.visible
    unseen = ~visible[sites].any(axis=0)
    gains = np.count_nonzero(visible & unseen, axis=1)
    while len(sites) < min(instance.budget, len(visible)):
        gains[sites] = -1
        sites.append(int(gains.argmax()))
        gains -= np.count_nonzero(visible[:, unseen & visible[sites[-1]]], axis=1)
        unseen &= ~visible[sites[-1]]
    return sites


def _refine(
    instance: Instance, refinement: Refinement, params: CoarseRefineParams, context: Context
) -> None:
    """Repeats both improvements until they gain nothing, then halves the step."""
    layout, scene = instance.layout, instance.layout.scene
    length, width = (scene.high - scene.low)[scene.level_axes]
    spacing = max(
        math.sqrt(length * width / params.coarse_sites), max(length, width) / params.coarse_sites
    )
    for halving in range(1 if layout.height is None else _HALVINGS):
        for _ in range(_MOST_ROUNDS):
            before = refinement.merit
            for slot in range(len(refinement)):
                if layout.height is None:
                    if params.moves or params.balls:
                        refinement.move_to_best_site(slot)
                    continue
                if params.balls:
                    refinement.centre(slot)
                if params.moves:
                    refinement.move(slot, spacing / 2**halving)
            context.count(iterations=1)
            if refinement.merit == before:
                break
