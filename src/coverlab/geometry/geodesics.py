"""The lengths and directions of geodesics, from the straight lines that a tree search finds.

Models are built from this. A short geodesic on the ellipsoid is an arc of a circle with the
surface's curvature κ at its middle, so a chord c has the length c (1 + (κc)²/24 + 3(κc)⁴/640).
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.earth import Earth, Floats

Indices = NDArray[np.int64] | int

# In radii: 128 km. Up to here lengths are right to 1e-11 of themselves, and directions to 1e-10
# radians, far within what counts as a tie. Longer lines are left to PROJ.
_SHORT = 0.02


@dataclass(frozen=True)
class Geodesics:
    """From `starts[start]` to `ends[end]`, which are points in space and `chords` apart.

    The two indices are broadcast to the shape of `chords`.
    """

    earth: Earth
    starts: Floats
    ends: Floats
    start: Indices
    end: Indices
    chords: Floats

    def lengths(self) -> Floats:
        earth, chords = self.earth, self.chords
        if not earth.flattening:
            return np.asarray(earth.arc(chords))
        first, second = self.starts[:, 2][self.start], self.ends[:, 2][self.end]
        squares = chords * chords + 1e-300
        bend = (squares + earth.bulge * (second - first) ** 2) ** 2  # becomes (κc)²
        bend /= squares * self._normal_squared((first + second) / 2)
        lengths = earth.radius * chords * (1 + bend * (1 / 24 + 3 / 640 * bend))
        far, exact, _ = self._far
        lengths[far] = exact
        return lengths

    def directions(self) -> Floats:
        """In which each sets out, in radians anticlockwise from east."""
        bulge, (x, y, z) = self.earth.bulge, (own[self.start] for own in self.starts.T)
        dx, dy, dz = (own[self.end] - at for own, at in zip(self.ends.T, (x, y, z), strict=True))
        out, normal = np.sqrt(x * x + y * y), np.sqrt(self._normal_squared(z))
        cos, sin = out / normal, (1 + bulge) * z / normal  # of the latitude
        east, north = (x * dy - y * dx) / out, cos * dz - sin * (x * dx + y * dy) / out
        directions = np.arctan2(north, east)
        if bulge:
            # A geodesic twists, and so leaves the upright plane through its chord.
            twist = bulge / 6 * cos * east * (cos * north - sin * self.chords**2 / 4)
            directions += twist * (1 + bulge * dz * dz / (self.chords**2 + 1e-300)) / normal**2
            far, _, exact = self._far
            directions[far] = np.radians(exact)
        return np.asarray(directions)

    def _normal_squared(self, z: Floats) -> Floats:
        """The surface's normal at that height is this long from there to the axis, squared."""
        return 1 + self.earth.bulge * (1 + self.earth.bulge) * z * z

    @functools.cached_property
    def _far(self) -> tuple[Any, Floats, Floats]:
        """Which are long, with their lengths and directions."""
        far = self.chords > _SHORT
        if not far.any():
            return far, np.empty(0), np.empty(0)
        start, end = (np.broadcast_to(own, far.shape)[far] for own in (self.start, self.end))
        places = self.earth.places(self.starts[start]), self.earth.places(self.ends[end])
        return far, *self.earth.geodesics(*places)


def between(
    earth: Earth, starts: Floats, ends: Floats, start: Indices, end: NDArray[np.int64]
) -> Geodesics:
    """For pairs whose chords are not known yet."""
    steps = ends[end] - starts[start]
    return Geodesics(earth, starts, ends, start, end, np.linalg.norm(steps, axis=1))
