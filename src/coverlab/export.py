"""A placement as a file for spreadsheets and maps."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from coverlab.errors import InputError
from coverlab.record import SENSOR_FIELDS, Record, sensor_dict

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def placement_rows(record: Record) -> list[dict[str, Any]]:
    """The sensors. One that faces a sector gets the compass bearing of its middle, and its width."""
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
    features = []
    for row in placement_rows(record):
        names = ("lon", "lat") if "lat" in row else ("x", "y", "z")
        position = [row.pop(name) for name in names if name in row]
        if not position:
            raise InputError("These sensors have no coordinates for GeoJSON. Write a .csv file.")
        point = {"type": "Point", "coordinates": position + [0.0] * (2 - len(position))}
        features.append({"type": "Feature", "geometry": point, "properties": row})
    collection = {"type": "FeatureCollection", "features": features}
    return json.dumps(collection, indent=1, ensure_ascii=False) + "\n"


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
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return value if value[0] == "-" and value[1:].isdecimal() else f"'{value}"
    return value.replace("\r", "\n") if isinstance(value, str) else value
