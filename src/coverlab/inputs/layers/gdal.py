"""Shapefiles and GeoPackages, which GDAL reads from memory.

GDAL picks its driver by the content, and some drivers open other files or URLs. So it is given
only bytes that were found to be one of the two. SQLite looks at a GeoPackage first, since views
and virtual tables can run code in GDAL.
"""

import contextlib
import re
import sqlite3
import struct
import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.files import code_page, decode, find_encoding, pack
from coverlab.inputs.layers.features import number_column, with_shapes
from coverlab.inputs.maps.shapes import Shapes
from coverlab.inputs.maps.systems import names_a_file
from coverlab.inputs.signatures import AS_LAYER, SHAPEFILE, refusing_damage, unsupported_format
from coverlab.inputs.tables.options import LayerChoice
from coverlab.inputs.tables.roles import id_like
from coverlab.inputs.tables.sheet import Column, Geometry, Sheet, check_size

_HEADER = 100
_NO_LANGUAGE = (0, 0x57)  # the second stands for the writer's own code page, whichever that was
# Esri's ways to name what Python knows. GDAL takes ANSI 1250, OEM 866 and 65001 for Latin-1.
_PAGE = re.compile(r"(?i)^(ansi|oem|windows|cp)?[\s_-]*(?=\d+$)")
_ISO_PART = re.compile(r"(?i)^((iso)?[\s_-]*8859[\s_-]*|2859(?=\d$))")
_SYSTEM = ("gpkg", "rtree_")  # tables that GDAL reads whichever layer it is asked for
_TECHNICAL = ("layer_styles", "ogr_empty_table")
_UNDEFINED_SYSTEMS = (-1, 0, 99999)
_PLAIN = re.compile(r"(?i)CREATE\s+TABLE\b")
_INDEX = re.compile(r"(?i)CREATE VIRTUAL TABLE (\"[^\"]+\"|'[^']+'|\w+) USING (rtree|fts\d)\s*\(")


def parse_shapefile(parts: Mapping[str, bytes], name: str) -> Sheet:
    """`parts` are its files, by suffix."""
    _check_whole(parts, name)
    encoding, guess = _encoding(parts, name)
    # The .prj is kept from GDAL, as its text can name other files.
    plain = {f"layer{side}": parts[side] for side in (".shp", ".shx", ".dbf") if side in parts}
    sheet, _, shapes, _ = _read_features(pack(plain), name, encoding=encoding)
    notes = [] if ".dbf" in parts else [f"{name} has no .dbf file, so it has no ids or weights."]
    crs = decode(parts.get(".prj", b""), f"The .prj file of {name}").strip() or None
    shapes = np.full(len(sheet.lines), None) if shapes is None else shapes
    sheet = replace(sheet, notes=notes, guessed_code_page=guess)
    return with_shapes(sheet, shapes, Geometry(crs), name)


