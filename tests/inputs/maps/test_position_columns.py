import json
import math

import pytest
import shapely

from coverlab import InputError, read_points
from coverlab.inputs.maps.coordinates import read_angle
from tests.inputs.saved import file_of, table_of
from tests.inputs.town import DEGREES, NAMES, WEIGHTS, answer, assert_right, csv, projected


def sexagesimal(degrees):
    minutes, seconds = divmod(round(degrees * 3600, 3), 60)
    return f"{minutes // 60:.0f}°{minutes % 60:02.0f}'{seconds:.3f}\""


def in_column(name, write, xy=DEGREES):
    cells = ['"' + write(x, y).replace('"', '""') + '"' for x, y in xy.tolist()]
    return csv(f"name,weight,{name}", NAMES, WEIGHTS, cells)


WAYS = {
    "the_geom": lambda x, y: f"POINT ({x} {y})",
    "WKT": lambda x, y: shapely.Point(x, y).buffer(1e-4).wkt.lower(),
    "geom": lambda x, y: shapely.to_wkb(shapely.Point(x, y), hex=True),
    "Geo Shape": lambda x, y: json.dumps({"coordinates": [x, y], "type": "Point"}),
    "Location": lambda x, y: f"12 Main St\nOSLO, 0150\n({y}, {x})",
    "Geo Point": lambda x, y: f"{y},{x}",
    "LngLat": lambda x, y: f"[{x}, {y}]",
    "Koordinaten": lambda x, y: f"{y}; {x}".replace(".", ","),
    "where": lambda x, y: f"{sexagesimal(y)}N {sexagesimal(x)}E",
    "east first": lambda x, y: f"E {x}°, N {y}°",
}


@pytest.mark.parametrize("name", WAYS)
def test_positions_in_one_column(name):
    file = in_column(name, WAYS[name])
    assert_right(answer(file, crs=4326))
    if name in ("the_geom", "WKT", "geom"):  # these state no system
        with pytest.raises(InputError, match=r"problem\.crs=EPSG:4326"):
            answer(file)
    else:
        assert_right(answer(file))


def test_projected_positions_in_one_column():
    xy = projected(3857)
    assert_right(answer(in_column("g", lambda x, y: f"SRID=3857;POINT({x} {y})", xy)))
    assert_right(answer(in_column("g", lambda x, y: f"POINT({x} {y})", xy), crs=3857))
    assert_right(answer(in_column("position", lambda x, y: f"({x}, {y})", xy), crs=3857))


def test_small_shapes_are_planar_and_the_key_settles_it():
    assert not read_points(table_of("wkt\nPOINT (1 2)\nPOINT (8.5 3)\n")).geographic
    assert answer(in_column("g", WAYS["the_geom"]), crs="planar").objective == 0


def test_an_order_that_nothing_shows_is_asked_for():
    file = in_column("coordinates", WAYS["LngLat"])
    with pytest.raises(InputError, match=r"problem\.columns\.lon_lat"):
        read_points(table_of(file.data))
    assert_right(answer(file, columns={"lon_lat": "coordinates"}))
    points = read_points(table_of('pos\n"(-118.2437, 34.0522)"\n"(-118.25, 34.06)"\n'))
    assert points.coordinates[0].tolist() == [-118.2437, 34.0522]
    assert "longitude first" in points.origin.notes[0]


def test_the_column_is_not_taken_for_the_id_and_blanks_are_skipped_on_request():
    file = file_of('location,n\n"(59.9001, 10.7001)",1\n,2\n"(59.9002, 10.7002)",3\n')
    record = answer(file, skip_blank=True, budget=2)
    assert [(sensor.site, sensor.id) for sensor in record.placement] == [(0, None), (2, None)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'g,n\n"POINT (1 2)",1\n"POINT (3 4)",1\n"POLYGON ((0 0, 1",2',
            "line 4.*not a complete shape",
        ),
        ('a,b\n"POINT (1 2)","POINT (3 4)"', r"'a' and 'b'.*problem\.columns\.geometry"),
        (
            'pos,n\n"(1, 2)",1\n"(3, 4)",1\n(unknown),2',
            "line 4, column 'pos': '.unknown.' is not a position",
        ),
        ("g,n\nSRID=4326;POINT(1 2),1\nSRID=3857;POINT(1 2),2", "several coordinate systems"),
        ("lat,lon\n10°42'E,59°54'N", "is a longitude, so the columns may be swapped"),
        ("lat,lon\n59°54'N,1\n59°74'N,1", "line 3, column 'lat'.*is not an angle"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        read_points(table_of(text))


@pytest.mark.parametrize(
    ("cell", "degrees"),
    [
        ("33°51'36\"S", -33.86),
        ("33º 51’ 36,0” s", -33.86),
        ("S 33 51.6", -33.86),
        ("-33:51:36", -33.86),
        ("33d 51m 36s N", 33.86),
        ("033-51-36.00W", -33.86),
        ("-0°30'", -0.5),
        ("33.86° S", -33.86),
        ("-33.86N", math.nan),
        ("33.5°30'", math.nan),
        ("335136", 335136),
        ("N 33 S", math.nan),
    ],
)
def test_angles(cell, degrees):
    assert read_angle(cell)[0] == pytest.approx(degrees, nan_ok=True)


@pytest.mark.parametrize("header", ["lon,lat", "X,Y"])
def test_degrees_minutes_and_seconds_in_two_columns(header):
    lon, lat = (
        [sexagesimal(v) + side for v in own] for own, side in zip(DEGREES.T, "EN", strict=True)
    )
    assert_right(answer(csv(f"name,weight,{header}", NAMES, WEIGHTS, lon, lat)))


def test_a_column_of_degrees_west_is_turned():
    points = read_points(table_of("Lat (N),Lon (°W)\n40.5,74.25\n"))
    assert points.coordinates.tolist() == [[-74.25, 40.5]]


@pytest.mark.parametrize(
    "text",
    [
        "lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec\n33,51,36,-0,30,0\n",
        "LatDeg,LatMin,LatDir,LonDeg,LonMin,LonDir\n33,51.6,N,0,30,W\n",
        f"lat,lon\nrad,rad\n{math.radians(33.86)},{math.radians(-0.5)}\n",
    ],
)
def test_degrees_in_parts_and_radians(text):
    assert read_points(table_of(text)).coordinates[0].tolist() == pytest.approx([-0.5, 33.86])


@pytest.mark.parametrize("cell", ["({}, {})", "[{}, {}]"])
def test_planar_pairs_keep_their_order(cell):
    file = in_column("position", cell.format, DEGREES - [0.5, 57])
    (sensor,) = answer(file, crs="planar", max_range=0.008).placement
    assert [sensor.x, sensor.y] == (DEGREES[1] - [0.5, 57]).tolist()


def test_an_address_without_a_position_is_a_blank():
    file = file_of('Location,n\n"1 Elm St\n(59.9001, 10.7001)",1\n"2 Oak St",2\n')
    assert "Rows with blank" in answer(file, skip_blank=True).notes[1]


def test_a_shape_goes_before_its_own_point():
    line = json.dumps(shapely.geometry.mapping(shapely.LineString(DEGREES[[0, 2]])))
    table = table_of("geo_point_2d;geo_shape\n59.90005, 10.701;" + line + "\n")
    assert read_points(table).coordinates[0].tolist() == pytest.approx(DEGREES[1].tolist())
