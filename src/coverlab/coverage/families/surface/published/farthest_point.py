"""Farthest point clustering (Algorithm 1 of Feng et al.), for `quality`.

Each sensor goes above the target that is farthest from those placed so far. Without occlusion, and
with all targets at least h from the plane, the radius is at most √(4r² − 3h²) for the optimum r.
Where there is no plane, or the point above the target is buried or does not see it, the nearest
site that sees it stands in.
"""

import numpy as np

from coverlab.core.context import Context, Outcome
from coverlab.core.placement import Sensor
from coverlab.core.problem import Params
from coverlab.coverage.families.surface.instance import Floats, Instance
from coverlab.coverage.families.surface.objectives import distances, radius_of, share_not_reached
from coverlab.coverage.geometry.geodesics import between
from coverlab.coverage.geometry.sampling import Coordinates, lengths


def solve(instance: Instance, params: Params, context: Context) -> Outcome:
    reachable, targets = instance.reachable, instance.layout.targets.in_space()
    nearest = np.full(len(reachable), np.inf)
    nearest_through_walls = nearest.copy()
    sensors: list[Sensor] = []
    while len(sensors) < instance.budget:
        unseen = reachable & np.isinf(nearest)
        if unseen.any():
            gaps = np.where(unseen, nearest_through_walls, -1)
        else:
            gaps = np.where(reachable, nearest, -1)
        sensor, position = _above(instance, int(gaps.argmax()))
        if sensor in sensors:
            break
        sensors.append(sensor)
        seen = instance.sight_from(position[None])
        apart = _distances_from(instance, position, targets, nearest)
        nearest_through_walls = np.minimum(nearest_through_walls, apart)
        nearest = np.minimum(nearest, np.where(seen[0], apart, np.inf))
        if np.isfinite(radius := radius_of(instance, nearest)):
            context.found(radius, list(sensors))
        context.check_time()
    if context.placement is None:
        return share_not_reached(instance, int(np.isfinite(nearest).sum()))
    return context.outcome()


def _distances_from(
    instance: Instance, position: Coordinates, targets: Coordinates, nearest: Floats
) -> Floats:
    """Through walls too. On the globe, a target that is surely farther keeps its `nearest`."""
    if not (earth := instance.layout.sites.globe):
        return distances(instance.layout, position[None], np.ones((1, len(targets)), bool))[0]
    # Long geodesics are slow, and none is shorter than its chord.
    closer = np.flatnonzero(0.999 * earth.radius * lengths(targets - position) < nearest)
    apart = nearest.copy()
    apart[closer] = between(earth, position[None], targets, 0, closer).lengths()
    return apart


def _above(instance: Instance, target: int) -> tuple[Sensor, Coordinates]:
    layout, scene = instance.layout, instance.layout.scene
    point = layout.targets.in_space()[target]
    if layout.height is not None:
        position = np.clip(point, scene.low, scene.high)
        position[scene.up] = layout.height
        if instance.sight_from(position[None])[0, target] and not instance.is_buried(position):
            x, y, z = position.tolist()
            return Sensor(x=x, y=y, z=z), position
    sites = layout.sites.in_space()
    gaps = lengths(sites - point)
    if earth := layout.sites.globe:
        rivals = np.flatnonzero(gaps <= gaps.min() + 2 * earth.doubt(gaps.min()))
        site = int(rivals[between(earth, point[None], sites, 0, rivals).lengths().argmin()])
    else:
        site = int(np.where(instance.visible[:, target], gaps, np.inf).argmin())
    return Sensor(site=site), sites[site]
