"""GeoJSON: in degrees, as its standard asks, wherever they are known."""

import json
from collections.abc import Sequence
from typing import Any

from coverlab.core.record import Record
from coverlab.outputs.layer import DEGREES, PLANE, Layer, Row, placement_layer, position

# Without it a map program, or coverlab itself, would take x and y for degrees.
_PLANAR = {"type": "name", "properties": {"name": 'LOCAL_CS["x and y as in the input"]'}}


def placement_geojson(record: Record) -> str:
    return geojson_file(placement_layer(record)).decode()


def geojson_file(layer: Layer) -> bytes:
    axes = DEGREES if layer.in_degrees else PLANE
    system = {"crs": _PLANAR} if layer.in_plane and not layer.in_degrees else {}
    features = [_feature(row, axes) for row in layer.rows]
    collection = {"type": "FeatureCollection", **system, "features": features}
    return (json.dumps(collection, indent=1, ensure_ascii=False) + "\n").encode()


def _feature(row: Row, axes: Sequence[str]) -> dict[str, Any]:
    place = position(row, axes)
    return {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": place} if place else None,
        "properties": {name: value for name, value in row.items() if name not in axes},
    }
