"""Which targets no placement can cover, worked out for the evaluator."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from coverlab.coverage.families.deployment.instance import Floats, Instance, Integers, Mask
from coverlab.coverage.families.deployment.sight import Offsets, farthest, search_radius, unblocked
from coverlab.coverage.geometry.ties import widened
from coverlab.coverage.geometry.view import View

_FIRST_NEIGHBOURS, _PAIRS_AT_ONCE = 4, 400_000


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
    radius = search_radius(instance, max(map(farthest, views)))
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
    site, offsets = mounts.owner[mount], Offsets.of(instance, mounts.points, mount, target)
    offers = np.array([offsets.within(view, _ranges(instance, site, view)) for _, view in views])
    offers &= mounts.offered[mount].T
    useful = offers.any(axis=0)
    offers[:, useful] &= unblocked(instance, mounts, mount[useful], target[useful])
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
