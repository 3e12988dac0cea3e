"""Rows with a place on a map, from which each format is written, and a record's sensors as such."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from coverlab.core.placement import SENSOR_FIELDS, sensor_dict
from coverlab.core.record import CRS, Record
from coverlab.outputs.delimited import Row, to_csv

_AFTER_TYPE, _AFTER_TILT = (SENSOR_FIELDS.index(name) + 1 for name in ("type", "tilt"))
_COLUMNS = (
    *SENSOR_FIELDS[:_AFTER_TYPE],
    "type_name",
    *SENSOR_FIELDS[_AFTER_TYPE:_AFTER_TILT],
    "field_of_view",
    "side",
    "range_m",
    *SENSOR_FIELDS[_AFTER_TILT:],
)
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


def placement_layer(record: Record) -> Layer:
    rows = _placement_rows(record)
    used = {name for row in rows for name in row} or {"site"}
    columns = [name for name in _COLUMNS if name in used]
    return Layer("sensors", columns, rows, record.environment.get(CRS))


def placement_csv(record: Record) -> str:
    layer = placement_layer(record)
    return to_csv(layer.columns, layer.rows)


def placement_files(record: Record) -> dict[str, str]:
    """What shows a run's answer in MLflow."""
    return {} if record.placement is None else {"placement.csv": placement_csv(record)}


def _placement_rows(record: Record) -> list[dict[str, Any]]:
    """The sensors, with what the config says of their sectors and types.

    One that faces a sector gets its middle's compass bearing, unless it has its own, and its width.
    Among obstacles, the walls make the sectors, and a sensor's is its side.
    """
    problem = record.config.get("problem", {})
    sectors, types = problem.get("sectors"), problem.get("types")
    types = types if isinstance(types, list) else []
    of_type = dict(enumerate(map(_type_columns, types)))
    # Where a type's range has a unit, the sensors' ranges are in metres.
    in_metres = any(isinstance(own, Mapping) and isinstance(own.get("range"), str) for own in types)
    rows = []
    for sensor in record.placement or ():
        row = sensor_dict(sensor)
        if "sector" in row and isinstance(sectors, int) and sectors > 1:
            row.setdefault("bearing", round((90 - 360 * (row["sector"] + 0.5) / sectors) % 360, 6))
            row["field_of_view"] = round(360 / sectors, 6)
        more = {} if sensor.type is None else of_type.get(sensor.type, {})
        if "sector" in row and sectors is None and problem.get("obstacles"):
            more = more | {"side": row.pop("sector")}
        if in_metres and "range" in row:
            more = more | {"range_m": row.pop("range")}
        if more:
            row |= more
            row = {name: row[name] for name in _COLUMNS if name in row}
        rows.append(row)
    return rows


def _type_columns(entry: object) -> dict[str, Any]:
    """A plug-in's `types` may hold anything."""
    if not isinstance(entry, Mapping):
        return {}
    name, width = entry.get("name"), entry.get("field_of_view")
    columns: dict[str, Any] = {} if name in (None, "") else {"type_name": str(name)}
    if isinstance(width, int | float) and width < 360:
        columns["field_of_view"] = float(width)
    return columns


def legal_text(text: str) -> str:
    """XML cannot hold control characters, not even escaped."""
    return _NOT_IN_XML.sub("\ufffd", text)
