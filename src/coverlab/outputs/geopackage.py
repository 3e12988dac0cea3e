"""A GeoPackage with one layer of points, in the sites' own system."""

import io
import struct
from typing import Any

from coverlab.outputs.layer import DEGREES, PLANE, Layer, legal_text, position

# GDAL writes this name as the standard's own system -1.
_UNDEFINED = 'LOCAL_CS["Undefined Cartesian SRS"]'
# Map programs built on GDAL before 3.7 warn of a later version.
_VERSION = {"VERSION": "1.2"}
_POINT_TYPES = {2: 1, 3: 1001}


def geopackage_file(layer: Layer) -> bytes:
    import numpy as np
    from pyogrio import raw

    # x and y of an unknown system would land nowhere, and their degrees in the right place.
    in_degrees = layer.in_degrees and not (layer.in_plane and layer.crs)
    places = [position(row, DEGREES if in_degrees else PLANE) for row in layer.rows]
    size = max([2, *map(len, places)])
    columns = [[row.get(name) for row in layer.rows] for name in layer.columns]
    file = io.BytesIO()
    raw.write(
        file,
        np.array([_point(place, size) for place in places], dtype=object),
        [_typed(values) for values in columns],
        list(layer.columns),
        field_mask=[np.array([value is None for value in values], bool) for values in columns],
        layer=layer.name,
        driver="GPKG",
        geometry_type="Point Z" if size == 3 else "Point",
        crs="EPSG:4326" if in_degrees else layer.crs or _UNDEFINED,
        dataset_options=_VERSION,
    )
    return file.getvalue()


def _point(place: list[float], size: int) -> bytes | None:
    """In well-known binary."""
    filled = [*place, 0.0][:size]
    return struct.pack(f"<BI{size}d", 1, _POINT_TYPES[size], *filled) if place else None


def _typed(values: list[Any]) -> Any:
    import numpy as np

    if any(isinstance(value, str) for value in values):
        texts = [None if value is None else legal_text(str(value)) for value in values]
        return np.array(texts, dtype=object)
    given = np.array([value for value in values if value is not None] or [0])
    return np.array([value or 0 for value in values], dtype=given.dtype)
