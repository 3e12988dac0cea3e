"""The shape on which degrees are measured: the WGS 84 ellipsoid, or a sphere that the user names.

Neighbours are sought by straight lines through the Earth, in units of its radius. On a sphere the
straight line between two places is the `chord` of their distance. On the ellipsoid it is within
`doubt` of that, and only the pairs that this leaves open need a geodesic.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.clock import CLOCK

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Earth:
    """`radius` is the equator's. Places are rows of longitude and latitude, in degrees."""

    radius: float
    flattening: float = 0.0

    @staticmethod
    def of(earth_radius: float | None) -> "Earth":
        """What the key `problem.earth_radius` asks for."""
        return Earth(earth_radius) if earth_radius else ELLIPSOID

    def __str__(self) -> str:
        if self.flattening:
            return "geodesics on the WGS 84 ellipsoid"
        return f"great circles on a sphere of radius {self.radius:,.10g} m"

    @property
    def bulge(self) -> float:
        """The square of the second eccentricity: (a² − b²) / b² for the half axes a and b."""
        return 1 / (1 - self.flattening) ** 2 - 1

    def in_space(self, places: Floats) -> Floats:
        """Coordinates from the Earth's centre, in radii, with z towards the north pole."""
        lon, lat = np.radians(places).T
        out, up = np.cos(lat), np.sin(lat)
        if self.flattening:
            up *= 1 - self.flattening
            size = np.sqrt(out * out + up * up)
            out, up = out / size, up / size * (1 - self.flattening)
        return np.column_stack([out * np.cos(lon), out * np.sin(lon), up])

    def places(self, points: Floats) -> Floats:
        """Undoes `in_space`."""
        x, y, z = points.T
        lon, lat = np.arctan2(y, x), np.arctan2((1 + self.bulge) * z, np.sqrt(x * x + y * y))
        return np.degrees(np.column_stack([lon, lat]))

    def chord(self, length: Floats | float) -> Any:
        """Beyond the far side of the Earth it is longer than any straight line."""
        angle = length / self.radius
        return np.where(angle < np.pi, 2 * np.sin(angle / 2), 3.0)

    def arc(self, chord: Floats | float) -> Any:
        """Undoes `chord`."""
        return 2 * self.radius * np.arcsin(np.minimum(chord / 2, 1))

    def doubt(self, chord: Floats | float) -> Any:
        """A bound on the difference between a straight line and the chord of its geodesic.

        The true factor rises from a sixth for short lines to a quarter from pole to pole.
        """
        chord = np.minimum(chord, 2)
        return self.flattening * chord * (0.3 * chord * chord + 1e-11)

    def degree_lengths(self, latitude: Floats | float) -> tuple[Any, Any]:
        """The metres in a degree of longitude and in a degree of latitude."""
        cos = np.cos(np.radians(latitude))
        swell = 1 + self.bulge * cos * cos
        across = np.radians(self.radius) / (1 - self.flattening) / np.sqrt(swell)
        return across * cos, across / swell

    def geodesics(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """Each pair's distance, and its first direction in degrees anticlockwise from east.

        This is PROJ's answer, which is right at any distance, but slow beside a closed formula.
        """
        bearings, _, lengths = geod(self).inv(*_columns(start, end))
        return np.asarray(lengths), 90 - np.asarray(bearings)

    def travel(self, start: Floats, directions: Floats, lengths: Floats) -> Floats:
        """Where geodesics from one place end. Undoes `geodesics`."""
        starts = np.broadcast_to(start, (len(lengths), 2))
        return np.column_stack(geod(self).fwd(*_columns(starts, 90 - directions, lengths))[:2])


ELLIPSOID = Earth(6378137.0, 1 / 298.257223563)


def _columns(*parts: Floats) -> Any:
    """pyproj would take an array of one value for a number."""
    columns = np.column_stack(parts).T
    return columns if columns.shape[1] > 1 else columns.tolist()


@functools.cache
def geod(earth: Earth) -> Any:
    """PROJ's calculator of geodesics for that shape."""
    with CLOCK.stopped():
        from pyproj import Geod

    return Geod(a=earth.radius, f=earth.flattening)
