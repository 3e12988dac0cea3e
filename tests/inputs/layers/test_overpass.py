"""OpenStreetMap, as the Overpass API and overpass-turbo export it."""

import json

import pytest

from coverlab import InputError, read_points
from tests.inputs.saved import collection, point, table_of


def answer(*elements, **more):
    about = {"version": 0.6, "generator": "Overpass API 0.7.62", "osm3s": {"copyright": "ODbL"}}
    return json.dumps(about | {"elements": elements} | more, indent=1)


def line(*corners):
    return [{"lat": lat, "lon": lon} for lon, lat in corners]


def element(kind, tags, **place):
    return {"type": kind, "id": 7, "tags": tags, **place}


RING = line((0, 0), (4, 0), (4, 4), (0, 4), (0, 0))


def test_nodes_and_centres_are_points_and_tags_are_columns():
    table = table_of(
        answer(
            element("node", {"population": "30"}, lat=50.5, lon=8.25),
            element("way", {"population": "4"}, center={"lat": 51, "lon": 9}, nodes=[1, 2]),
            element("relation", {"population": "5"}, center={"lat": 52, "lon": 10}, members=[]),
            {"type": "node", "id": 1, "lat": 51, "lon": 9},
        )
    )
    points = read_points(table)
    assert (points.geographic, points.ids) == (True, ["node/7", "way/7", "relation/7"])
    assert points.coordinates.tolist() == [[8.25, 50.5], [9, 51], [10, 52]]
    assert table.numbers("weight").tolist() == [30, 4, 5]


def test_ways_and_relations_are_lines_or_areas_by_their_tags():
    hole = line((1, 1), (2, 1), (2, 2), (1, 2), (1, 1))
    members = [{"type": "way", "geometry": own} for own in (RING[:3], RING[2:], hole)]
    table = table_of(
        answer(
            element("way", {"building": "yes"}, geometry=RING),
            element("way", {"highway": "primary", "junction": "roundabout"}, geometry=RING),
            element("way", {"highway": "pedestrian", "area": "yes"}, geometry=RING),
            element("way", {"waterway": "river"}, geometry=RING[:3]),
            element("relation", {"type": "multipolygon"}, members=members),
            element("relation", {"type": "route"}, members=members[:2]),
        )
    )
    sizes = [(shape.area, shape.length) for shape in table.sheet.geometry.shapes]
    assert sizes == [(16, 16), (0, 16), (16, 16), (0, 8), (15, 20), (0, 16)]


def test_the_geojson_of_overpass_turbo():
    feature = point([8.25, 50.5], **{"@id": "node/7"}) | {"id": "node/7"}
    points = read_points(table_of(collection([feature], generator="overpass-turbo")))
    assert (points.ids, points.coordinates.tolist()) == (["node/7"], [[8.25, 50.5]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (answer(element("way", {"building": "yes"}, nodes=[1, 2])), "'out center;' or 'out geom;'"),
        (answer(remark="runtime error: Query timed out"), "is incomplete.*timed out"),
        (answer(), "has no data"),
        ("<?xml version='1.0'?>\n<osm version='0.6'/>", r"OpenStreetMap XML.*\[out:json\]"),
    ],
    ids=["bare way", "timed out", "empty", "XML"],
)
def test_refusals_say_what_to_export(content, message):
    with pytest.raises(InputError, match=message):
        table_of(content)
