"""What placed sector sensors see, worked out for evaluators.

It uses other formulas than `range_search`, from which the models are built, so that a fault in
either shows as a disagreement.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from coverlab.core.placement import Placement
from coverlab.coverage.geometry.tolerances import EDGE, SAME_PLACE, site_blur, widened
from coverlab.inputs.earth import Earth, Floats
from coverlab.inputs.maps.points import Points

# In radians: 10 km. Up to here Gauss's sphere gives lengths to 1e-10 of themselves.
_NEAR = 0.0016


@dataclass(frozen=True)
class Sightings:
    """One entry for each sensor (its position in the placement) and target that it sees."""

    sensor: NDArray[np.int64]
    target: NDArray[np.int64]
    distance: NDArray[np.float64]


def find_sightings(
    sites: Points, targets: Points, placement: Placement, sectors: int, max_range: float
) -> Sightings:
    site = np.array([sensor.site for sensor in placement], dtype=np.int64)
    sector = np.array([sensor.sector for sensor in placement], dtype=np.int64)
    # The tree only narrows the search: a chord is never longer than its arc.
    radius = 1.01 * max_range / sites.space_unit + SAME_PLACE
    sensor, target = _pairs(KDTree(targets.in_space()), sites.in_space()[site], radius)

    ends = sites.coordinates[site[sensor]], targets.coordinates[target]
    distance, degrees = measure(*ends, sites.globe)
    blur = site_blur(sites, max_range)[site[sensor]]
    own = distance <= (SAME_PLACE * sites.space_unit if sites.geographic else blur)
    degrees += np.degrees(blur / np.where(own, 1, distance))
    width = 360 / sectors
    inside = (degrees - (sector[sensor] - EDGE) * width) % 360 < width
    seen = own | ((inside | (sectors == 1)) & (distance <= widened(max_range, blur)))
    return Sightings(sensor[seen], target[seen], distance[seen])


def nearest_on_globe(
    earth: Earth, sensors: Floats, targets: Floats
) -> tuple[NDArray[np.int64], Floats]:
    """For each target, the first of its nearest sensors and the distance. Both are in degrees."""
    tree, points = KDTree(earth.in_space(sensors)), earth.in_space(targets)
    chords, sensor = tree.query(points, 2)
    # The nearest through the Earth need not be the nearest over it.
    radii = chords[:, 0] + 2 * earth.doubt(chords[:, 0]) + SAME_PLACE
    clear, tied = np.flatnonzero(chords[:, 1] > radii), np.flatnonzero(chords[:, 1] <= radii)
    place, rival = _pairs(tree, points[tied], radii[tied])
    sensor, target = np.append(sensor[clear, 0], rival), np.append(clear, tied[place])
    distance = measure(sensors[sensor], targets[target], earth)[0]
    order = np.lexsort((distance, target))
    firsts = order[np.searchsorted(target[order], np.arange(len(targets)))]
    return sensor[firsts], distance[firsts]


def measure(start: Floats, end: Floats, earth: Earth | None) -> tuple[Floats, Floats]:
    """The level distance, and the direction in degrees from east. No `earth` means a plane."""
    if earth:
        return _on_globe(start, end, earth)
    step = (end[:, 0] - start[:, 0]) + 1j * (end[:, 1] - start[:, 1])
    return np.abs(step), np.angle(step, deg=True)


def _pairs(
    tree: KDTree, centres: Floats, radii: Floats | float
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    near = tree.query_ball_point(centres, radii, return_sorted=True)
    centre = np.repeat(np.arange(len(centres)), [len(found) for found in near])
    return centre, np.fromiter(itertools.chain.from_iterable(near), np.int64, len(centre))


def _on_globe(start: Floats, end: Floats, earth: Earth) -> tuple[Floats, Floats]:
    """The haversine formula, on the sphere onto which Gauss maps the ellipsoid around `start`.

    The map is that of Bowring (1981), "The direct and inverse problems for short geodesic lines".
    """
    across, up = np.radians(end - start).T
    first, second = np.radians(start[:, 1]), np.radians(end[:, 1])
    cos, sin = np.cos(first), np.sin(first)
    radius: Floats | float = earth.radius
    if earth.flattening:
        swell = 1 + earth.bulge * cos * cos
        spin, root = np.sqrt(1 + earth.bulge * (cos * cos) ** 2), np.sqrt(swell)
        across = spin * (across - 2 * np.pi * np.rint(across / (2 * np.pi)))
        up = up / root * (1 + 0.75 * earth.bulge / swell * up * np.sin(2 * first + up / 1.5))
        cos, sin = cos * root / spin, sin / spin
        second, radius = np.arctan2(sin, cos) + up, earth.radius / (1 - earth.flattening) / swell
    parallel = np.cos(second)
    spread = parallel * np.sin(across / 2) ** 2
    arc = 2 * np.arcsin(np.sqrt(np.clip(np.sin(up / 2) ** 2 + cos * spread, 0, 1)))
    east, north = np.sin(across) * parallel, np.sin(up) + 2 * sin * spread
    distance, degrees = arc * radius, np.degrees(np.arctan2(north, east))
    if earth.flattening and (far := arc > _NEAR).any():
        distance[far], degrees[far] = earth.geodesics(start[far], end[far])
    return distance, degrees
