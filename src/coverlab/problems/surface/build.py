"""Builds instances. Those on the same scene and samples share one visibility matrix per process."""

import functools
import math
from dataclasses import replace

import numpy as np

from coverlab.context import Context
from coverlab.errors import InputError
from coverlab.problems.surface.instance import Instance, Mask
from coverlab.problems.surface.params import SurfaceParams
from coverlab.problems.surface.sites_and_targets import Layout, Scenery, lay_out, threshold_of


def build(params: SurfaceParams, seed: int) -> Instance:
    scenery = Scenery(params, seed)
    layout, packed = _sight(scenery)
    visible = _unpacked(layout, packed)
    instance = Instance(layout, visible, bool(params.occlusion), params.objective, params.budget)
    if params.objective == "cumulative":
        return replace(instance, threshold=threshold_of(params, layout))
    if params.objective == "quality":
        best_k = params.share_of == "best_k"
        whole = _most_seen(scenery, params.budget) if best_k else int(instance.reachable.sum())
        # 0.07 × 100 is a little over 7 in floating point.
        required = math.ceil(round((params.coverage_share or 1) * whole, 6))
        return replace(instance, required=max(required, 1))
    return instance


@functools.lru_cache(maxsize=8)
def _sight(scenery: Scenery) -> tuple[Layout, np.ndarray]:
    """The layout, and its visibility matrix at one bit a pair."""
    layout = lay_out(scenery.params, scenery.seed)
    if layout.scene.rays and scenery.params.occlusion:
        visible = layout.scene.rays.visible(layout.sites.coordinates, layout.targets.coordinates)
    else:
        visible = np.ones((len(layout.sites), len(layout.targets)), dtype=bool)
    if not visible.any():
        raise InputError(
            f"No site sees any of the {len(layout.targets):,} targets. Check that the sites and "
            "targets are in the scene's unit and axes, and check problem.up and problem.height."
        )
    return layout, np.packbits(visible, axis=1)


def _unpacked(layout: Layout, packed: np.ndarray) -> Mask:
    return np.unpackbits(packed, axis=1, count=len(layout.targets)).view(bool)


@functools.lru_cache(maxsize=64)
def _most_seen(scenery: Scenery, budget: int) -> int:
    """The optimum of `visibility`, which share_of=best_k makes part of the instance."""
    from coverlab.covering.cover import Cover  # only this option needs the solvers
    from coverlab.problems.surface.tuned.most_seen import cover_most

    layout, packed = _sight(scenery)
    visible, context = _unpacked(layout, packed), Context("max")
    cover_most(Cover.of(visible, visible.shape), layout.sites.in_space(), budget, context)
    return int(context.objective or 0)