def _check_whole(parts: Mapping[str, bytes], name: str) -> None:
    """GDAL would read the features that are left."""
    if ".shx" not in parts:
        raise InputError(
            f"{name} is a shapefile without its .shx file. Keep the .shp, .shx, .dbf and .prj "
            "files together, in one folder or zip archive."
        )
    for side in (".shp", ".shx"):
        part = parts[side]
        stated = max(_HEADER, 2 * int.from_bytes(part[24:28], "big"))
        if not part.startswith(SHAPEFILE) or len(part) < stated:
            raise _cut_short(name, side)
    count = (2 * int.from_bytes(parts[".shx"][24:28], "big") - _HEADER) // 8
    check_size(name, count, 2)
    if ".dbf" not in parts:
        return
    rows, start, width = struct.unpack_from("<IHH", parts[".dbf"].ljust(12, b"\xff"), 4)
    if len(parts[".dbf"]) < start + rows * width:
        raise _cut_short(name, ".dbf")
    check_size(name, rows, start // 32 + 1)
    if rows != count:
        raise InputError(
            f"{name} has {count:,} shapes but {rows:,} rows in its .dbf file, so they cannot be "
            "matched. Export the layer again."
        )


def _cut_short(name: str, side: str) -> InputError:
    return InputError(f"{name}: its {side} file is truncated or damaged. Export the layer again.")


def _encoding(parts: Mapping[str, bytes], name: str) -> tuple[str | None, str | None]:
    """The attributes' encoding, or None to leave it to GDAL, and the same if it is a guess."""
    stated = decode(parts.get(".cpg", b""), f"The .cpg file of {name}").strip()
    stated = _PAGE.sub("cp", _ISO_PART.sub("iso8859-", stated))
    with contextlib.suppress(LookupError, ValueError):
        b"a".decode(stated, errors="replace")  # fails for a codec that is not one of text
        return stated, None
    table = parts.get(".dbf", bytes(32))
    if table[29] not in _NO_LANGUAGE:
        return None, None
    found = find_encoding(table[int.from_bytes(table[8:10], "little") :].translate(None, b"\0\x1a"))
    return found, code_page(found)


def parse_geopackage(data: bytes, name: str, choice: LayerChoice) -> Sheet:
    if data[68:70] != b"GP":
        raise unsupported_format(
            name, "an SQLite database, such as SpatiaLite or MBTiles", AS_LAYER
        )
    # A file that QGIS has opened asks for a write-ahead log, which memory cannot have.
    data = data[:18] + b"\1\1" + data[20:]
    with (
        refusing_damage(f"{name} is truncated or damaged. Export the layer again."),
        contextlib.closing(sqlite3.connect(":memory:")) as database,
    ):
        database.deserialize(data)
        layer, key, is_placed = _inspect(database, name, choice)
    sheet, keys, shapes, crs = _read_features(data, name, layer)
    sheet = replace(sheet, layer=layer)
    if key and (key.casefold() == "id" or not id_like(sheet.header)):
        sheet = replace(sheet, header=[*sheet.header, key], columns=[*sheet.columns, keys])
    if shapes is None:
        return sheet
    return with_shapes(sheet, shapes, Geometry(crs if is_placed else None), name)


def _inspect(database: sqlite3.Connection, name: str, choice: LayerChoice) -> tuple[str, str, bool]:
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
    layer, system = layers[choice.choose([table for table, _ in layers], name)]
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


def _read_features(
    data: bytes, name: str, layer: str | None = None, encoding: str | None = None
) -> tuple[Sheet, Column, Shapes | None, str | None]:
    """The attributes, the features' numbers in the file, their shapes, and their system."""
    import pyogrio.raw
    import shapely

    damaged = f"{name} is damaged, or has an unusual kind of geometry. Export the layer again."
    # The warnings are about M values and the name in memory.
    with refusing_damage(damaged), warnings.catch_warnings(action="ignore"):
        about, keys, outlines, fields = pyogrio.raw.read(
            data,
            layer=layer,
            # In Latin-1 each byte is a letter, so that Python can decode, and forgive, them.
            encoding=encoding and "ISO-8859-1",
            return_fids=True,
            datetime_as_string=True,
        )
        shapes = None if outlines is None else shapely.from_wkb(outlines, on_invalid="fix")
    header = _column(about["fields"], encoding).cells.tolist()
    columns = [_column(values, encoding) for values in fields]
    sheet = Sheet(header, columns, np.arange(1, len(keys) + 1), "feature")
    return sheet, _column(keys), shapes, about["crs"]


def _column(values: np.ndarray, encoding: str | None = None) -> Column:
    if values.dtype.kind == "f":
        return number_column(values)
    cells = values.tolist()
    for row, cell in enumerate(cells if encoding and values.dtype.kind == "O" else ()):
        if isinstance(cell, str) and not cell.isascii():
            cells[row] = cell.encode("latin-1").decode(str(encoding), errors="replace")
    return Column.of_values(cells)
