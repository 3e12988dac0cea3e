"""The plane in which the page draws.

Degrees get a projection that keeps angles, so that a disc stays round: Mercator's, or near a pole
the stereographic one. Its scale varies, and the page works it out for the middle of the view.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.maps.systems import beside

Floats = NDArray[np.float64]

_POLAR, _TOP = 80, 89.9


@dataclass(frozen=True)
class Projection:
    """On the globe its unit is the Earth's radius. `pole` is 1 for north and -1 for south."""

    kind: Literal["plane", "mercator", "polar"] = "plane"
    meridian: float = 0.0
    pole: float = 1.0

    @classmethod
    def of_degrees(cls, degrees: Floats) -> "Projection":
        """The map's seam goes through the widest gap between the longitudes."""
        lon, lat = np.sort(degrees[:, 0] % 360), degrees[:, 1]
        gaps = np.diff(lon, append=lon[0] + 360)
        meridian = float(lon[gaps.argmax()] + gaps.max() / 2 + 180)
        pole = 1.0 if lat.sum() >= 0 else -1.0
        polar = (pole * lat).max() > _POLAR and (pole * lat).min() > 0
        return cls("polar" if polar else "mercator", meridian, pole)

    def points(self, places: Floats) -> Floats:
        if self.kind == "plane":
            return places
        return self._project(beside(places[:, 0], self.meridian), places[:, 1])

    def line(self, corners: Floats) -> Floats:
        """Unlike single points, a line stays in one piece at the seam."""
        if self.kind == "plane":
            return corners
        lon = np.unwrap(corners[:, 0], period=360)
        middle = (lon.min() + lon.max()) / 2
        return self._project(lon + (beside(middle, self.meridian) - middle), corners[:, 1])

    def _project(self, lon: Floats, lat: Floats) -> Floats:
        turn = np.radians(lon - self.meridian)
        if self.kind == "mercator":
            return np.column_stack([turn, np.arcsinh(np.tan(np.radians(lat.clip(-_TOP, _TOP))))])
        out = 2 * np.tan(np.radians(90 - (self.pole * lat).clip(-_TOP)) / 2)
        return np.column_stack([out * np.sin(turn), -self.pole * out * np.cos(turn)])
