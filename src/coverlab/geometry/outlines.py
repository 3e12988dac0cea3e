"""The outline of a sector or a disc, in the plane or on the globe."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from coverlab.context import Placement
from coverlab.inputs.maps.points import EARTH_RADIUS, Points

Floats = NDArray[np.float64]

# In radians. On a map the straight sides of a longer sector are visibly curved.
_SHORT_ARC = 0.002


def sector_views(
    sites: Points,
    placement: Placement,
    sectors: int,
    reaches: Sequence[float],
    earth_radius: float | None = None,
) -> Callable[[int], list[Floats]]:
    """A survey's `view` for sensors at these sites: a sector for each reach."""
    radius = (earth_radius or EARTH_RADIUS) if sites.geographic else None

    def view(index: int) -> list[Floats]:
        centre, sector = sites.coordinates[placement[index].site or 0], placement[index].sector
        return [outline(centre[:2], reach, sector or 0, sectors, radius) for reach in reaches]

    return view


def outline(
    centre: Floats,
    reach: float,
    sector: int = 0,
    sectors: int = 1,
    earth_radius: float | None = None,
) -> Floats:
    """Its corners, anticlockwise. With an `earth_radius` they are degrees, without a jump."""
    angles = 2 * np.pi * (sector + np.linspace(0, 1, 3 + 72 // sectors)) / sectors
    lengths = np.full(len(angles), reach)
    if sectors > 1:
        curved = earth_radius and reach > _SHORT_ARC * earth_radius
        side = np.linspace(0, reach, 16 if curved else 1, endpoint=False)
        angles = np.r_[np.full(len(side), angles[0]), angles, np.full(len(side) - 1, angles[-1])]
        lengths = np.r_[side, lengths, side[:0:-1]]
    return around(centre, angles, lengths, earth_radius)


def around(centre: Floats, angles: Floats, lengths: Floats, earth_radius: float | None) -> Floats:
    """The outline through the places at these distances, in these directions from east."""
    if earth_radius is None:
        return centre + lengths[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    return _closed_on_map(_travel(centre, angles, np.minimum(lengths / earth_radius, 3.14)), centre)


def _travel(centre: Floats, angles: Floats, arcs: Floats) -> Floats:
    """The places at the distances `arcs` from the centre, in the directions `angles` from east."""
    lon, lat = np.radians(centre)
    outward = np.cos(lat) * np.cos(arcs) - np.sin(lat) * np.sin(arcs) * np.sin(angles)
    east = np.sin(arcs) * np.cos(angles)
    north = np.sin(lat) * np.cos(arcs) + np.cos(lat) * np.sin(arcs) * np.sin(angles)
    turn, rise = np.unwrap(np.arctan2(east, outward)), np.arctan2(north, np.hypot(outward, east))
    return np.degrees(np.column_stack([lon + turn, rise]))


def _closed_on_map(corners: Floats, centre: Floats) -> Floats:
    """An outline that goes round a pole is closed along the map's edge."""
    (first, height), last = corners[0], corners[-1, 0]
    if abs(last - first) <= 180:
        return corners
    pole = np.copysign(90, centre[1])
    last = first + np.copysign(360, last - first)
    return np.vstack(
        [corners, [last, height], *([lon, pole] for lon in np.linspace(last, first, 5))]
    )
