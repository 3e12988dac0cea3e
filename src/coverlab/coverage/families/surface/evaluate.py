"""Scores a placement from rays cast for it alone, so sensors need not stand on the sites."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coverlab.core.placement import InvalidPlacement, Placement, Sensor
from coverlab.core.problem import Evaluation
from coverlab.coverage.families.surface.instance import DOSE_SLACK, Instance
from coverlab.coverage.geometry.sampling import Coordinates
from coverlab.coverage.geometry.sightings import nearest_on_globe
from coverlab.coverage.geometry.tolerances import scene_blur
from coverlab.coverage.rules import BrokenRule, checked_index, unless_broken
from coverlab.inputs.maps.points import input_notes, input_reading

_ALMOST_NONE = 0.05


@dataclass(frozen=True)
class Exposure:
    """For each target: its nearest sensor in sight, the distance to it, and the summed dose."""

    sensor: NDArray[np.intp]
    distance: NDArray[np.float64]
    dose: NDArray[np.float64]


def evaluate(instance: Instance, placement: Placement) -> Evaluation:
    sites = instance.layout.sites
    located = [_located(instance, sensor) for sensor in sites.decisions(placement)]
    broken = list(_broken_rules(instance, located))
    exposure = expose(instance, sensor_positions(instance, placement))
    seen = int(np.isfinite(exposure.distance).sum())
    covered = int(covered_targets(instance, exposure).sum())
    objective: float = covered
    tolerance = 1e-6
    metrics = {
        "sensors": len(located),
        "off_grid": sum(sensor.site is None for sensor in located),
        "targets": len(exposure.distance),
        "reachable": int(instance.reachable.sum()),
        "seen": seen,
        "covered_share": covered / len(exposure.distance),
    }
    if instance.objective == "quality":
        if seen < instance.required:
            broken.append(f"It sees {seen} targets; {instance.required} are required.")
        objective, metrics["required"] = _radius(instance, exposure), instance.required
        earth = sites.globe  # distances on it lose digits to its radius
        tolerance = 1e-9 * objective + (1e-14 * earth.radius if earth else 0)
    elif instance.objective == "cumulative":
        metrics["threshold"] = instance.threshold
    notes, read_as = _notes(instance, covered), reading(instance)[0]
    scored = Evaluation(objective, located, metrics, tolerance, notes, read_as, sites.crs)
    return unless_broken(broken, scored)


def reading(instance: Instance) -> tuple[Sequence[str], Sequence[str]]:
    layout = instance.layout
    read_as = [*layout.scene.source.read_as, *input_reading(layout.sites, layout.targets)]
    return read_as, [*input_notes(layout.sites, layout.targets), *layout.notes]


def sensor_positions(instance: Instance, placement: Placement) -> Coordinates:
    """In the coordinates in which distances are measured, which a record need not state."""
    sites = instance.layout.sites
    places = [
        (sensor.x, sensor.y, sensor.z) if sensor.site is None else sites.coordinates[sensor.site]
        for sensor in sites.decisions(placement)
    ]
    return np.array(places, dtype=float).reshape(-1, sites.coordinates.shape[1])


def expose(instance: Instance, positions: Coordinates) -> Exposure:
    """What sensors at these positions do to every target."""
    layout, targets = instance.layout, instance.layout.targets.coordinates
    nearest_sensor = np.full(len(targets), -1)
    nearest, dose = np.full(len(targets), np.inf), np.zeros(len(targets))
    if len(positions) and (earth := layout.sites.globe):
        return Exposure(*nearest_on_globe(earth, positions, targets), dose)
    for index, position in enumerate(positions):
        apart = np.linalg.norm(position - targets, axis=1)
        seen = instance.sight_from(position[None])[0]
        distance = np.where(seen, apart, np.inf)
        off, depth = scene_blur(position, layout.scene.diagonal), apart
        if layout.normals is not None:
            depth = ((position - targets) * layout.normals).sum(axis=1)
        lit = seen & (apart > off) & (depth > off)
        cosine = (depth[lit] + off) / (apart[lit] - off)
        dose[lit] += cosine / (apart[lit] - off) ** 2
        dose[apart <= off] = np.inf
        nearest_sensor[distance < nearest] = index
        nearest = np.minimum(nearest, distance)
    return Exposure(nearest_sensor, nearest, dose)


def covered_targets(instance: Instance, exposure: Exposure) -> NDArray[np.bool_]:
    if instance.objective == "cumulative":
        return exposure.dose >= instance.threshold * (1 - DOSE_SLACK)
    seen = np.isfinite(exposure.distance)
    if instance.objective == "quality":
        return seen & (exposure.distance <= _radius(instance, exposure))
    return seen


def _radius(instance: Instance, exposure: Exposure) -> float:
    return float(np.sort(exposure.distance)[instance.required - 1])


def _located(instance: Instance, sensor: Sensor) -> Sensor:
    layout = instance.layout
    if any(field is not None for field in (sensor.sector, sensor.type, sensor.diameter)):
        raise InvalidPlacement("A sensor of this family has no sector, type or diameter.")
    if sensor.site is not None:
        return layout.sites.locate(Sensor(checked_index(sensor.site, len(layout.sites), "site")))
    if layout.height is None:
        raise InvalidPlacement(
            "A sensor has no site. When the sites come from a table, sensors can be placed only "
            "at those sites."
        )
    position = np.array([sensor.x, sensor.y, sensor.z], dtype=np.float64)
    if not np.isfinite(position).all():
        raise InvalidPlacement("A sensor needs a site, or finite x, y and z.")
    x, y, z = position.tolist()
    degrees = layout.scene.source.degrees(position[None])
    lon, lat = (None, None) if degrees is None else degrees[0].tolist()
    return Sensor(x=x, y=y, z=z, lat=lat, lon=lon)


def _broken_rules(instance: Instance, sensors: Sequence[Sensor]) -> Iterator[str]:
    if len(sensors) > instance.budget:
        yield f"It has {len(sensors)} sensors, but the budget is {instance.budget}."
    scene = instance.layout.scene
    for sensor in (sensor for sensor in sensors if sensor.site is None):
        position = np.array([sensor.x, sensor.y, sensor.z], dtype=float)
        allowed = np.clip(position, scene.low, scene.high)
        allowed[scene.up] = instance.layout.height
        named = f"A sensor at {position.tolist()}"
        if np.abs(position - allowed).max() > 1e-9 * scene.diagonal:
            yield BrokenRule(f"{named} is not on the sensor plane.", "off_plane")
        elif instance.is_buried(position):
            yield BrokenRule(f"{named} is inside a wall or a solid.", "buried")
    if len(set(sensors)) < len(sensors):
        yield "It has two sensors at one site."


def _notes(instance: Instance, covered: int) -> list[str]:
    reachable, n_targets = int(instance.reachable.sum()), len(instance.layout.targets)
    notes = input_notes(instance.layout.sites, instance.layout.targets, ~instance.reachable)
    notes += instance.layout.notes
    if reachable < _ALMOST_NONE * n_targets:
        notes.append(
            f"Only {reachable:,} of {n_targets:,} targets can be seen from any site. Check "
            "problem.up and the sensors' height, and whether the mesh has an outer shell that "
            "hides the inside."
        )
    if instance.objective == "cumulative" and not covered:
        notes.append(
            f"No target reaches problem.threshold={instance.threshold:g}. A dose is cos θ / r² "
            "with r in the scene's own unit: lower the threshold, or raise the budget."
        )
    return notes
