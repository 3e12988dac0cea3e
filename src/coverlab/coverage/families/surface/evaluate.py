"""Scores a placement from rays cast for it alone, so sensors need not stand on the sites."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coverlab.core.context import Placement, Sensor
from coverlab.core.problem import Evaluation, InvalidPlacement, checked_index
from coverlab.coverage.broken import unless_broken
from coverlab.coverage.families.surface.instance import DOSE_SLACK, Instance
from coverlab.coverage.geometry.sampling import Coordinates
from coverlab.coverage.geometry.sightings import nearest_on_globe
from coverlab.coverage.geometry.ties import scene_blur
from coverlab.inputs.maps.points import input_notes, input_reading

_ALMOST_NONE = 0.05


@dataclass(frozen=True)
class Exposure:
    """For each target: its nearest sensor in sight, the distance to it, and the summed dose."""

    sensor: NDArray[np.intp]
    distance: NDArray[np.float64]
    dose: NDArray[np.float64]


def evaluate(instance: Instance, placement: Placement) -> Evaluation:
    broken = []
    if len(placement) > instance.budget:
        broken.append(f"It has {len(placement)} sensors, but the budget is {instance.budget}.")
    located = [_located(instance, sensor) for sensor in instance.layout.sites.decisions(placement)]
    broken += filter(None, (_misplaced(instance, own) for own in located if own.site is None))
    if len(set(located)) < len(located):
        broken.append("It has two sensors at one site.")
    exposure = expose(instance, measured(instance, placement)[0])
    seen = int(np.isfinite(exposure.distance).sum())
    objective = covered = int(covered_targets(instance, exposure).sum())
    radius, tolerance = None, 1e-6
    if instance.objective == "quality":
        if seen < instance.required:
            broken.append(f"It sees {seen} targets; {instance.required} are required.")
        radius = float(np.sort(exposure.distance)[instance.required - 1])
        earth = instance.layout.sites.globe  # distances on it lose digits to its radius
        tolerance = 1e-9 * radius + (1e-14 * earth.radius if earth else 0)
    n_targets, reachable = len(exposure.distance), int(instance.reachable.sum())
    metrics = {
        "sensors": len(located),
        "off_grid": sum(sensor.site is None for sensor in located),
        "targets": n_targets,
        "reachable": reachable,
        "seen": seen,
        "covered_share": covered / n_targets,
        **({"required": instance.required} if instance.objective == "quality" else {}),
        **({"threshold": instance.threshold} if instance.objective == "cumulative" else {}),
    }
    dark = instance.objective == "cumulative" and not covered
    notes = _notes(instance, reachable, n_targets, dark=dark)
    layout = instance.layout
    scored = Evaluation(
        objective if radius is None else radius,
        located,
        metrics,
        tolerance,
        notes=notes,
        read_as=reading(instance)[0],
        crs=layout.sites.crs,
    )
    return unless_broken(broken, scored)


def reading(instance: Instance) -> tuple[Sequence[str], Sequence[str]]:
    layout = instance.layout
    read_as = [*layout.source.read_as, *input_reading(layout.sites, layout.targets)]
    return read_as, [*input_notes(layout.sites, layout.targets), *layout.notes]


def measured(instance: Instance, placement: Placement) -> tuple[list[Sensor], Coordinates]:
    """The sensors and their positions as distances are measured, which a record need not state."""
    sites = instance.layout.sites
    placement = sites.decisions(placement)
    places = [(s.x, s.y, s.z) if s.site is None else sites.coordinates[s.site] for s in placement]
    positions = np.array(places, dtype=float).reshape(-1, sites.coordinates.shape[1])
    if sites.geographic:
        return [Sensor(lon=lon, lat=lat) for lon, lat in positions.tolist()], positions
    return [Sensor(x=x, y=y, z=z) for x, y, z in positions.tolist()], positions


def expose(instance: Instance, placement: Placement) -> Exposure:
    """What measured sensors do to every target."""
    layout, targets = instance.layout, instance.layout.targets.coordinates
    nearest_sensor = np.full(len(targets), -1)
    nearest, dose = np.full(len(targets), np.inf), np.zeros(len(targets))
    if placement and (earth := layout.sites.globe):
        places = np.array([(sensor.lon, sensor.lat) for sensor in placement], dtype=np.float64)
        return Exposure(*nearest_on_globe(earth, places, targets), dose)
    for index, sensor in enumerate(placement):
        position = np.array([sensor.x, sensor.y, sensor.z], dtype=np.float64)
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
        return seen & (exposure.distance <= np.sort(exposure.distance)[instance.required - 1])
    return seen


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
    degrees = layout.source.degrees(position[None])
    lon, lat = (None, None) if degrees is None else degrees[0].tolist()
    return Sensor(x=x, y=y, z=z, lat=lat, lon=lon)


def _misplaced(instance: Instance, sensor: Sensor) -> str | None:
    """Why a sensor that has no site may not stand where it does."""
    scene, position = instance.layout.scene, np.array([sensor.x, sensor.y, sensor.z], dtype=float)
    allowed = np.clip(position, scene.low, scene.high)
    allowed[scene.up] = instance.layout.height
    if np.abs(position - allowed).max() > 1e-9 * scene.diagonal:
        return f"A sensor at {position.tolist()} is not on the sensor plane."
    if instance.is_buried(position):
        return f"A sensor at {position.tolist()} is inside a wall or a solid."
    return None


def _notes(instance: Instance, reachable: int, n_targets: int, *, dark: bool) -> list[str]:
    notes = input_notes(instance.layout.sites, instance.layout.targets, ~instance.reachable)
    notes += instance.layout.notes
    if reachable < _ALMOST_NONE * n_targets:
        notes.append(
            f"Only {reachable:,} of {n_targets:,} targets can be seen from any site. Check "
            "problem.up and the sensors' height, and whether the mesh has an outer shell that "
            "hides the inside."
        )
    if dark:
        notes.append(
            f"No target reaches problem.threshold={instance.threshold:g}. A dose is cos θ / r² "
            "with r in the scene's own unit: lower the threshold, or raise the budget."
        )
    return notes
