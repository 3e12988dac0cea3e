"""Each layer is read back by GDAL, as a GIS would read it."""

import contextlib
import io
import json
import sqlite3
import warnings

import numpy as np
import openpyxl
import pyproj
import pytest
import shapely
from pyogrio import raw

from coverlab import InputError, Record, Sensor
from coverlab.core.record import CRS
from coverlab.coverage.answers.formats import check_worksheet_rows, layer_file
from coverlab.coverage.answers.layer import Layer, placement_layer
from coverlab.coverage.geometry.field_of_view import outline
from coverlab.inputs.earth import Earth
from coverlab.outputs.endings import LAYERS

ODD_IDS = ["007", "=1+1", "#N/A", "<b>&\"é'東", "a\x1bb"]


def layer_of(*sensors, crs=None):
    fields = {"placement": sensors, "environment": {CRS: crs} if crs else {}}
    return placement_layer(Record("r", "i", None, "p", "m", 0, "feasible", "min", **fields))


def read_back(data, layer=0):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*non conformant file extension")  # it has no name
        about, _, shapes, columns = raw.read(data, layer=layer)
    return about, shapely.from_wkb(shapes), dict(zip(about["fields"], columns, strict=True))


@pytest.mark.parametrize("suffix", [".gpkg", ".kml", ".geojson"])
@pytest.mark.parametrize(
    ("crs", "lon", "lat"),
    [
        ("EPSG:32632", 9.99, 53.55),
        ("EPSG:2263", -73.98, 40.75),
        ("EPSG:3857", 10.75, 59.91),
        ("EPSG:3035", 16.37, 48.21),  # north comes first in its definition
        ("EPSG:32760", -179.9, -16.8),
        (None, -2.3, 53.4),
        (None, 180.1, -16.8),
    ],
)
def test_a_layer_lands_in_the_right_place(suffix, crs, lon, lat):
    plane = {}
    if crs:
        x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
        plane = {"x": x, "y": y}
    layer = layer_of(Sensor(3, "007", lat=lat, lon=lon, **plane), crs=crs)
    about, (point,), columns = read_back(layer_file(layer, suffix))
    assert about["crs"] == ((suffix == ".gpkg" and crs) or "EPSG:4326")
    place = pyproj.Transformer.from_crs(about["crs"], 4326, always_xy=True).transform(
        point.x, point.y
    )
    assert place == pytest.approx(((lon + 180) % 360 - 180, lat), abs=1e-7)
    assert columns["site"].tolist() == [3]
    assert {name: columns[name][0] for name in plane} == pytest.approx(plane)
    assert columns["Name" if suffix == ".kml" else "id"].tolist() == ["007"]


def test_geojson_in_degrees_has_no_crs():
    layer = layer_of(Sensor(0, x=5e5, y=0.0, lat=0.0, lon=9.0), crs="EPSG:32632")
    assert "crs" not in json.loads(layer_file(layer, ".geojson"))


def test_a_plane_that_lies_nowhere_is_undefined_in_a_geopackage_and_refused_in_kml():
    layer = layer_of(Sensor(0, x=1.0, y=2.0, z=3.0), Sensor(x=4.0, y=5.0, z=6.0))
    data = layer_file(layer, ".gpkg")
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        database.deserialize(data)
        assert database.execute("select srs_id from gpkg_contents").fetchall() == [(-1,)]
        assert database.execute("select site from sensors").fetchall() == [(0,), (None,)]
    assert [point.wkt for point in read_back(data)[1]] == ["POINT Z (1 2 3)", "POINT Z (4 5 6)"]
    with pytest.raises(InputError, match=r"problem\.crs"):
        layer_file(layer, ".kml")


def test_a_geopackage_has_typed_columns():
    row = {"target": 2**40, "id": "007", "weight": 2.0, "covered": True}
    about, _, columns = read_back(layer_file(Layer("targets", list(row), [row]), ".gpkg"))
    assert list(about["dtypes"]) == ["int64", "object", "float64", "bool"]
    assert {name: values[0] for name, values in columns.items()} == row


@pytest.mark.parametrize(
    ("sensors", "shapes"),
    [([], []), ([Sensor(0, "A")], [None]), ([Sensor(0, x=2.0, diameter=4.0)], ["POINT (2 0)"])],
)
def test_sensors_without_a_full_position(sensors, shapes):
    layer = layer_of(*sensors)
    assert shapely.to_wkt(read_back(layer_file(layer, ".gpkg"))[1]).tolist() == shapes
    sheet = openpyxl.load_workbook(io.BytesIO(layer_file(layer, ".xlsx"))).active
    assert sheet.max_row == 1 + len(sensors)


def test_ids_stay_text():
    layer = layer_of(*(Sensor(n, name, lat=1.0, lon=2.5) for n, name in enumerate(ODD_IDS)))
    wanted = [*ODD_IDS[:-1], "a\ufffdb"]
    sheet = openpyxl.load_workbook(io.BytesIO(layer_file(layer, ".xlsx")))["sensors"]
    assert [(cell.value, cell.data_type) for cell in sheet["B"][1:]] == [(t, "s") for t in wanted]
    assert [cell.value for cell in sheet[2]] == [0, "007", 1, 2.5]
    assert read_back(layer_file(layer, ".kml"))[2]["Name"].tolist() == wanted


def test_a_worksheet_is_never_cut_short():
    check_worksheet_rows(1_048_575)
    with pytest.raises(InputError, match="1,048,575 rows"):
        check_worksheet_rows(1_048_576)


@pytest.mark.parametrize(("lon", "lat"), [(179.99, -16.8), (30.0, 89.99)])
def test_a_field_of_view_is_cut_at_the_date_line_and_keeps_its_area(lon, lat):
    disc = outline(np.array([lon, lat]), 5000, earth=Earth(6371000))
    data = layer_file(layer_of(Sensor(0, lat=lat, lon=lon)), ".kml", [[disc]])
    (shape,) = read_back(data, "fields of view")[1]
    assert (shape.geom_type, shape.bounds[::2]) == ("MultiPolygon", (-180, 180))
    assert shape.contains(shapely.Point(lon, lat))
    area, _ = pyproj.Geod(a=6371000, f=0).geometry_area_perimeter(shape)
    assert area == pytest.approx(np.pi * 5000**2, rel=0.005)


@pytest.mark.parametrize("ending", LAYERS)
def test_every_ending_that_the_options_offer_has_a_writer(ending):
    assert layer_file(layer_of(Sensor(0, lat=50.0, lon=9.0)), ending)
