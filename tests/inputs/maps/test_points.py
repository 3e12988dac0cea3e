import re

import numpy as np
import pytest

from coverlab import InputError, Sensor, read_points
from coverlab.core.notes import NoteKind, as_note
from coverlab.inputs.maps.points import input_notes
from coverlab.inputs.maps.raw_positions import Request, read_raw_positions
from coverlab.plugins.registry import get_problem
from coverlab.testing import make_instance, run_method
from tests.inputs.saved import file_of, meaning, table_of
from tests.inputs.town import instance

GAPS = "id,x,y,z\na,0,0,1\nb,,1,1\nc,2,2,\nd,NA,NA,1\ne,4,4,1\n"


def test_blank_coordinates_are_named_with_the_way_to_skip_them():
    wanted = r"line 3, column 'x'.*empty.*line 5.*problem\.skip_blank=true"
    with pytest.raises(InputError, match=wanted):
        read_points(table_of(GAPS))


def test_skipped_rows_are_told_and_leave_the_other_positions_alone():
    points = instance(file_of(GAPS), skip_blank=True).sites
    assert points.ids == ["a", "c", "e"]
    (note,) = input_notes(points, points)
    assert re.search(r"blank coordinates.*t\.csv.*lines 3, 5\b", note)
    located = points.locate(Sensor(site=1, sector=3))
    assert located == Sensor(site=2, id="c", x=2, y=2, sector=3)
    assert [sensor.site for sensor in points.decisions([located, Sensor(site=2)])] == [1, 2]


@pytest.mark.parametrize(
    ("family", "tables", "params"),
    [
        ("angular", ["sites", "targets"], {"max_range": 1.2, "sectors": 1, "budget": 1}),
        ("grid", ["field"], {"types": [{"cost": 1, "range": 2}], "demand": 0.4}),
        ("heterogeneous", ["sites", "targets"], {"max_range": 1.2, "sectors": 1, "requirement": 1}),
        ("surface", ["sites", "targets"], {"objective": "quality", "budget": 1}),
    ],
)
def test_every_family_that_reads_points_skips_on_request(family, tables, params):
    params = params | dict.fromkeys(tables, file_of("id,x,y\ngap,,\na,0,0\nmid,1,0\nb,2,0\n"))
    with pytest.raises(InputError, match="skip_blank"):
        make_instance(family, params)
    params["skip_blank"] = True
    record = run_method(family, "compact", params)
    assert [(sensor.site, sensor.id) for sensor in record.placement] == [(2, "mid")]
    assert any(re.search(r"blank coordinates.*t\.csv.*line 2\b", note) for note in record.notes)
    again = get_problem(family).evaluate(make_instance(family, params), record.placement)
    assert [(sensor.site, sensor.id) for sensor in again.placement] == [(2, "mid")]


@pytest.mark.parametrize("family", ["angular", "deployment"])
def test_a_blank_weight_is_skipped_or_all_weights_are_turned_off(family):
    file = file_of("id,x,y,pop\na,0,0,7\nb,10,0,\nc,20,0,2\n")
    given = {"sites": file, "targets": file, "budget": 1}
    if family == "angular":
        given |= {"max_range": 10, "sectors": 1}
    else:
        given |= {"types": [{"cost": 1, "range": 10}], "objective": "most"}
    with pytest.raises(
        InputError, match=r"problem\.skip_blank=true.*problem\.columns\.weight=none"
    ):
        make_instance(family, given)
    skipped = run_method(family, "compact", given | {"skip_blank": True})
    assert (skipped.metrics["covered_weight"], skipped.placement[0].id) == (9, "b")
    assert any(re.search(r"blank weights.*t\.csv.*line 3\b", note) for note in skipped.notes)
    alike = run_method(family, "compact", given | {"columns": {"weight": "none"}})
    assert alike.metrics["covered_weight"] == 3


def test_a_blank_height_counts_only_where_heights_do():
    assert read_raw_positions(table_of(GAPS), Request(skip_blank=(), with_z=True)).table.text(
        "id"
    ) == [
        "a",
        "e",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\nNaN,3\n", "line 3, column 'x': 'NaN' is not a finite number"),
        ("id,x,y\na,,\nb,1,\n", "Every row of t.csv has blank coordinates"),
        ("lat,lon\n151.2,-33.9\n", "line 2, column 'lat': '151.2' is not a latitude.*swapped"),
        ("lat,lon\n1,361\n", "is not a longitude"),
        ("x,y\n1,1e200\n", "column 'y': '1e200' is beyond"),
    ],
)
def test_skipping_excuses_nothing_else(text, message):
    with pytest.raises(InputError, match=message):
        instance(file_of(text), skip_blank=True)


@pytest.mark.parametrize(
    ("text", "columns", "geographic", "told"),
    [
        ("Easting,Northing\n380000,395000\n", None, False, False),
        ("x,y,lat,lon\n380000,395000,53,-2\n", None, True, True),
        ("x,y,lat,lon\n380000,395000,53,-2\n", {"lat": "lat"}, True, False),
        ("x,y,lat,lon\n380000,395000,53,-2\n", {"x": "x"}, False, False),
        ("X,Y,Latitude,Longitude\n-2.00001,53,53,-2\n", None, True, False),
        ("x,y\n-2,53\n", {"lon": "x", "lat": "y"}, True, False),
        ("lat,lon\n53,-2\n", {"x": "lon", "y": "lat"}, False, False),
    ],
)
def test_which_pair_of_columns_gives_the_position(text, columns, geographic, told):
    points = read_points(table_of(text, columns))
    kinds = [as_note(note).kind for note in input_notes(points)]
    assert (points.geographic, NoteKind.TWO_POSITIONS in kinds) == (geographic, told)


def test_degrees_in_one_file_and_a_plane_in_the_other_are_refused():
    sites, targets = file_of("x,y\n1,2\n", name="s.csv"), file_of("lat,lon\n1,2\n")
    with pytest.raises(InputError, match=r"in s\.csv have no declared.*t\.csv is in WGS 84"):
        instance(sites, targets)


@pytest.mark.parametrize(
    ("header", "ids"),
    [
        ("ward_id,camera_id", ["1", "2"]),
        ("ward_id,Location", ["1", "2"]),
        ("ward_id,cameraID", ["1", "2"]),
        ("ward_id,valid", None),
    ],
)
def test_a_likely_id_must_tell_the_rows_apart(header, ids):
    assert meaning(f"{header},x,y\nW,1,0,0\nW,2,0,0\n")[0] == ids


def test_a_named_column_that_no_table_has_is_refused():
    with pytest.raises(InputError, match=r"problem\.columns\.weight: no table has a column 'POP'"):
        instance(file_of("x,y\n1,2\n"), columns={"weight": "POP"})


def test_unreachable_targets_are_named_by_id_or_line_up_to_a_limit():
    unnamed = read_points(table_of("x,y\n" + "1,2\n3,4\n" * 15))
    (note,) = input_notes(unnamed, unnamed, np.arange(30) > 4)
    assert re.search(r"25 of the 30 targets.*t\.csv.*lines 7, 8, .* 26 and 5 more", note)
    named = read_points(table_of("id,x,y\n007,1,2\n,3,4\n"))
    assert input_notes(named, named, np.ones(2, bool))[0].endswith(": '007', line 3.")


def test_a_column_that_may_hold_heights_is_named_in_a_note_of_its_own_kind():
    (note,) = input_notes(read_points(table_of("x,y,elevation\n1,2,3\n"), with_z=True))
    assert note.kind is NoteKind.ASSUMED_FLAT
    assert "'elevation'" in note
