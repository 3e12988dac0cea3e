"""GeoPackages. SQLite looks at one first, since views and virtual tables can run code in GDAL."""

import contextlib
import re
import sqlite3
from dataclasses import replace

from coverlab.errors import InputError
from coverlab.inputs.layers.features import with_shapes
from coverlab.inputs.layers.gdal import read_features
from coverlab.inputs.maps.systems import names_a_file
from coverlab.inputs.tables.roles import id_like
from coverlab.inputs.tables.sheet import Geometry, Sheet, check_size, choose_layer
from coverlab.inputs.unread import refusing_damage

_SYSTEM = ("gpkg", "rtree_")  # tables that GDAL reads whichever layer it is asked for
_TECHNICAL = ("layer_styles", "ogr_empty_table")
_UNDEFINED_SYSTEMS = (-1, 0, 99999)
_PLAIN = re.compile(r"(?i)CREATE\s+TABLE\b")
_INDEX = re.compile(r"(?i)CREATE VIRTUAL TABLE (\"[^\"]+\"|'[^']+'|\w+) USING (rtree|fts\d)\s*\(")


def parse_geopackage(data: bytes, name: str, layer: str | None) -> Sheet:
    if data[68:70] != b"GP":
        raise InputError(
            f"{name} is an SQLite database, such as SpatiaLite or MBTiles, which coverlab does "
            "not read. Export it as GeoPackage, GeoJSON or CSV."
        )
    # A file that QGIS has opened asks for a write-ahead log, which memory cannot have.
    data = data[:18] + b"\1\1" + data[20:]
    with (
        refusing_damage(f"{name} is truncated or damaged. Export the layer again."),
        contextlib.closing(sqlite3.connect(":memory:")) as database,
    ):
        database.deserialize(data)
        layer, key, is_placed = _inspect(database, name, layer)
    sheet, keys, shapes, crs = read_features(data, name, layer)
    sheet = replace(sheet, layer=layer)
    if key and (key.casefold() == "id" or not id_like(sheet.header)):
        sheet = replace(sheet, header=[*sheet.header, key], columns=[*sheet.columns, keys])
    if shapes is None:
        return sheet
    return with_shapes(sheet, shapes, Geometry("the geometry", crs if is_placed else None), name)


def _inspect(database: sqlite3.Connection, name: str, wanted: str | None) -> tuple[str, str, bool]:
    """The layer to read, the name of its key, and whether it declares a system."""
    listed = "SELECT lower(name), sql FROM sqlite_master WHERE type IN ('table', 'view')"
    unusual = {table: sql for table, sql in database.execute(listed) if not _PLAIN.match(sql)}
    for table, sql in unusual.items():
        is_own_view = re.match(r"(?i)CREATE\s+VIEW\b", sql) and not table.startswith(_SYSTEM)
        if not (is_own_view or (_INDEX.match(sql) and not table.startswith("gpkg"))):
            raise _not_plain(name, table)
    for system in database.execute("SELECT * FROM gpkg_spatial_ref_sys"):
        if any(names_a_file(text) for text in system if isinstance(text, str)):
            raise InputError(
                f"{name} has a coordinate system that names a grid or another file, which "
                "coverlab will not open. Export the layer in a system with an EPSG code."
            )
    contents = database.execute(
        "SELECT table_name, data_type, srs_id FROM gpkg_contents"
    ).fetchall()
    layers = [
        (table, system)
        for table, kind, system in contents
        if kind in ("features", "attributes", "aspatial") and table not in _TECHNICAL
    ]
    if contents and not layers:
        raise InputError(f"{name} is a GeoPackage of rasters. Give a layer of features.")
    layer, system = layers[choose_layer([table for table, _ in layers], wanted, name)]
    if layer.lower() in unusual:
        raise _not_plain(name, layer)
    columns = database.execute("SELECT name, pk FROM pragma_table_info(?)", [layer]).fetchall()
    quoted = '"' + layer.replace('"', '""') + '"'
    check_size(name, database.execute(f"SELECT count(*) FROM {quoted}").fetchone()[0], len(columns))
    key = next((column for column, is_key in columns if is_key), "")
    return layer, key, system not in _UNDEFINED_SYSTEMS


def _not_plain(name: str, table: str) -> InputError:
    return InputError(
        f"{name}: {table[:60]!r} is a view or virtual table, and coverlab does not run queries "
        "that are stored in a file. Export the layer to a new GeoPackage."
    )
