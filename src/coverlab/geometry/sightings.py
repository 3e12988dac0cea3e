"""What placed sector sensors see, worked out for evaluators.

It uses other formulas than `sectors`, from which the models are built, so that a fault in either
shows as a disagreement.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from coverlab.context import Placement
from coverlab.geometry.sectors import SAME_PLACE
from coverlab.geometry.ties import EDGE, site_blur, widened
from coverlab.inputs.maps.points import EARTH_RADIUS, Points


@dataclass(frozen=True)
class Sightings:
    """One entry for each sensor (its position in the placement) and target that it sees."""

    sensor: NDArray[np.int64]
    target: NDArray[np.int64]
    distance: NDArray[np.float64]


def find_sightings(
    sites: Points,
    targets: Points,
    placement: Placement,
    sectors: int,
    max_range: float,
    earth_radius: float | None = None,
) -> Sightings:
    site = np.array([sensor.site for sensor in placement], dtype=np.int64)
    sector = np.array([sensor.sector for sensor in placement], dtype=np.int64)
    unit = (earth_radius or EARTH_RADIUS) if sites.geographic else 1.0
    # The tree only narrows the search: a chord is never longer than its arc.
    near = KDTree(targets.in_space()).query_ball_point(
        sites.in_space()[site], 1.01 * max_range / unit + SAME_PLACE
    )
    sensor = np.repeat(np.arange(len(site)), [len(found) for found in near])
    target = np.fromiter(itertools.chain.from_iterable(near), np.int64, len(sensor))

    ends = sites.coordinates[site[sensor]], targets.coordinates[target]
    distance, degrees = measure(*ends, geographic=sites.geographic)
    blur = site_blur(sites, max_range, earth_radius)[site[sensor]]
    own = distance <= (SAME_PLACE if sites.geographic else blur)
    degrees += np.degrees(blur / unit / np.where(own, 1, distance))
    width = 360 / sectors
    inside = (degrees - (sector[sensor] - EDGE) * width) % 360 < width
    seen = own | ((inside | (sectors == 1)) & (distance * unit <= widened(max_range, blur)))
    return Sightings(sensor[seen], target[seen], distance[seen] * unit)


def measure(
    start: NDArray[np.float64], end: NDArray[np.float64], *, geographic: bool
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The level distance, on the globe in radians, and the direction in degrees from east."""
    return (_on_globe if geographic else _in_plane)(start, end)


def _in_plane(
    start: NDArray[np.float64], end: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    step = (end[:, 0] - start[:, 0]) + 1j * (end[:, 1] - start[:, 1])
    return np.abs(step), np.angle(step, deg=True)


def _on_globe(
    start: NDArray[np.float64], end: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The haversine arc in radians, and the initial direction in degrees from east."""
    across, up = np.radians(end - start).T
    first, second = np.radians(start[:, 1]), np.radians(end[:, 1])
    spread = np.cos(second) * np.sin(across / 2) ** 2
    arc = 2 * np.arcsin(np.sqrt(np.clip(np.sin(up / 2) ** 2 + np.cos(first) * spread, 0, 1)))
    east, north = np.sin(across) * np.cos(second), np.sin(up) + 2 * np.sin(first) * spread
    return arc, np.degrees(np.arctan2(north, east))
