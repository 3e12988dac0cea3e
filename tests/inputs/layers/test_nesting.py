"""Shapes that are nested deeply enough to crash GEOS."""

import itertools
import struct

import pytest
import shapely

from coverlab.inputs.layers.nesting import DEEPEST, is_too_deep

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
