import json

import pytest

from coverlab import Record, Sensor, read_points
from coverlab.coverage.answers.formats import layer_file
from coverlab.coverage.answers.layer import placement_csv, placement_layer
from tests.inputs.saved import table_of


def record_of(*sensors, sectors=None):
    config = {"problem": {"sectors": sectors}}
    return Record("r", "i", None, "p", "m", 0, "feasible", "min", placement=sensors, config=config)


def placement_geojson(record):
    return layer_file(placement_layer(record), ".geojson").decode()


def test_a_bearing_is_the_sectors_middle_clockwise_from_north():
    rows = placement_layer(record_of(*(Sensor(0, sector=k) for k in range(4)), sectors=4)).rows
    assert [row["bearing"] for row in rows] == [45, 315, 225, 135]
    assert {row["field_of_view"] for row in rows} == {90}


def test_a_sensor_that_sees_all_round_has_no_bearing():
    assert "bearing" not in placement_csv(record_of(Sensor(0, sector=0), sectors=1))


def test_csv_has_the_columns_in_use_and_ids_as_text():
    record = record_of(Sensor(3, "007", lat=1.5, lon=-2.25, sector=1), sectors=6)
    assert placement_csv(record) == (
        "site,id,lat,lon,sector,bearing,field_of_view\n3,007,1.5,-2.25,1,0.0,60.0\n"
    )
    assert placement_csv(record_of()) == "site\n"


def test_geojson_has_longitude_first_and_within_180():
    content = json.loads(placement_geojson(record_of(Sensor(3, "é", lat=10.0, lon=190.1))))
    assert "crs" not in content
    (feature,) = content["features"]
    assert feature["geometry"] == {"type": "Point", "coordinates": [-169.9, 10]}
    assert feature["properties"] == {"site": 3, "id": "é"}


def test_a_sensor_without_coordinates_has_no_geometry():
    (feature,) = json.loads(placement_geojson(record_of(Sensor(0, "A"))))["features"]
    assert (feature["geometry"], feature["properties"]["id"]) == (None, "A")


@pytest.mark.parametrize("write", [placement_csv, placement_geojson])
@pytest.mark.parametrize("place", [{"x": 0.1, "y": 1 / 3}, {"lon": 0.1, "lat": 1 / 3}])
def test_a_written_placement_reads_back_as_a_table_of_sites(write, place):
    sensor = Sensor(0, "007", **place)
    assert read_points(table_of(write(record_of(sensor)))).locate(Sensor(0)) == sensor
