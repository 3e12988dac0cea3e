"""How far rounding may have moved a point, so that a tie stays one wherever the map lies.

Decimal coordinates are rounded in binary, so 0.4 − 0.1 exceeds 0.3. The error grows with the
coordinates: at a UTM northing it is nanometres, however short the range.
"""

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.maps.points import Points

Floats = NDArray[np.float64]

# A target this close to the end of the range (relatively) or the start of a sector (in sectors)
# counts as on it.
EDGE = 1e-9
# On the globe one place has several coordinates (±180°, the poles). In radians: about 6 µm.
SAME_PLACE = 1e-12
# A few units in the last place, for two points that were each computed and then written down.
_ROUNDING = 1e-15
_ROUNDING_ON_GLOBE = 4e-15  # radians
# Coordinates that are coarser than this share of the range cannot tell a tie from a miss.
_MOST_BLUR = 1e-3
_HARMLESS = 1e-13


def blur(coordinates: Floats) -> Floats:
    """How far the distance from each planar point to a neighbour may be off."""
    return _ROUNDING * np.abs(coordinates).max(axis=-1)


def scene_blur(position: Floats, diagonal: float) -> float:
    """The blur of a point in a scene of that size, or 0 where `EDGE` and the like cover it."""
    blurred = float(blur(position))
    return blurred if blurred > _HARMLESS * diagonal else 0.0


def site_blur(sites: Points, reach: float) -> Floats:
    """The blur of each site with that range. On the globe it is in metres."""
    if sites.geographic:
        return np.full(len(sites), _ROUNDING_ON_GLOBE * sites.earth.radius)
    return np.minimum(blur(sites.coordinates), _MOST_BLUR * reach)


def widened(reach: Floats | float, blurred: Floats | float) -> Floats | float:
    """The longest distance that counts as within the range."""
    return reach * (1 + EDGE) + blurred
