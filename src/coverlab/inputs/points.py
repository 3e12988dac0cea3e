"""Positions from a table: planar, or latitude and longitude."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from coverlab.context import Sensor
from coverlab.errors import InputError
from coverlab.inputs.tables import Table

EARTH_RADIUS = 6371008.8


@dataclass(frozen=True)
class Points:
    """Rows of (x, y), (x, y, z) or, when `geographic`, (longitude, latitude) in degrees."""

    coordinates: NDArray[np.float64]
    geographic: bool = False
    ids: Sequence[str] | None = None

    def __len__(self) -> int:
        return len(self.coordinates)

    def in_space(self) -> NDArray[np.float64]:
        """Cartesian coordinates for a neighbour search. Geographic points lie on a unit sphere."""
        if not self.geographic:
            return self.coordinates
        lon, lat = np.radians(self.coordinates).T
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    def locate(self, sensor: Sensor) -> Sensor:
        """The sensor with the id and coordinates of its site."""
        if sensor.site is None:
            return sensor
        names = ("lon", "lat") if self.geographic else ("x", "y", "z")
        position = dict(zip(names, self.coordinates[sensor.site].tolist(), strict=False))
        return replace(sensor, id=self.ids[sensor.site] if self.ids else None, **position)


def has_points(table: Table) -> bool:
    return (table.has("x") and table.has("y")) or (table.has("lat") and table.has("lon"))


def read_points(table: Table, *, with_z: bool = False) -> Points:
    """Reads x and y, or else lat and lon. With `with_z`, planar points get a z, by default 0."""
    ids = table.text("id") if table.has("id") else None
    named_geographic = any(
        role in table.named_columns and table.has(role) for role in ("lat", "lon")
    )
    if table.has("x") and table.has("y") and not named_geographic:
        columns = [table.numbers("x"), table.numbers("y")]
        if with_z:
            columns.append(table.numbers("z", default=0))
        return Points(np.column_stack(columns), ids=ids)
    if not (table.has("lat") and table.has("lon")):
        raise InputError(
            f"{table.name} needs the columns x and y, or lat and lon; it has {table.listing()}. "
            "Rename them, or name them as in problem.columns.x=NAME."
        )
    lat, lon = table.numbers("lat"), table.numbers("lon")
    table.refuse(np.abs(lat) > 90, "lat", "is not a latitude, which lies within ±90")
    table.refuse(np.abs(lon) > 360, "lon", "is not a longitude, which lies within ±360")
    return Points(np.column_stack([lon, lat]), geographic=True, ids=ids)


def require_same_kind(sites: Points, targets: Points) -> None:
    if sites.geographic != targets.geographic:
        first, second = ("sites", "targets") if sites.geographic else ("targets", "sites")
        raise InputError(
            f"problem.{first} has lat and lon but problem.{second} has x and y. "
            "Give both in the same coordinates."
        )
