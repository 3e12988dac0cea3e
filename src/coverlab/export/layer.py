"""Rows with a place on a map, from which every format is written."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from coverlab.record import CRS, SENSOR_FIELDS, Record, sensor_dict

Row = Mapping[str, Any]
DEGREES, PLANE = ("lon", "lat"), ("x", "y", "z")

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Layer:
    """A row leaves out the columns that it has no value for. `crs` is the system of x and y."""

    name: str
    columns: Sequence[str]
    rows: Sequence[Row]
    crs: str | None = None

    @cached_property
    def in_degrees(self) -> bool:
        return any("lat" in row for row in self.rows)

    @cached_property
    def in_plane(self) -> bool:
        return any("x" in row for row in self.rows)


def placement_rows(record: Record) -> list[dict[str, Any]]:
    """The sensors. One that faces a sector gets its middle's compass bearing, and its width."""
    rows = [sensor_dict(sensor) for sensor in record.placement or ()]
    sectors = record.config.get("problem", {}).get("sectors")
    for row in rows:
        if "sector" in row and isinstance(sectors, int) and sectors > 1:
            row["bearing"] = round((90 - 360 * (row["sector"] + 0.5) / sectors) % 360, 6)
            row["field_of_view"] = round(360 / sectors, 6)
    return rows


def placement_layer(record: Record) -> Layer:
    rows = placement_rows(record)
    used = {name for row in rows for name in row} or {"site"}
    columns = [name for name in (*SENSOR_FIELDS, "bearing", "field_of_view") if name in used]
    return Layer("sensors", columns, rows, record.environment.get(CRS))


def position(row: Row, axes: Sequence[str]) -> list[float]:
    """A point's coordinates, or none for a row that has only a name. A line lies along y = 0."""
    place = [row[name] for name in axes if name in row]
    if place and axes == DEGREES and abs(place[0]) > 180:
        place[0] = round((place[0] + 180) % 360 - 180, 12)
    return place + [0.0] * (2 - len(place)) if place else []


def legal_text(text: str) -> str:
    """XML cannot hold control characters, not even escaped."""
    return _NOT_IN_XML.sub("\ufffd", text)
