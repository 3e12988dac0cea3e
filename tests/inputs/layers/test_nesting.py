"""Shapes that are nested deeply enough to crash GEOS."""

import contextlib
import itertools
import sqlite3
import struct

import pytest
import shapely

from coverlab import InputError, read_points
from coverlab.inputs.layers.features import DEEPEST, is_too_deep
from tests.inputs.saved import parquet, table_of
from tests.inputs.town import write_layer

GROUP = struct.pack("<BII", 1, 7, 1)
POINT = struct.pack("<BIdd", 1, 1, 3, 4)


@pytest.mark.parametrize("depth", [DEEPEST - 2, DEEPEST + 1])
def test_depth_is_found_in_every_encoding_behind_parts_of_every_kind(depth):
    shape = shapely.Point(1, 2, 3)
    others = shapely.from_wkt(
        ["POINT Z (1 2 3)", "LINESTRING Z (0 0 1, 1 1 1)", "POLYGON Z ((0 0 1,1 0 1,1 1 1,0 0 1))"]
    )
    for _ in range(depth):
        shape = shapely.GeometryCollection([*others, shape])
    shape = shapely.set_srid(shape, 4326)
    written = [shape.wkt, shape.wkb_hex, shapely.to_wkb(shape, include_srid=True)]
    written += [
        shapely.to_wkb(shape, output_dimension=axes, byte_order=order, flavor=flavor)
        for axes, order, flavor in itertools.product((2, 3), (0, 1), ("iso", "extended"))
    ]
    assert {is_too_deep(own) for own in written} == {depth > DEEPEST}


def test_many_parts_are_not_depth():
    wide = shapely.MultiPolygon([shapely.box(x, 0, x + 0.5, 1) for x in range(500)])
    assert not any(map(is_too_deep, [wide.wkt, wide.wkb, wide.wkb_hex, shapely.to_geojson(wide)]))


def test_brackets_in_json_strings_hide_no_depth():
    level = '{"note": "]}\\"]}", "type": "GeometryCollection", "geometries": ['
    assert is_too_deep(level * 100)


DEEP = 30_000
DEEP_WKB = GROUP * DEEP + POINT
DEEP_JSON = (
    '{"type":"GeometryCollection","geometries":[' * DEEP + '{"coordinates":[]}' + "]}" * DEEP
)
FILES = {
    "GeoParquet": (lambda: parquet({"geometry": [DEEP_WKB]}), "nested more than"),
    "GeoJSON": (lambda: f'{{"geometry":{DEEP_JSON}}}', "not readable JSON|not a valid"),
    "KML": (
        lambda: f"<kml>{'<MultiGeometry>' * DEEP}{'</MultiGeometry>' * DEEP}</kml>",
        "nested more than",
    ),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_deep_file_is_refused(kind):
    content, message = FILES[kind]
    with pytest.raises(InputError, match=message):
        read_points(table_of(content()))


def test_gdal_gives_a_deep_shape_in_a_geopackage_no_position(tmp_path):
    path = write_layer(tmp_path / "town.gpkg", SPATIAL_INDEX="NO")
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("UPDATE town SET geom = ? WHERE fid = 2", [b"GP\0\1\0\0\0\0" + DEEP_WKB])
    with pytest.raises(InputError, match="no position for feature 2"):
        read_points(table_of(path.read_bytes()))


CELLS = {
    "WKT": "GEOMETRYCOLLECTION(" * DEEP + "POINT(3 4)" + ")" * DEEP,
    "WKB": DEEP_WKB.hex(),
    "GeoJSON": DEEP_JSON.replace('"', '""'),
}


@pytest.mark.parametrize("kind", CELLS)
def test_a_deep_cell_is_refused(kind):
    with pytest.raises(InputError, match=r"line 2.*nested more than"):
        read_points(table_of(f'id,geometry\na,"{CELLS[kind]}"\n'))
