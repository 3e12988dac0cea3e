"""GeoJSON points as a table: the coordinates, and a column for each property."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.tables.roles import columns_for
from coverlab.inputs.tables.sheet import Column, Sheet, as_text, check_size

_BETWEEN_VALUES = re.compile(r"[\s\x1e]*")


def parse_geojson(text: str, name: str, guessed_code_page: str | None = None) -> Sheet:
    features, system = _features(text, name)
    positions = [
        _position(feature, f"{name}, feature {n}") for n, feature in enumerate(features, 1)
    ]
    properties = [_properties(feature) for feature in features]
    keys = list(dict.fromkeys(key for row in properties for key in row))
    check_size(name, len(features), len(keys) + 2)

    axes = ["lon", "lat"] if _in_degrees(system, positions) else ["x", "y"]
    if axes[0] == "x" and any(len(position) > 2 for position in positions):
        axes.append("z")
    columns = [
        *([p[axis] if axis < len(p) else None for p in positions] for axis in range(len(axes))),
        *([row.get(key) for row in properties] for key in keys),
    ]
    return Sheet(
        [*axes, *_apart_from_geometry(list(map(as_text, keys)), axes)],
        [Column.of_values(column) for column in columns],
        np.arange(1, len(features) + 1),
        "feature",
        guessed_code_page=guessed_code_page,
    )


def _features(text: str, name: str) -> tuple[list[Any], Any]:
    """The features of a collection, of a list, or one to a line, and the coordinate system."""
    try:
        values = list(_values(text))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}, column {error.colno}: {error.msg}. Correct the JSON."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name} is not readable JSON. Export it again as GeoJSON.") from None
    features, system = [], None
    for value in values:
        if isinstance(value, dict) and isinstance(value.get("features"), list):
            value, system = value["features"], value.get("crs")
        features += value if isinstance(value, list) else [value]
    return features, system


def _values(text: str) -> Iterator[Any]:
    decoder, end = json.JSONDecoder(strict=False), 0
    while (gap := _BETWEEN_VALUES.match(text, end)) and gap.end() < len(text):
        value, end = decoder.raw_decode(text, gap.end())
        yield value


def _position(feature: Any, where: str) -> list[Any]:
    if not (isinstance(feature, dict) and ("geometry" in feature or "properties" in feature)):
        raise InputError(f"{where}: this is not a GeoJSON feature. Give a collection of points.")
    geometry = feature.get("geometry") or {"type": "Point"}
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    position = (geometry.get("coordinates") or []) if kind else None
    if kind == "MultiPoint" and isinstance(position, list) and len(position) == 1:
        kind, position = "Point", position[0]
    if str(kind).strip().casefold() != "point" or not isinstance(position, list):
        raise InputError(
            f"{where}: its geometry is {str(kind)[:30]!r}, not one point with coordinates. "
            "Export points, such as the centroids."
        )
    return position


def _properties(feature: dict[str, Any]) -> dict[str, Any]:
    own = feature.get("properties")
    own = own if isinstance(own, dict) else {}
    if feature.get("id") is None or any(key.strip().casefold() == "id" for key in own):
        return own
    return {"id": feature["id"], **own}


def _in_degrees(system: Any, positions: list[list[Any]]) -> bool:
    """GeoJSON is in degrees, but map programs write projected metres too, and name the system."""
    name = json.dumps(system)
    if not system or re.search(r"CRS84|\b4326\b", name):
        return True
    sizes = (abs(v) for position in positions for v in position[:2] if type(v) in (int, float))
    return "LOCAL_CS" not in name and all(size <= 360 for size in sizes)


def _apart_from_geometry(keys: list[str], axes: list[str]) -> list[str]:
    """The geometry is the position, even where properties hold other or older coordinates."""
    for role in ("x", "y", "lat", "lon", *axes):
        while columns := columns_for(keys, role):
            keys = [f"properties/{key}" if c in columns else key for c, key in enumerate(keys)]
    return keys
