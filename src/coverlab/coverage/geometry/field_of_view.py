"""A sensor's field of view before anything blocks its sight, and its outline on a map."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coverlab.core.placement import Placement
from coverlab.inputs.earth import Earth
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.systems import beside

Floats = NDArray[np.float64]

# In radians. On a map the straight sides of a longer sector are visibly curved.
_SHORT_ARC = 0.002


@dataclass(frozen=True)
class View:
    """Angles are in degrees: the `bearing` clockwise from north, and the `tilt` down from level.

    Without a `vertical` angle the view is a sector, at any height. With one it is a camera's
    pyramid or, if either angle is 180° or more, a band of that sector. The range is a distance,
    except for a `flat` pyramid, where it is the depth along the axis.
    """

    range: float
    horizontal: float = 360.0
    bearing: float | None = None
    vertical: float | None = None
    tilt: float | None = None
    flat: bool = False

    @property
    def is_pyramid(self) -> bool:
        return self.vertical is not None and max(self.horizontal, self.vertical) < 180

    @property
    def heading(self) -> float:
        """The direction of the axis, anticlockwise from east."""
        return 90 - (self.bearing or 0.0)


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
