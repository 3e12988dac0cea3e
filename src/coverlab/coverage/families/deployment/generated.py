"""Instances made in code: random points among buildings, and the hall of the camera benchmark."""

import math
from typing import TYPE_CHECKING

import numpy as np

from coverlab.coverage.families.deployment.instance import Floats
from coverlab.coverage.families.deployment.params import DeploymentParams
from coverlab.coverage.families.deployment.sensor_type import SensorType
from coverlab.inputs.maps.points import Points
from coverlab.numerics.seeded import uniform

if TYPE_CHECKING:
    from coverlab.coverage.geometry.obstacles import Obstacles

_SITES, _TARGETS, _PLOTS, _SHAPES = range(4)
_GRID, _CEILING, _HEAD_HEIGHT = 0.5, 2.5, 2.0
_PIXELS_ACROSS, _PIXELS_DOWN, _ANGLE = 1920, 1080, 65


def unit_square(params: DeploymentParams, seed: int) -> tuple[Points, Points, "Obstacles | None"]:
    """Buildings stand on random plots of a square grid, and no point lies in one."""
    counts = {_SITES: params.n_sites or 0, _TARGETS: params.n_targets or 0}
    if not params.n_obstacles:
        sites, targets = (Points(uniform(seed, *stream, 2)) for stream in counts.items())
        return sites, targets, None
    import shapely

    from coverlab.coverage.geometry.obstacles import Obstacles

    side = math.ceil(math.sqrt(params.n_obstacles))
    plots = np.argsort(uniform(seed, _PLOTS, side * side), kind="stable")[: params.n_obstacles]
    draws = uniform(seed, _SHAPES, len(plots), 2, 2)
    sizes = 0.2 + 0.4 * draws[:, 0]
    lows = np.column_stack(np.divmod(plots, side)) + 0.1 + (0.8 - sizes) * draws[:, 1]
    obstacles = Obstacles.of(shapely.box(*(lows / side).T, *((lows + sizes) / side).T))

    def outdoors(stream: int) -> Points:
        points = uniform(seed, stream, 2 * counts[stream] + 100, 2)
        # With no allowance for rounding, which is for files and would change the instances.
        buried = obstacles.solid_tree.query(
            shapely.points(obstacles.plane.of(points)), "intersects"
        )
        return Points(np.delete(points, buried[0], axis=0)[: counts[stream]])

    return outdoors(_SITES), outdoors(_TARGETS), obstacles


def hall(side: float) -> tuple[Points, Points]:
    """Sites under the ceiling and targets up to head height, on one grid."""
    floor = _steps(side)
    sites, targets = (
        np.stack(np.meshgrid(floor, floor, heights, indexing="ij"), axis=-1).reshape(-1, 3)
        for heights in ([_CEILING], _steps(_HEAD_HEIGHT))
    )
    return Points(sites), Points(targets)


def hall_camera(pixel_density: float) -> SensorType:
    """It sees to the depth at which a metre still gets this many pixels."""
    slope = math.tan(math.radians(_ANGLE / 2))
    return SensorType(
        name="camera",
        cost=1,
        range=_PIXELS_ACROSS / (2 * slope * pixel_density),
        field_of_view=_ANGLE,
        vertical_field_of_view=2 * math.degrees(math.atan(slope * _PIXELS_DOWN / _PIXELS_ACROSS)),
        pans=list(map(float, range(0, 360, 45))),
        tilts=3,
    )


def _steps(length: float) -> Floats:
    return np.arange(0, length + 1e-9, _GRID, dtype=np.float64)
