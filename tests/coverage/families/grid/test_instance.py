import re

import numpy as np
import pytest

from coverlab.core.errors import InputError
from coverlab.coverage.families.grid.coverage import symmetries
from coverlab.coverage.families.grid.evaluate import evaluate
from coverlab.coverage.families.grid.params import GridParams
from coverlab.testing import make_instance, run_method
from tests.coverage.families.grid.fields import coverage_of, write_field


def test_generated_fields_are_pinned():
    instance = make_instance("grid", {"width": 3, "height": 2, "demand": 1.5}, seed=7)
    assert instance.cells.coordinates.tolist() == [[0, 0], [1, 0], [2, 0], [0, 1], [1, 1], [2, 1]]
    assert instance.demand.tolist() == [1.5] * 6
    assert instance.allowed.all()
    assert (instance.costs.tolist(), instance.ranges.tolist()) == ([2, 3, 4], [2, 4, 6])


@pytest.mark.parametrize(
    ("given", "shape"),
    [
        ({}, (8, None, None)),
        ({"size": 5, "width": 3}, (None, 3, 5)),
        ({"width": 2, "height": 4, "types": [{"cost": 1, "range": 2}]}, (None, 2, 4)),
    ],
)
def test_width_and_height_replace_size(given, shape):
    params = GridParams(**given)
    assert (params.size, params.width, params.height) == shape
    assert GridParams.model_validate(params.model_dump()) == params


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"size": 0}, "problem.size"),
        ({"size": 2.5}, "problem.size"),
        ({"size": None}, "problem.size"),
        ({"height": -1}, "problem.height"),
        ({"size": 10**5}, "1,000,000 cells"),
        ({"demand": -1}, "problem.demand"),
        ({"types": "D"}, "A, B, C or a list"),
        ({"types": []}, "A, B, C or a list"),
        ({"types": [{"cost": 1}]}, "type 0"),
        ({"types": [{"cost": 1, "range": 2}, {"cost": 0, "range": 2}]}, "type 1"),
        ({"types": [{"cost": 1, "range": float("nan")}]}, "type 0"),
        ({"types": [{"cost": 1e-9, "range": 2}, {"cost": 1e12, "range": 4}]}, "too far apart"),
        ({"size": 200, "types": [{"cost": 1, "range": 100}]}, "shorter ranges"),
        ({"columns": {"z": "up"}}, "not a role"),
        ({"columns": {"x": "east"}}, "no table"),
    ],
)
def test_bad_keys_are_refused(params, message):
    with pytest.raises(InputError, match=re.escape(message)):
        make_instance("grid", params)


def test_a_table_gives_shape_demands_and_allowed_cells(tmp_path):
    rows = [("a", 10, 5, 0.5, "no"), ("b", 11, 5, 1, "Yes"), ("c", 11, 6, 0, 1)]
    field = write_field(tmp_path / "f.csv", "id,x,y,need,allowed", rows)
    params = {"field": field, "columns": {"demand": "need"}, "types": "A"}
    record = run_method("grid", "tuned", params)
    assert (record.status, record.objective) == ("optimal", 2)
    (sensor,) = record.placement
    assert (sensor.site, sensor.id, sensor.x, sensor.y, sensor.type) == (1, "b", 11, 5, 0)


def test_sites_count_the_rows_that_were_skipped(tmp_path):
    field = write_field(tmp_path / "f.csv", "x,y,allowed", [(0, 0, 0), (5, "", 1), (1, 0, 1)])
    params = {"field": field, "skip_blank": True, "demand": 0.5, "types": "A"}
    record = run_method("grid", "tuned", params)
    assert [(sensor.site, sensor.x) for sensor in record.placement] == [(2, 1)]
    assert "line 3" in record.notes[0]
    assert evaluate(make_instance("grid", params), record.placement).objective == 2


def test_a_table_without_demands_takes_the_key(tmp_path):
    field = write_field(tmp_path / "f.csv", "x,y", [(0, 0), (1, 0)])
    assert make_instance("grid", {"field": field, "demand": 0.7}).demand.tolist() == [0.7, 0.7]


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("x,y", [(0, 0), (1, 0), (0.0, 0)], r"line 4: .*\(0, 0\).*line 2"),
        ("x,y,demand", [(0, 0, -1)], "line 2, column 'demand'"),
        ("x,y,allowed", [(0, 0, 1), (0, 1, "maybe")], "line 3, column 'allowed'"),
        ("x,y", [(0, 1e300)], "column 'y'"),
        ("a,b", [(0, 0)], "needs the columns x and y"),
    ],
)
def test_bad_tables_are_refused(tmp_path, header, rows, message):
    with pytest.raises(InputError, match=message):
        make_instance("grid", {"field": write_field(tmp_path / "f.csv", header, rows)})


SQUARE = [(x, y) for x in range(3) for y in range(3)]


@pytest.mark.parametrize(
    ("rows", "count"),
    [
        ([(x + 7, y - 2, 1, 1) for x, y in SQUARE], 8),
        ([(x, y, 1, 1) for x, y in SQUARE if y < 2], 4),
        ([(x, y, 1, 1) for x, y in SQUARE if (x, y) != (2, 2)], 2),
        ([(x, y, 1 + (x == 0), 1) for x, y in SQUARE], 2),
        ([(x, y, 1 + (x == 0), int(y > 0)) for x, y in SQUARE], 1),
    ],
)
def test_the_symmetries_are_those_that_keep_the_model(tmp_path, rows, count):
    coverage = coverage_of(field=write_field(tmp_path / "f.csv", "x,y,demand,allowed", rows))
    images, ratios = symmetries(coverage), coverage.ratios.toarray()
    assert len(images) == count
    assert images[0].tolist() == list(range(ratios.shape[1]))
    for image in images:
        assert np.array_equal(coverage.cost[image], coverage.cost)
        assert sorted(ratios[:, image].tolist()) == sorted(ratios.tolist())
