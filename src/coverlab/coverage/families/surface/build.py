"""Builds instances. Those on the same scene and samples share one visibility matrix per process."""

import functools
import math
from dataclasses import replace

import numpy as np

from coverlab.core.context import Context
from coverlab.core.errors import InputError
from coverlab.coverage.engine.tuning import Tuning
from coverlab.coverage.families.surface.instance import Instance
from coverlab.coverage.families.surface.params import Objective, SurfaceParams
from coverlab.coverage.families.surface.sites_and_targets import (
    MAX_PAIRS,
    Layout,
    Scenery,
    lay_out,
    threshold_of,
)


def build(params: SurfaceParams, seed: int) -> Instance:
    scenery = Scenery(params, seed)
    instance = _instance(scenery, params.objective, params.budget)
    layout = instance.layout
    if params.objective == "cumulative":
        return replace(instance, threshold=threshold_of(params, layout))
    if params.objective == "quality":
        best_k = params.share_of == "best_k"
        whole = _most_seen(scenery, params.budget) if best_k else int(instance.reachable.sum())
        # 0.07 × 100 is a little over 7 in floating point.
        required = math.ceil(round((params.coverage_share or 1) * whole, 6))
        return replace(instance, required=max(required, 1))
    return instance


def _instance(scenery: Scenery, objective: Objective, budget: int) -> Instance:
    layout, packed = _sight(scenery)
    shape = len(layout.sites), len(layout.targets)
    if packed is not None:
        visible = np.unpackbits(packed, axis=1, count=shape[1]).view(bool)
    elif math.prod(shape) <= MAX_PAIRS:
        visible = np.ones(shape, dtype=bool)
    else:
        visible = np.broadcast_to(True, shape)
    return Instance(layout, visible, packed is not None, objective, budget)


@functools.lru_cache(maxsize=8)
def _sight(scenery: Scenery) -> tuple[Layout, np.ndarray | None]:
    """The layout, and its visibility matrix at one bit a pair, if anything blocks sight."""
    layout = lay_out(scenery.params, scenery.seed)
    if not (layout.scene.rays and scenery.params.occlusion):
        return layout, None
    visible = layout.scene.rays.visible(layout.sites.coordinates, layout.targets.coordinates)
    if not visible.any():
        cause = (
            f"No site sees any of the {len(layout.targets):,} targets. Check that the sites and "
            "targets are in the scene's unit and axes, and check problem.up and problem.height."
        )
        raise InputError(" ".join([cause, *layout.notes]))
    return layout, np.packbits(visible, axis=1)


@functools.lru_cache(maxsize=64)
def _most_seen(scenery: Scenery, budget: int) -> int:
    """The optimum of `visibility`, which share_of=best_k makes part of the instance."""
    from coverlab.coverage.families.surface.tuned.most_seen import (
        see_most,  # only this option needs it
    )

    if not scenery.params.occlusion:
        return len(_sight(scenery)[0].targets)
    context = Context("max")
    see_most(_instance(scenery, "visibility", budget), Tuning(), context)
    return int(context.objective or 0)
