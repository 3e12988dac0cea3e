"""A placement as a file for spreadsheets and maps."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from coverlab.record import SENSOR_FIELDS, Record, sensor_dict

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?")
# Without it a map program, or coverlab itself, would take x and y for degrees.
_PLANAR = {"type": "name", "properties": {"name": 'LOCAL_CS["x and y as in the input"]'}}


def placement_rows(record: Record) -> list[dict[str, Any]]:
    """The sensors. One that faces a sector gets its middle's compass bearing, and its width."""
    rows = [sensor_dict(sensor) for sensor in record.placement or ()]
    sectors = record.config.get("problem", {}).get("sectors")
    for row in rows:
        if "sector" in row and isinstance(sectors, int) and sectors > 1:
            row["bearing"] = round((90 - 360 * (row["sector"] + 0.5) / sectors) % 360, 6)
            row["field_of_view"] = round(360 / sectors, 6)
    return rows


def placement_csv(record: Record) -> str:
    rows = placement_rows(record)
    used = {name for row in rows for name in row} or {"site"}
    return to_csv([n for n in (*SENSOR_FIELDS, "bearing", "field_of_view") if n in used], rows)


def placement_geojson(record: Record) -> str:
    rows = placement_rows(record)
    system = {"crs": _PLANAR} if any("x" in row for row in rows) else {}
    collection = {"type": "FeatureCollection", **system, "features": list(map(_feature, rows))}
    return json.dumps(collection, indent=1, ensure_ascii=False) + "\n"


def _feature(row: dict[str, Any]) -> dict[str, Any]:
    """A sensor that has only a name, as from a table of distances, gets no geometry."""
    if "lon" in row and abs(row["lon"]) > 180:
        row["lon"] = round((row["lon"] + 180) % 360 - 180, 12)
    names = ("lon", "lat") if "lat" in row else ("x", "y", "z")
    position = [row.pop(name) for name in names if name in row]
    point = {"type": "Point", "coordinates": position + [0.0] * (2 - len(position))}
    return {"type": "Feature", "geometry": point if position else None, "properties": row}


def to_csv(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula. An apostrophe keeps it text."""
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return value
    runs = value.startswith(_FORMULA_STARTS) and not _NEGATIVE_NUMBER.fullmatch(value)
    return ("'" if runs else "") + value.replace("\r", "\n")
