"""Checks an angular placement and computes Σ wᵢ Π(1 − pᵢⱼₖ) from the geometry."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from coverlab.core.placement import Placement, Sensor
from coverlab.core.problem import Evaluation
from coverlab.coverage.families.angular.instance import Instance
from coverlab.coverage.geometry.sightings import Sightings, find_sightings, nearest_on_globe
from coverlab.coverage.geometry.tolerances import widened
from coverlab.coverage.rules import crowding, unless_broken
from coverlab.inputs.maps.points import input_notes, input_reading


def evaluate(instance: Instance, placement: Placement) -> Evaluation:
    placement = instance.sites.decisions(placement)
    if instance.sectors == 1:
        placement = [replace(sensor, sector=sensor.sector or 0) for sensor in placement]
    broken = crowding(placement, len(instance.sites), instance.sectors, instance.per_site)
    if len(placement) != instance.budget:
        broken.append(f"It has {len(placement)} sensors, but must have exactly {instance.budget}.")

    weights, miss = instance.weights, miss_probabilities(instance, placement)
    missed, total = math.fsum(weights * miss), math.fsum(weights)
    lost = unreachable(instance)
    metrics = {
        "covered_weight": total - missed,
        "covered_share": 1 - missed / total if total else 1.0,
        "uncovered_targets": int((miss == 1).sum()),
        "unreachable_targets": int(lost.sum()),
        "unreachable_weight": math.fsum(weights[lost]),
        "sites_used": len({sensor.site for sensor in placement}),
    }
    decisions = sorted((sensor.site or 0, sensor.sector) for sensor in placement)
    located = [instance.sites.locate(Sensor(site, sector=sector)) for site, sector in decisions]
    notes = input_notes(instance.sites, instance.targets, lost)
    read_as = input_reading(instance.sites, instance.targets)
    tolerance = _tolerance(instance, miss, missed)
    scored = Evaluation(missed, located, metrics, tolerance, notes, read_as, instance.sites.crs)
    return unless_broken(broken, scored)


def reading(instance: Instance) -> tuple[Sequence[str], Sequence[str]]:
    both = instance.sites, instance.targets
    return input_reading(*both), input_notes(*both)


def sightings(instance: Instance, placement: Placement) -> Sightings:
    if (roads := instance.roads) is None:
        return find_sightings(
            instance.sites, instance.targets, placement, instance.sectors, instance.max_range
        )
    sensor_at = np.full(len(instance.sites), -1)
    sensor_at[[sensor.site or 0 for sensor in placement]] = np.arange(len(placement))
    sensor = sensor_at[roads.site]
    used = (sensor >= 0) & (roads.distance <= widened(instance.max_range, 0.0))
    return Sightings(sensor[used], roads.target[used], roads.distance[used])


def miss_probabilities(instance: Instance, placement: Placement) -> NDArray[np.float64]:
    sites = np.array([sensor.site for sensor in placement], dtype=np.int64)
    seen = sightings(instance, placement)
    site, target, distance = sites[seen.sensor], seen.target, seen.distance
    sure = distance <= widened(instance.sure_range, instance.blur[site])
    beyond = np.where(sure, 0.0, distance - instance.sure_range)
    miss = np.ones(len(instance.targets))
    np.multiply.at(miss, target, -np.expm1(-instance.decay * beyond))
    return miss


def unreachable(instance: Instance) -> NDArray[np.bool_]:
    """Marks the targets that no site has in range."""
    if instance.roads:
        nearest = np.full(len(instance.targets), np.inf)
        np.minimum.at(nearest, instance.roads.target, instance.roads.distance)
        return nearest > widened(instance.max_range, 0.0)
    sites, targets = instance.sites, instance.targets
    nearest, site = KDTree(sites.in_space()).query(targets.in_space())
    reach = widened(instance.max_range, instance.blur[site])
    if earth := sites.globe:
        close = np.abs(nearest - earth.chord(reach)) < earth.doubt(nearest)
        nearest = earth.arc(nearest)
        nearest[close] = nearest_on_globe(earth, sites.coordinates, targets.coordinates[close])[1]
    return nearest > reach


def _tolerance(instance: Instance, miss: NDArray[np.float64], missed: float) -> float:
    """A solver may understate each fractional miss probability by its feasibility tolerance.

    That must not let a heavy target hide a light one, unless the objective is large as well.
    """
    weights, resolution = instance.weights, instance.resolution
    unsure = 1e-6 * math.fsum(weights[(miss > 0) & (miss < 1)])
    unsure = min(unsure, max(resolution.least / 4, 2e-6 * missed))
    return unsure + resolution.tolerance(missed, 1e-9 * math.fsum(weights))
