"""Whether a sensor sees a target, worked out pair by pair for the evaluator.

It uses other formulas than `coverage`, from which the models are built, so that a fault in either
shows as a disagreement.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from coverlab.coverage.families.deployment.instance import Floats, Instance, Integers, Mask
from coverlab.coverage.families.deployment.mounts import Mounts
from coverlab.coverage.geometry.sectors import SAME_PLACE
from coverlab.coverage.geometry.sightings import Sightings, measure
from coverlab.coverage.geometry.ties import EDGE, site_blur, widened
from coverlab.coverage.geometry.view import View
from coverlab.inputs.maps.points import Points

if TYPE_CHECKING:
    from coverlab.coverage.geometry.obstacles import Obstacles

_SEGMENTS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Offsets:
    """Targets as seen from sensors: how far on the level, in which direction, and how far up."""

    level: Floats
    degrees: Floats
    rise: Floats
    blur: Floats

    @classmethod
    def of(cls, instance: Instance, eyes: Points, eye: Integers, target: Integers) -> "Offsets":
        start, end = instance.upright(eyes)[eye], instance.upright(instance.targets)[target]
        level, degrees = measure(start, end, eyes.globe)
        rise = end[:, 2] - start[:, 2] if start.shape[1] > 2 else np.zeros(len(eye))
        blur = site_blur(Points(start, eyes.geographic, earth=eyes.earth), np.inf)
        return cls(level, degrees, rise, blur)

    @functools.cached_property
    def distance(self) -> Floats:
        return np.hypot(self.level, self.rise)

    def within(self, view: View, ranges: Floats | float) -> Mask:
        distance, turn = self.distance, self.degrees - view.heading
        reach = widened(ranges, self.blur)
        if view.is_pyramid:
            ahead, aside = (self.level * f(np.radians(turn)) for f in (np.cos, np.sin))
            lifted = (ahead + 1j * self.rise) * np.exp(1j * math.radians(view.tilt or 0))
            wide, high, slack = *_slopes(view), EDGE * distance + self.blur
            inside = np.abs(aside) - wide * lifted.real <= slack
            inside &= np.abs(lifted.imag) - high * lifted.real <= slack
            return np.asarray(inside & ((lifted.real if view.flat else distance) <= reach))
        inside = distance <= reach
        if view.horizontal < 360:
            below = self.level <= self.blur
            turn += np.degrees(self.blur / np.where(below, 1, self.level))
            inside &= below | ((turn + (0.5 + EDGE) * view.horizontal) % 360 < view.horizontal)
        if view.vertical is not None:
            dip = np.degrees(np.arctan2(-self.rise, self.level)) - (view.tilt or 0)
            off = np.radians(np.abs(dip) - view.vertical / 2) - EDGE
            inside &= (distance <= self.blur) | (off * distance <= self.blur)
        return np.asarray(inside)


def sightings(instance: Instance, mounts: Mounts, views: Sequence[View]) -> Sightings:
    """What sensors see, each with its mount and its view."""
    eyes, at = mounts.points, mounts.owner
    if not views:
        return Sightings(at[:0], at[:0], np.zeros(0))
    if roads := instance.roads:
        order = np.argsort(roads.site, kind="stable")
        ends = np.searchsorted(roads.site[order], [at, at + 1]).T
        listed = [order[first:end] for first, end in ends.tolist()]
        sensor, pair = np.repeat(np.arange(len(at)), list(map(len, listed))), np.concatenate(listed)
        near = roads.distance[pair] <= np.array([widened(v.range, 0.0) for v in views])[sensor]
        return Sightings(sensor[near], roads.target[pair[near]], roads.distance[pair[near]])
    tree, positions, found = KDTree(instance.targets.in_space()), eyes.in_space(), []
    for eye, view in enumerate(views):
        radius = search_radius(instance, farthest(view))
        target = np.array(tree.query_ball_point(positions[eye], radius), dtype=np.int64)
        offsets = Offsets.of(instance, eyes, np.full(len(target), eye), target)
        inside = offsets.within(view, view.range)
        found.append((np.full(inside.sum(), eye), target[inside], offsets.distance[inside]))
    sensor, target, distance = map(np.concatenate, zip(*found, strict=True))
    seen = unblocked(instance, mounts, sensor, target)
    return Sightings(sensor[seen], target[seen], distance[seen])


def farthest(view: View) -> float:
    return view.range * (math.hypot(1, *_slopes(view)) if view.flat else 1)


def search_radius(instance: Instance, reach: float) -> float:
    """For a tree that only narrows the search: a chord is never longer than its arc."""
    size = float(np.abs(instance.targets.coordinates[0]).max())
    return 1.01 * reach / instance.targets.space_unit + SAME_PLACE * max(size, 1)


def unblocked(instance: Instance, eyes: Mounts, eye: Integers, target: Integers) -> Mask:
    free = np.ones(len(eye), dtype=bool)
    if obstacles := instance.obstacles:
        starts, ends = eyes.standpoints, instance.standpoints
        for first in range(0, len(eye), _SEGMENTS_AT_ONCE):
            part = slice(first, first + _SEGMENTS_AT_ONCE)
            free[part] = _clear(obstacles, starts[eye[part]], ends[target[part]])
    if instance.scene and (rays := instance.scene.rays):
        order = np.flatnonzero(free)[np.argsort(eye[free], kind="stable")]
        for own, group in itertools.groupby(order.tolist(), eye.item):
            pairs = list(group)
            ends = instance.targets.coordinates[target[pairs]]
            free[pairs] = rays.visible(eyes.points.coordinates[own, None], ends)[0]
    return free


def _clear(obstacles: "Obstacles", starts: Floats, ends: Floats) -> Mask:
    import shapely

    from coverlab.coverage.geometry.obstacles import EYE_ON_WALL, TARGET_ON_WALL

    clear = ~np.isnan(starts[:, 0] + ends[:, 0])
    pairs = np.flatnonzero(clear & (starts != ends).any(axis=1))
    segments = np.stack([starts[pairs], ends[pairs]], axis=1)
    lines = shapely.linestrings(segments)
    clear[pairs[obstacles.solid_tree.query(lines, "intersects")[0]]] = False
    if obstacles.n_walls:
        line, wall = obstacles.edge_tree.query(lines, "intersects")
        line, wall = line[wall < obstacles.n_walls], wall[wall < obstacles.n_walls]
        corners, sight = obstacles.edges[wall] @ [1, 1j], segments[line] @ [1, 1j]
        along = np.sign(corners[:, 1] - corners[:, 0])
        gaps = np.abs(((sight - corners[:, :1]) / along[:, None]).imag)
        off_the_wall = gaps > obstacles.hair * np.array([EYE_ON_WALL, TARGET_ON_WALL])
        clear[pairs[line[off_the_wall.all(axis=1)]]] = False
    return np.asarray(clear)


def _slopes(view: View) -> tuple[float, float]:
    wide, high = (math.radians(angle or 0) / 2 for angle in (view.horizontal, view.vertical))
    return math.tan(wide), math.tan(high)
