"""A height comes from the geometry, and from an attribute only if the user names it."""

import pyarrow as pa
import pytest
import shapely

from coverlab import Record, Sensor, read_points
from coverlab.coverage.answers.formats import layer_file
from coverlab.coverage.answers.layer import placement_layer
from coverlab.testing import run_method
from tests.inputs.saved import collection, file_of, parquet, point, table_of
from tests.inputs.town import write_layer

UTM = "EPSG:32632"


def saved(kind, attribute, position, folder):
    shape = shapely.Point(position)
    if kind == "csv":
        return f"wkt,{attribute}\n{shape.wkt},70\n"
    if kind == "parquet":
        return parquet({"geometry": pa.array([shape.wkb]), attribute: [70]})
    path = write_layer(folder / f"a.{kind}", UTM, [shape], {attribute: [70]})
    return path.read_bytes()


@pytest.mark.parametrize("kind", ["geojson", "gpkg", "shp.zip", "parquet", "csv"])
@pytest.mark.parametrize("attribute", ["Z", "z", "z_coord", "POINT_Z"])
@pytest.mark.parametrize("own", [(), (5,)])
def test_an_attribute_is_a_height_only_by_its_name(tmp_path, kind, attribute, own):
    content = saved(kind, attribute, (5e5, 5e6, *own), tmp_path)
    for columns, height in ((None, sum(own)), ({"z": attribute}, 70)):
        points = read_points(table_of(content, columns), with_z=True, crs=UTM)
        assert points.coordinates.tolist() == [[5e5, 5e6, height]]


def test_a_column_z_is_a_height_beside_a_pair_that_cannot_hold_one():
    table = table_of('xy,z\n"(3.125, 4.125)",7\n')
    assert read_points(table, with_z=True, crs="planar").coordinates.tolist() == [[3.125, 4.125, 7]]


def test_an_attribute_does_not_lift_targets_out_of_range():
    places = [point([5e5 + 40 * n, 5e6], Z=90 * n) for n in range(3)]
    layer = file_of(collection(places, crs={"properties": {"name": UTM}}))
    keys = {"sites": layer, "targets": layer, "types": [{"cost": 1, "range": 45}]}
    keys |= {"objective": "most", "budget": 1}
    assert run_method("deployment", "greedy", keys).objective == 3
    assert run_method("deployment", "greedy", keys | {"columns": {"z": "Z"}}).objective == 1


@pytest.mark.parametrize("suffix", [".geojson", ".kml", ".gpkg"])
@pytest.mark.parametrize(
    "more", [{"site": 0}, {"site": 4, "x": 1.0, "y": 2.0}, {"x": 1.0, "y": 2.0}]
)
def test_our_own_answers_keep_their_heights(suffix, more):
    placement = [Sensor(z=12.5, lat=45.0, lon=9.0, **more)]
    record = Record("r", "i", None, "p", "m", 0, "feasible", "min", placement=placement)
    assert table_of(layer_file(placement_layer(record), suffix)).numbers("z").tolist() == [12.5]
