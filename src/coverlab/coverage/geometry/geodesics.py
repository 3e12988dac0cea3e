"""The lengths and directions of geodesics, from the straight lines that a tree search finds.

Models are built from this. A geodesic on the ellipsoid is nearly an arc of a circle with the
surface's curvature κ at its middle. So a chord c, whose middle is at the height z and whose ends
differ in height by h, has the length

    c (1 + (κc)²/24 + 3(κc)⁴/640 + 5(κc)⁶/7168 − bulge c² (h²/160 + c²z²/240)).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.earth import Earth, Floats

Indices = NDArray[np.int64] | int

# In radii: 640 km and 130 km. Up to here the formulas are right to 1e-10 of a length and of a
# radian, well within what counts as a tie. Longer lines take slower methods.
_SURE_LENGTH, _SURE_DIRECTION = 0.1, 0.02
_NEARLY_OPPOSITE = 1.9  # 16,000 km, beyond which Vincenty's iteration is slow to converge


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
        squares, rises, middles = chords**2 + 1e-300, (second - first) ** 2, (first + second) / 2
        bend = (squares + earth.bulge * rises) ** 2 / (squares * self._normal_squared(middles))
        longer = bend * (1 / 24 + bend * (3 / 640 + bend * (5 / 7168)))
        longer -= earth.bulge * squares * (rises / 160 + squares * middles**2 / 240)
        lengths = earth.radius * chords * (1 + longer)
        if (far := chords > _SURE_LENGTH).any():
            lengths[far] = self._by_vincenty(far)
        if (opposite := chords > _NEARLY_OPPOSITE).any():
            lengths[opposite] = self._by_proj(opposite)[0]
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
            if (far := self.chords > _SURE_DIRECTION).any():
                directions[far] = np.radians(self._by_proj(far)[1])
        return np.asarray(directions)

    def _normal_squared(self, z: Floats) -> Floats:
        """The surface's normal at that height is this long from there to the axis, squared."""
        return 1 + self.earth.bulge * (1 + self.earth.bulge) * z * z

    def _by_vincenty(self, chosen: NDArray[np.bool_]) -> Floats:
        """Vincenty's inverse method on the auxiliary sphere, where the line is an arc σ long.

        The longitude that two steps leave over is allowed for to first order.
        """
        start, end = (np.broadcast_to(own, chosen.shape)[chosen] for own in (self.start, self.end))
        (x1, y1, z1), (x2, y2, z2) = self.starts.T[:, start], self.ends.T[:, end]
        f = self.earth.flattening
        sines, dot, cross = z1 * z2 / (1 - f) ** 2, x1 * x2 + y1 * y2, x1 * y2 - y1 * x2
        turn = wanted = np.zeros(len(start))
        for _ in range(3):
            turn, square = wanted, wanted * wanted  # below 0.01, so short series do
            cos_turn, sin_turn = 1 - square / 2 * (1 - square / 12), turn * (1 - square / 6)
            cos = np.clip(sines + dot * cos_turn - cross * sin_turn, -0.9, 1)
            sin, sigma = np.sqrt(1 - cos * cos), np.arccos(cos)
            eastward = (cross * cos_turn + dot * sin_turn) / sin  # where it crosses the equator
            northward = np.clip(1 - eastward * eastward, 1e-300, 1)
            middle = np.clip(cos - 2 * sines / northward, -1, 1)
            c, double = f / 16 * northward * (4 + f * (4 - 3 * northward)), 2 * middle * middle - 1
            wanted = (1 - c) * f * eastward * (sigma + c * sin * (middle + c * cos * double))
        u = northward * self.earth.bulge
        a = 1 + u / 16384 * (4096 + u * (-768 + u * (320 - 175 * u)))
        b = u / 1024 * (256 + u * (-128 + u * (74 - 47 * u)))
        third = b / 6 * middle * (4 * sin * sin - 3) * (2 * double - 1)
        sigma -= b * sin * (middle + b / 4 * (cos * double - third))
        return np.asarray(self.earth.radius * ((1 - f) * a * sigma + eastward * (wanted - turn)))

    def _by_proj(self, chosen: NDArray[np.bool_]) -> tuple[Floats, Floats]:
        start, end = (np.broadcast_to(own, chosen.shape)[chosen] for own in (self.start, self.end))
        earth = self.earth
        return earth.geodesics(earth.places(self.starts[start]), earth.places(self.ends[end]))


def between(
    earth: Earth, starts: Floats, ends: Floats, start: Indices, end: NDArray[np.int64]
) -> Geodesics:
    """For pairs whose chords are not known yet."""
    x, y, z = (ends[:, axis][end] - starts[:, axis][start] for axis in range(3))
    return Geodesics(earth, starts, ends, start, end, np.sqrt(x * x + y * y + z * z))
