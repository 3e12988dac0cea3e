"""What sensors see and which targets none can, worked out pair by pair for the evaluator.

It uses other formulas than `coverage_matrix`, from which the models are built, so that a fault in
either shows as a disagreement.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree

from coverlab.coverage.families.deployment.instance import Floats, Instance, Integers, Mask
from coverlab.coverage.families.deployment.mounts import Mounts, unnamed
from coverlab.coverage.geometry.field_of_view import View
from coverlab.coverage.geometry.sightings import Sightings, measure
from coverlab.coverage.geometry.tolerances import EDGE, SAME_PLACE, site_blur, widened
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.roads import Roads
from coverlab.inputs.tables.table import compass_point

if TYPE_CHECKING:
    from coverlab.coverage.geometry.obstacles import Obstacles

# The sides that a sensor could be on, by its number.
Doubts = dict[int, list[int]]

_SEGMENTS_AT_ONCE, _PAIRS_AT_ONCE = 50_000, 400_000
_FIRST_NEIGHBOURS = 4


def sightings(instance: Instance, mounts: Mounts, views: Sequence[View]) -> Sightings:
    """What sensors see, each with its mount and its view."""
    eyes, at = mounts.points, mounts.owner
    if not views:
        return Sightings(at[:0], at[:0], np.zeros(0))
    if roads := instance.roads:
        return _along_roads(roads, at, views)
    tree, positions, found = KDTree(instance.targets.in_space()), eyes.in_space(), []
    for eye, view in enumerate(views):
        radius = _search_radius(instance, _farthest(view))
        target = np.array(tree.query_ball_point(positions[eye], radius), dtype=np.int64)
        offsets = _Offsets.of(instance, eyes, np.full(len(target), eye), target)
        inside = offsets.within(view, view.range)
        found.append((np.full(inside.sum(), eye), target[inside], offsets.distance[inside]))
    sensor, target, distance = map(np.concatenate, zip(*found, strict=True))
    seen = _unblocked(instance, mounts, sensor, target)
    return Sightings(sensor[seen], target[seen], distance[seen])


def _along_roads(roads: Roads, sites: Integers, views: Sequence[View]) -> Sightings:
    order = np.argsort(roads.site, kind="stable")
    ends = np.searchsorted(roads.site[order], [sites, sites + 1]).T
    listed = [order[first:end] for first, end in ends.tolist()]
    sensor, pair = np.repeat(np.arange(len(sites)), list(map(len, listed))), np.concatenate(listed)
    near = roads.distance[pair] <= np.array([widened(v.range, 0.0) for v in views])[sensor]
    return Sightings(sensor[near], roads.target[pair[near]], roads.distance[pair[near]])


def mount_sensors(
    instance: Instance, points: Points, at: Integers, views: Sequence[View], sides: Floats
) -> tuple[Mounts, Doubts]:
    """A mount for each sensor at the points `at`, and the doubts that change what one sees.

    On a thin wall it is on the side that holds its bearing in `sides`, or else that of its view.
    One in doubt stays on the wall itself, so that a stored answer without sides can be drawn.
    """
    bearings = np.array([view.bearing for view in views], dtype=float)
    places = unnamed(points, at)
    mounts = Mounts.of(places, bearings[:, None], instance.obstacles, instance.snap_distance)
    if not (obstacles := instance.obstacles):
        return replace(mounts, owner=at), {}
    firsts, doubts = np.searchsorted(mounts.owner, np.arange(len(at) + 1)), {}
    chosen, hints = firsts[:-1].copy(), np.where(np.isnan(sides), bearings, sides)
    for sensor in np.flatnonzero(np.diff(firsts) > 1).tolist():
        own = np.arange(firsts[sensor], firsts[sensor + 1])
        fitting = [m for m in own if (side := mounts.sides[m]) and side.holds(hints[sensor])]
        if fitting:
            chosen[sensor] = fitting[0]
            continue
        seen = sightings(instance, mounts.take(own), [views[sensor]] * len(own))
        if not np.isin(np.bincount(seen.target), (0, len(own))).all():
            doubts[sensor] = [mounts.side(mount) or 0 for mount in own]
            mounts.standpoints[own] = obstacles.plane.of(mounts.points.coordinates[own])
    return replace(mounts.take(chosen), owner=at), doubts


def name_sides(sides: Sequence[int]) -> str:
    return " or ".join(f"{side} ({compass_point(side)})" for side in sides)


def out_of_reach(instance: Instance, lacking: Integers, doubted: Mask) -> Mask:
    """Marks those of the doubted targets that cannot get the new sensors that they lack.

    The nearest sites are tried first, which settles most targets.
    """
    lost = doubted & (lacking > 0)
    if not (lost.any() and instance.poses):
        return lost
    if roads := instance.roads:
        ranges = np.array([_ranges(instance, roads.site, view) for _, view in instance.poses])
        offers = roads.distance <= widened(ranges, 0.0)
        return lost & (_supply(instance, roads.site, roads.target, offers) < lacking)

    tree, targets = KDTree(instance.mounts.points.in_space()), instance.targets.in_space()
    longest = float(np.fmax.reduce(instance.site_ranges, initial=0))
    views = (replace(pose.view, range=max(pose.view.range, longest)) for pose in instance.poses)
    radius = _search_radius(instance, max(map(_farthest, views)))
    pending, count = np.flatnonzero(lost), _FIRST_NEIGHBOURS
    pending = pending[~np.isnan(instance.standpoints[pending, 0])]
    while len(pending):
        more = []
        for part in np.array_split(pending, 1 + len(pending) * count // _PAIRS_AT_ONCE):
            nearest = tree.query(targets[part], count, distance_upper_bound=radius)[1]
            listed = nearest < len(instance.mounts)
            mount, target = nearest[listed], part[np.nonzero(listed)[0]]
            site, offers = instance.mounts.owner[mount], _offers(instance, mount, target)
            lost[part] = _supply(instance, site, target, offers)[part] < lacking[part]
            more.append(part[lost[part] & listed[:, -1]])
        pending, count = np.concatenate(more), 6 * count
    return lost


def _ranges(instance: Instance, site: Integers, view: View) -> Floats:
    return np.nan_to_num(instance.site_ranges[site], nan=view.range)


def _offers(instance: Instance, mount: Integers, target: Integers) -> Mask:
    """For each pose and each pair, whether that pose at the mount sees the target."""
    mounts, views = instance.mounts, instance.poses
    site, offsets = mounts.owner[mount], _Offsets.of(instance, mounts.points, mount, target)
    offers = np.array([offsets.within(view, _ranges(instance, site, view)) for _, view in views])
    offers &= mounts.offered[mount].T
    useful = offers.any(axis=0)
    offers[:, useful] &= _unblocked(instance, mounts, mount[useful], target[useful])
    return offers


def _supply(instance: Instance, site: Integers, target: Integers, offers: Mask) -> np.ndarray:
    """The most new sensors that can see each target, as far as a requirement can ask."""
    types, supplies = np.array([pose.type for pose in instance.poses]), []
    pair = np.arange(len(site))
    if len(instance.mounts) > len(instance.sites):  # the mounts of a site share its room
        pairs, pair = np.unique(target * len(instance.sites) + site, return_inverse=True)
        target = pairs // len(instance.sites)
    for scarce, limit in instance.scarce_types():
        options = np.bincount(pair, offers[~np.isin(types, scarce)].sum(axis=0))
        at_site = np.minimum(options, instance.per_site)
        supplies.append(limit + np.bincount(target, at_site, len(instance.targets)))
    return np.asarray(np.min(supplies, axis=0))


@dataclass(frozen=True)
class _Offsets:
    """Targets as seen from sensors: how far on the level, in which direction, and how far up."""

    level: Floats
    degrees: Floats
    rise: Floats
    blur: Floats

    @classmethod
    def of(cls, instance: Instance, eyes: Points, eye: Integers, target: Integers) -> "_Offsets":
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


def _slopes(view: View) -> tuple[float, float]:
    wide, high = (math.radians(angle or 0) / 2 for angle in (view.horizontal, view.vertical))
    return math.tan(wide), math.tan(high)


def _farthest(view: View) -> float:
    return view.range * (math.hypot(1, *_slopes(view)) if view.flat else 1)


def _search_radius(instance: Instance, reach: float) -> float:
    """For a tree that only narrows the search: a chord is never longer than its arc."""
    size = float(np.abs(instance.targets.coordinates[0]).max())
    return 1.01 * reach / instance.targets.space_unit + SAME_PLACE * max(size, 1)


def _unblocked(instance: Instance, eyes: Mounts, eye: Integers, target: Integers) -> Mask:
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
