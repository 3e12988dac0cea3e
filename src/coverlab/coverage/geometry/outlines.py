"""The outline of a sector or a disc, in the plane or on the globe."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from coverlab.core.context import Placement
from coverlab.inputs.earth import Earth
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.systems import beside

Floats = NDArray[np.float64]

# In radians. On a map the straight sides of a longer sector are visibly curved.
_SHORT_ARC = 0.002


def sector_views(
    sites: Points, placement: Placement, sectors: int, reaches: Sequence[float]
) -> Callable[[int], list[Floats]]:
    """A survey's `view` for sensors at these sites: a sector for each reach."""

    def view(index: int) -> list[Floats]:
        centre, sector = sites.coordinates[placement[index].site or 0], placement[index].sector
        return [outline(centre[:2], reach, sector or 0, sectors, sites.globe) for reach in reaches]

    return view


def outline(
    centre: Floats, reach: float, sector: int = 0, sectors: int = 1, earth: Earth | None = None
) -> Floats:
    """Its corners, anticlockwise. On an `earth` they are degrees, without a jump."""
    angles = 2 * np.pi * (sector + np.linspace(0, 1, 3 + 72 // sectors)) / sectors
    lengths = np.full(len(angles), reach)
    if sectors > 1:
        curved = earth and reach > _SHORT_ARC * earth.radius
        side = np.linspace(0, reach, 16 if curved else 1, endpoint=False)
        angles = np.r_[np.full(len(side), angles[0]), angles, np.full(len(side) - 1, angles[-1])]
        lengths = np.r_[side, lengths, side[:0:-1]]
    return around(centre, angles, lengths, earth)


def around(centre: Floats, angles: Floats, lengths: Floats, earth: Earth | None) -> Floats:
    """The outline through the places at these distances, in these directions from east."""
    if earth is None:
        return centre + lengths[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
    # Just short of the far side of the Earth, where the outline would turn inside out.
    longest = 3.14 * earth.radius * (1 - earth.flattening)
    lon, lat = earth.travel(centre, np.degrees(angles), np.minimum(lengths, longest)).T
    lon = centre[0] + np.unwrap(beside(lon - centre[0], 0), period=360)
    return _closed_on_map(np.column_stack([lon, lat]), centre)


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
