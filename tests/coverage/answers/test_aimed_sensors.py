"""Type, bearing and tilt in each output, with type names that are anything but plain."""

import io
import json
import pickle

import pytest
from openpyxl import load_workbook
from pyogrio import raw

from coverlab import Sensor
from coverlab.cli.answer import answer_text, facts
from coverlab.coverage.answers.formats import layer_file
from coverlab.coverage.answers.layer import placement_csv, placement_layer
from coverlab.coverage.answers.page import Drawing
from coverlab.runner.report.layout import Formula
from coverlab.runner.tracking.entries import finished_content
from tests.runner.report.stores import made

NAME = "=<b>é"
TYPES = [{"name": None, "field_of_view": 360}, {"name": NAME, "field_of_view": 60}]
SENSORS = [
    Sensor(0, lat=1.0, lon=2.0, type=0, tilt=0.0),
    Sensor(1, lat=1.5, lon=2.5, type=1, bearing=22.5, tilt=10.0),
]
RECORD = made("a", keys={"problem.types": TYPES}, placement=SENSORS)
ADDED = {"type": 1, "type_name": NAME, "bearing": 22.5, "tilt": 10.0, "field_of_view": 60.0}


def written(suffix):
    return layer_file(placement_layer(RECORD), suffix)


def test_the_new_fields_come_last_and_cross_processes():
    sensor = Sensor(*range(12))
    assert (sensor.diameter, sensor.bearing, sensor.tilt) == (9, 10, 11)
    assert pickle.loads(pickle.dumps(sensor)) == sensor


def test_every_file_has_them(tmp_path):
    assert placement_csv(RECORD).splitlines() == [
        "site,lat,lon,type,type_name,bearing,tilt,field_of_view",
        "0,1.0,2.0,0,,,0.0,",
        f"1,1.5,2.5,1,'{NAME},22.5,10.0,60.0",
    ]
    assert json.loads(written(".geojson"))["features"][1]["properties"] == {"site": 1, **ADDED}
    cells = load_workbook(io.BytesIO(written(".xlsx"))).active[3][3:]
    assert ([cell.value for cell in cells], cells[1].data_type) == (list(ADDED.values()), "s")
    (tmp_path / "a.gpkg").write_bytes(written(".gpkg"))
    assert [column[1] for column in raw.read(tmp_path / "a.gpkg")[3][3:]] == list(ADDED.values())
    assert '"type_name">=&lt;b&gt;é</SimpleData><SimpleData name="bearing">22.5<' in (
        written(".kml").decode()
    )


def test_the_terminal_and_the_map_have_them():
    header, _, last = (line.split()[3:] for line in answer_text(RECORD).splitlines()[-3:])
    assert (header, last) == (list(ADDED), ["1", NAME, "22.5", "10", "60"])
    columns = Drawing(RECORD, None).content["sensors"]["columns"]
    assert {name: values[1] for name, values in columns[2:]} == ADDED


@pytest.mark.parametrize("types", [None, "C", ["a", "b"], TYPES[:1], [{"cost": 1, "range": 2}] * 2])
def test_other_types_add_no_column(types):
    layer = placement_layer(made("a", keys={"problem.types": types}, placement=SENSORS))
    assert layer.columns == ["site", "lat", "lon", "type", "bearing", "tilt"]


def test_a_share_is_a_percentage_but_a_count_of_a_type_never_is():
    record = made("a", metrics={"covered_share_before": 0.25, "sensors_of_type_a_share": 2.0})
    assert facts(record)[1:] == [("covered share before", "25%"), ("sensors of type a_share", "2")]


def test_no_metric_hides_another_in_mlflow():
    from mlflow.utils.validation import _validate_metric_name

    names = ["a_", "a+", "a📷", "../b/", "c" * 249 + "/d", "c" * 249 + "/e", "f" * 249 + "/g"]
    record = made("a", metrics={name: -1.0 - n for n, name in enumerate(names)})
    keys = [key for key, value, _ in finished_content(record, {}).metrics if value < 0]
    assert (len(set(keys)), keys[0]) == (len(names), "a_")
    for key in keys:
        _validate_metric_name(key)


def test_a_formula_can_name_any_metric():
    formula = Formula.parse('max(2 * metrics["of PTZ (4K)"])')
    assert formula.over([{"metrics.of PTZ (4K)": 3.0}]) == 6
