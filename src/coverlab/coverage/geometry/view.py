"""What a sensor can see, before anything blocks its sight."""

from dataclasses import dataclass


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
