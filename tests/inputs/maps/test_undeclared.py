"""x and y that no file gives a system: the user is asked wherever the answer hangs on it."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coverlab import InputError, read_points
from coverlab.testing import make_instance, run_method
from tests.inputs.saved import file_of, table_of
from tests.inputs.town import DEGREES, answer, assert_right, csv, instance, projected, xy_table

RANDOM = np.random.default_rng(5).random((30, 2))
COULD_BE_DEGREES = {
    "a town, swapped": [34.05, -118.25] + 0.1 * RANDOM,
    "a town at 0, 0": 0.01 * RANDOM,
    "a region around 0, 0": 2 * RANDOM - 1,
    "a town with a projected row": [*(DEGREES[0] + 0.1 * RANDOM), [597000, 6640000]],
    "a town with two decimals": (DEGREES[0] + 0.2 * RANDOM).round(2),
    "a town with round numbers": [[24.9, 60.15], [25, 60.2], [24.95, 60.2]],
    "a town east of 180": [286, 40.7] + 0.1 * RANDOM,
    "a town with many placeholders": [*DEGREES, *[[-9999, -9999]] * 3],
    "a town with mostly zeros": [*DEGREES, *[[0, 0]] * 9],
    "a road along the equator": np.column_stack([9 + RANDOM[:, 0], np.zeros(30)]),
    "the world": [-170, -50] + [340, 120] * RANDOM,
}


def plane(rows):
    return csv("X,Y", *np.transpose(rows))


def wkt(rows):
    return csv("geometry", [f"POINT ({x} {y})" for x, y in np.asarray(rows).tolist()])


def offered(refusal):
    return re.findall(r"problem\.crs=([\w:]+)", str(refusal.value))


def ranged(family, file, reach):
    both = {"sites": file, "targets": file}
    return {
        "angular": both | {"max_range": reach},
        "heterogeneous": both | {"max_range": reach, "requirement": 1},
        "deployment": both | {"types": [{"cost": 1, "range": reach}]},
        "grid": {"field": file, "types": [{"cost": 1, "range": reach}]},
    }[family]


@pytest.mark.parametrize("case", COULD_BE_DEGREES)
@pytest.mark.parametrize("table", [plane, wkt])
def test_what_could_be_degrees_is_refused(case, table):
    with pytest.raises(InputError) as refusal:
        instance(table(COULD_BE_DEGREES[case]))
    assert offered(refusal) == ["EPSG:4326", "planar"]


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    corner=st.tuples(st.floats(-179, 160), st.floats(-80, 60)),
    width=st.sampled_from([0.01, 1.5, 20]),
    count=st.integers(2, 30),
    reach=st.sampled_from([100, 500, 50_000]),
)
def test_that_holds_anywhere_on_earth(corner, width, count, reach):
    xy = (corner + width * RANDOM[:count]).round(5)
    if width < 1 or not ((xy >= 0) & (xy <= 1)).all():
        with pytest.raises(InputError, match="could be degrees"):
            instance(plane(xy), max_range=reach)


def test_a_grid_of_round_degrees_is_told_from_a_room_by_its_range():
    file = plane([[x / 2, 8 + y / 4] for x in range(9) for y in range(9)])
    assert answer(file, max_range=1000).objective == 0
    with pytest.raises(InputError, match="could be degrees"):
        instance(file, max_range=3000)
    own_range = file_of("x,y,range\n3,8,60000\n4,9,\n")
    with pytest.raises(InputError, match="could be degrees"):
        make_instance("deployment", ranged("deployment", own_range, 5))


@pytest.mark.parametrize("max_range", [0.3, 600, 1e9])
def test_the_unit_square_works_without_a_word_whatever_the_range(max_range):
    record = answer(plane(RANDOM), max_range=max_range)
    assert (record.status, record.notes) == ("feasible", [])


def test_what_cannot_be_degrees_is_a_plane():
    field = plane(500 * RANDOM)
    assert not instance(field).sites.geographic
    assert not instance(plane([[51.37, 40.12]]), field).sites.geographic
    assert not instance(csv("x (m),y (m)", *DEGREES.T)).sites.geographic
    tsplib = (
        "NAME: t\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n1 {0}.123 4.567\n2 5.891 {0}\nEOF\n"
    )
    for size in (7, 700_000):
        assert not instance(file_of(tsplib.format(size), "t.tsp")).sites.geographic


def test_a_bare_pair_in_a_room_is_not_taken_for_degrees():
    file = csv("location", [f'"({x}, {y})"' for x, y in (20 * RANDOM).round(4).tolist()])
    with pytest.raises(InputError, match="could be degrees"):
        instance(file)
    flat, globe = (instance(file, crs=crs).sites.coordinates for crs in ("planar", 4326))
    assert flat.tolist() == globe[:, ::-1].tolist() == (20 * RANDOM).round(4).tolist()


@pytest.mark.parametrize("family", ["angular", "heterogeneous", "deployment", "grid"])
@pytest.mark.parametrize("crs", [3857, 25832, "+proj=tmerc +lat_0=58 +lon_0=9 +units=us-ft"])
def test_map_coordinates_with_a_range_are_refused(family, crs):
    keys = ranged(family, xy_table(projected(crs)), 450)
    with pytest.raises(InputError, match="as large as map coordinates") as refusal:
        make_instance(family, keys)
    assert offered(refusal) == ["EPSG:3857", "planar"]
    assert make_instance(family, keys | {"crs": "planar"})


def test_the_refusal_says_where_web_mercator_would_put_them():
    with pytest.raises(InputError, match=r"near lat 59\.90, lon 10\.71"):
        instance(xy_table(projected(3857)))


def test_without_a_range_map_coordinates_are_a_plane():
    file = xy_table(projected(25832))
    keys = {"sites": file, "targets": file, "objective": "quality", "budget": 2}
    record = run_method("surface", "compact", keys)
    assert record.objective == pytest.approx(401, abs=1)
    assert "problem.crs" in " ".join(record.notes)


def test_a_scene_on_an_unnamed_map_is_refused_with_a_range():
    corners = "v 9e5 2e5 0\nv 900100 2e5 0\nv 9e5 200100 0\nv 900100 200100 0\n"
    floor = f"{corners}f 1 2 3\nf 2 4 3\n"
    keys = {"mesh": file_of(floor, "m.obj"), "types": [{"cost": 1, "range": 50}], "height": 5}
    with pytest.raises(InputError, match="as large as map coordinates"):
        make_instance("deployment", keys)
    assert make_instance("deployment", keys | {"crs": "planar"})


def test_a_table_does_not_take_the_system_of_another_file():
    xy = projected(25832)
    declared = csv("geometry", [f"SRID=25832;POINT ({x} {y})" for x, y in xy.tolist()])
    with pytest.raises(InputError) as refusal:
        instance(xy_table(xy), declared)
    assert offered(refusal) == ["EPSG:25832"]
    assert_right(answer(xy_table(xy), declared, crs="EPSG:25832"), weighted=False)


def test_degrees_beside_map_coordinates_get_a_key_of_their_own():
    with pytest.raises(InputError, match=r"problem\.crs\.sites=EPSG:4326"):
        instance(xy_table(), xy_table(projected(25832)))


def test_positions_that_only_draw_a_map_of_road_distances_are_not_refused():
    roads = file_of("site,target,distance\n007,Torget,5\n")
    assert instance(xy_table(), distances=roads).roads.distance.tolist() == [5]


def test_a_plugins_reader_asks_too():
    with pytest.raises(InputError, match="could be degrees"):
        read_points(table_of(xy_table().data))
    assert read_points(table_of(xy_table().data), crs="EPSG:4326").geographic
    on_map = table_of(xy_table(projected(3857)).data)
    assert "problem.crs" in read_points(on_map).origin.notes[0]
    with pytest.raises(InputError, match="as large as map coordinates"):
        read_points(on_map, max_range=450)
