"""The geometry of a GeoParquet file."""

import json
from typing import Any

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.layers.nesting import TOO_DEEP, is_too_deep
from coverlab.inputs.maps.shapes import Shapes
from coverlab.inputs.maps.systems import WGS84
from coverlab.inputs.tables.sheet import Geometry
from coverlab.inputs.unread import refusing_damage

_USUAL_NAMES = ("geometry", "geom", "wkb_geometry", "the_geom", "wkb")


def read_geometry(file: Any, table: Any, name: str) -> tuple[Shapes, Geometry] | None:
    """`file` is the ParquetFile that `table` was read from. None if it has no geometry."""
    with refusing_damage(f"{name} has a damaged or unusual geometry. Write it again, as WKB."):
        found = _described(table) or _typed(file)
        if found is None:
            return _undeclared(table, name)
        column, encoding, crs = found
        crs = json.dumps(crs) if isinstance(crs, dict) else crs
        return _shapes(table[column], encoding, name), Geometry(f"column {column!r}", crs)


def _described(table: Any) -> tuple[str, str, Any] | None:
    """A system that is left out means WGS 84, and one that is null is unknown."""
    if b"geo" not in (table.schema.metadata or {}):
        return None
    about = json.loads(table.schema.metadata[b"geo"])
    column = about["primary_column"]
    if column not in table.column_names:  # a program dropped it and kept the metadata
        return None
    own = about["columns"][column]
    return column, own["encoding"].upper(), own.get("crs", WGS84.definition)


def _typed(file: Any) -> tuple[str, str, Any] | None:
    """Parquet's own geometry types."""
    for column in file.schema:
        if str(column.logical_type).startswith(("Geometry", "Geography")):
            crs = json.loads(column.logical_type.to_json()).get("crs") or WGS84.definition
            if isinstance(crs, str) and crs.startswith("projjson:"):
                crs = file.metadata.metadata[crs.removeprefix("projjson:").encode()].decode()
            return column.path, "WKB", crs.replace("srid:", "EPSG:") if type(crs) is str else crs
    return None


def _undeclared(table: Any, name: str) -> tuple[Shapes, Geometry] | None:
    for column, kind in zip(table.column_names, table.schema.types, strict=True):
        if column.casefold() in _USUAL_NAMES and "binary" in str(kind):
            import shapely

            try:
                return _shapes(table[column], "WKB", name), Geometry(f"column {column!r}")
            except shapely.errors.ShapelyError:
                return None
    return None


def _shapes(values: Any, encoding: str, name: str) -> Shapes:
    import shapely

    values = values.combine_chunks()
    values = getattr(values, "storage", values)
    if encoding == "WKB":
        cells = values.to_pylist()
        if any(map(is_too_deep, cells)):
            raise InputError(f"{name} has a geometry that {TOO_DEEP}. Repair or remove it.")
        return shapely.from_wkb(np.array(cells, dtype=object))
    missing = values.is_null().to_numpy(zero_copy_only=False)
    offsets: list[np.ndarray] = []
    while hasattr(values, "offsets"):
        offsets.insert(0, values.offsets.to_numpy())
        values = values.values
    axes = [values.field(axis) for axis in "xyz" if axis in values.type.names]
    corners = np.column_stack([axis.to_numpy(zero_copy_only=False) for axis in axes])
    shapes = shapely.from_ragged_array(shapely.GeometryType[encoding], corners, offsets or None)
    shapes[missing] = None
    return shapes
