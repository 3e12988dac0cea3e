"""Which sensors serve each target, and the scene from above."""

from typing import Any

import numpy as np

from coverlab.core.context import Placement, Sensor
from coverlab.coverage.families.surface.evaluate import covered_targets, expose, measured
from coverlab.coverage.families.surface.instance import Instance
from coverlab.coverage.geometry.outlines import outline
from coverlab.coverage.geometry.sampling import Coordinates
from coverlab.coverage.geometry.sightings import find_sightings
from coverlab.coverage.survey import Survey
from coverlab.inputs.maps.points import Points


def survey(instance: Instance, placement: Placement) -> Survey:
    layout = instance.layout
    sensors, positions = measured(instance, placement)
    exposure = expose(instance, sensors)
    covered = covered_targets(instance, exposure)
    radius = np.inf
    columns: dict[str, Any] = {}
    if instance.objective == "quality":
        radius = exposure.distance[covered].max(initial=0)
        columns = {"nearest_in_sight": exposure.distance}
    elif instance.objective == "cumulative":
        columns = {"dose": exposure.dose, "threshold": np.full(len(covered), instance.threshold)}
    axes = (0, 1) if layout.sites.geographic else layout.scene.map_axes

    def disc(sensor: int) -> list[Coordinates]:
        return [outline(positions[sensor, axes], radius, earth=layout.sites.globe)]

    return Survey(
        layout.sites,
        layout.targets,
        _pairs(instance, sensors, positions, radius),
        covered=covered,
        out_of_reach=~instance.reachable,
        columns=columns,
        view=disc if instance.objective == "quality" and not instance.occlusion else None,
        sensors=positions,
        backdrop=layout.scene.walls(),
        axes=axes,
    )


def _pairs(
    instance: Instance, sensors: Placement, positions: Coordinates, radius: float
) -> tuple[Any, Any, Any]:
    if earth := instance.layout.sites.globe:
        discs = [Sensor(site=index, sector=0) for index in range(len(sensors))]
        centres = Points(positions, geographic=True, earth=earth)
        seen = find_sightings(centres, instance.layout.targets, discs, 1, radius)
        serves = seen.distance <= radius
        return seen.sensor[serves], seen.target[serves], seen.distance[serves]
    parts = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
    for index, sensor in enumerate(sensors):
        alone = expose(instance, [sensor])
        serves = np.isfinite(alone.distance) & (alone.distance <= radius)
        if instance.objective == "cumulative":
            serves = alone.dose > 0
        target = np.flatnonzero(serves)
        parts.append((np.full(len(target), index), target, alone.distance[target]))
    sensor_of, target_of, distance = map(np.concatenate, zip(*parts, strict=True))
    return sensor_of, target_of, distance
