"""A placement of sensors: the solution that methods propose and records hold."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from coverlab.core.errors import InputError


@dataclass(frozen=True, slots=True)
class Sensor:
    """A placed sensor.

    A method gives only its decisions: `site`, or coordinates when it leaves the candidates, and
    `sector`, `type`, `diameter`, `bearing` or `tilt`. The evaluator fills in the rest.

    `bearing` is in compass degrees, clockwise from north or +y, and None for a sensor that sees all
    round. `tilt` is in degrees down from level. Where thin walls divide the view from a site,
    `sector` is the compass bearing of the sensor's side, and tables call it `side`.
    """

    site: int | None = None
    id: str | None = None
    x: float | None = None
    y: float | None = None
    z: float | None = None
    lat: float | None = None
    lon: float | None = None
    sector: int | None = None
    type: int | None = None
    diameter: float | None = None
    bearing: float | None = None
    tilt: float | None = None
    range: float | None = None
    cost: float | None = None

    def __reduce__(self) -> tuple[object, ...]:
        # Several times faster than the default, which counts when placements cross processes.
        where = (self.x, self.y, self.z, self.lat, self.lon)
        setting = (self.sector, self.type, self.diameter, self.bearing, self.tilt)
        return Sensor, (self.site, self.id, *where, *setting, self.range, self.cost)


Placement = Sequence[Sensor]
SENSOR_FIELDS = tuple(sensor_field.name for sensor_field in fields(Sensor))
_SENSOR_TYPES = [
    {"site": int, "sector": int, "type": int, "id": str}.get(name, float) for name in SENSOR_FIELDS
]
_read_sensor = operator.attrgetter(*SENSOR_FIELDS)


class InvalidPlacement(Exception):
    """The evaluator refuses a placement. The message says which rule it breaks."""


def plain_sensor(sensor: Sensor) -> Sensor:
    """The sensor in Python's own types, which JSON and Parquet can hold."""
    changes: dict[str, Any] = {}
    for name, kind, value in zip(SENSOR_FIELDS, _SENSOR_TYPES, _read_sensor(sensor), strict=True):
        if value is None:
            continue
        if kind is float and not math.isfinite(value):
            raise InvalidPlacement(f"A sensor's {name} is {value}.")
        if type(value) is not kind:
            changes[name] = kind(value)
    return replace(sensor, **changes) if changes else sensor


def sensor_dict(sensor: Sensor) -> dict[str, Any]:
    values = ((name, getattr(sensor, name)) for name in SENSOR_FIELDS)
    return {name: value for name, value in values if value is not None or name == "site"}


def plot_sensors(_: Any, placement: Placement, figure: Any) -> None:
    """The plot of a family that has none of its own."""
    places = [(s.x, s.y or 0.0) if s.lon is None else (s.lon, s.lat) for s in placement]
    if any(x is None for x, _ in places):
        raise InputError("This family has no plot, and its evaluator gives no coordinates.")
    axes = figure.add_subplot(title=f"{len(places)} sensors")
    axes.scatter([x for x, _ in places], [y for _, y in places], marker="^", color="black")


def plot_bare_placement(sensors: Placement, figure: Any) -> None:
    """For a family that is not loaded, or whose own plot fails."""
    across, up = "site", "y"
    if any(sensor.lat is not None for sensor in sensors):
        across, up = "lon", "lat"
    elif any(sensor.x is not None for sensor in sensors):
        across = "x"
    axes = figure.add_subplot(xlabel=across, ylabel=up)
    axes.scatter(*([getattr(sensor, name) or 0 for sensor in sensors] for name in (across, up)))
    axes.set_title("Only the sensors are drawn, because the family's own plot is not available")
