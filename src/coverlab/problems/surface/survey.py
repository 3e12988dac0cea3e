"""Which sensors serve each target, and the scene from above."""

from typing import Any

import numpy as np

from coverlab.context import Placement
from coverlab.geometry.outlines import outline
from coverlab.geometry.sampling import Coordinates, area_vectors, lengths
from coverlab.geometry.scene import Scene
from coverlab.problems.surface.evaluate import covered_targets, expose, measured
from coverlab.problems.surface.instance import Instance
from coverlab.problems.survey import Survey

_MOST_WALLS = 5000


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
    # In this order the scene is not mirrored.
    axes = (2, 0) if layout.scene.up == 1 and not layout.earth_radius else (0, 1)

    def disc(sensor: int) -> list[Coordinates]:
        return [outline(positions[sensor, axes], radius, earth_radius=layout.earth_radius)]

    return Survey(
        layout.sites,
        layout.targets,
        _pairs(instance, sensors, radius),
        covered=covered,
        out_of_reach=~instance.reachable,
        columns=columns,
        view=disc if instance.objective == "quality" and not instance.occlusion else None,
        sensors=positions,
        backdrop=_walls(layout.scene, axes),
        axes=axes,
    )


def _pairs(instance: Instance, sensors: Placement, radius: float) -> tuple[Any, Any, Any]:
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


def _walls(scene: Scene, axes: tuple[int, int]) -> list[Coordinates]:
    """From above, an upright face is a line. The largest ones make a floor plan."""
    if scene.triangles is None:
        return []
    vectors = area_vectors(scene.triangles)
    areas = lengths(vectors)
    upright = np.flatnonzero(np.abs(vectors[:, scene.up]) < 0.05 * areas)
    largest = upright[np.argsort(-areas[upright], kind="stable")[:_MOST_WALLS]]
    return list(scene.triangles[largest][:, :, axes])
