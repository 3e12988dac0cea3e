"""Tables in Parquet files, and the geometry of those that are GeoParquet."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.layers.features import TOO_DEEP, is_too_deep, with_shapes
from coverlab.inputs.maps.shapes import Shapes
from coverlab.inputs.maps.systems import WGS84
from coverlab.inputs.signatures import refusing_damage
from coverlab.inputs.tables.roles import columns_for
from coverlab.inputs.tables.sheet import TEXT, Column, Geometry, Sheet, check_size, filled_rows

_MAX_UNPACKED_BYTES = 2**32
_USUAL_NAMES = ("geometry", "geom", "wkb_geometry", "the_geom", "wkb")


def parse_parquet(data: bytes, name: str) -> Sheet:
    import pyarrow as pa
    import pyarrow.parquet as pq

    with refusing_damage(f"{name} is not readable Parquet. Write it again."):
        file = pq.ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_size(name, about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        if sum(group.total_byte_size for group in groups) > _MAX_UNPACKED_BYTES:
            raise InputError(f"{name} unpacks to more than 4 GiB, the limit. Remove some columns.")
        table = file.read(use_threads=False)
    header = [column.strip() for column in table.column_names]
    columns = [_column(values) for values in table.columns]
    keep = filled_rows(header, columns, len(table))
    try:
        found = _read_geometry(file, table, name)
    except InputError:
        if not (columns_for(header, "x") or columns_for(header, "lat")):
            raise
        found = None  # its own columns give the positions
    if found:
        keep |= np.array([shape is not None for shape in found[0]], dtype=bool)
    sheet = Sheet(header, [own.take(keep) for own in columns], np.flatnonzero(keep) + 1, "row")
    if not found:
        return sheet
    return replace(sheet, outlines=with_shapes(sheet, found[0][keep], found[1], name))


def _column(values: Any) -> Column:
    import pyarrow as pa

    kind = values.type.value_type if pa.types.is_dictionary(values.type) else values.type
    try:
        # By way of text, a 32-bit 0.1 stays 0.1.
        texts = [text or "" for text in values.cast(pa.large_string()).to_pylist()]
    except pa.ArrowException:  # lists, outlines and the like, which no role can use
        texts = [f"<{kind}>"] * len(values)
    cells = np.strings.strip(np.array(texts, dtype=TEXT))
    numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    return Column(cells, (cells != "") & numeric)


def _read_geometry(file: Any, table: Any, name: str) -> tuple[Shapes, Geometry] | None:
    """`file` is the ParquetFile that `table` was read from. None if it has no geometry."""
    with refusing_damage(f"{name} has a damaged or unusual geometry. Write it again, as WKB."):
        found = _described(table) or _typed(file)
        if found is None:
            return _undeclared(table, name)
        column, encoding, crs = found
        crs = json.dumps(crs) if isinstance(crs, dict) else crs
        return _shapes(table[column], encoding, name), Geometry(crs, column)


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
                return _shapes(table[column], "WKB", name), Geometry(column=column)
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
