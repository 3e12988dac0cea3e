import numpy as np
import pyproj
import pytest

from coverlab import InputError, read_points
from coverlab.api.solve import single_spec
from coverlab.core.record import CRS
from coverlab.inputs.maps.systems import WGS84, convert, is_distorted, read_system
from coverlab.plugins.registry import get_problem
from coverlab.testing import make_instance, run_method
from tests.inputs.saved import collection, file_of, point, table_of
from tests.inputs.town import (
    DEGREES,
    NAMES,
    WEIGHTS,
    answer,
    assert_right,
    csv,
    instance,
    keys,
    projected,
    reading,
    xy_table,
)

UTM, MERCATOR = "EPSG:25832", "EPSG:3857"
IN_FEET = "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"
LAT_LON = csv("name,weight,lon,lat", NAMES, WEIGHTS, *DEGREES.T)


def geojson(xy, crs=None):
    rows = zip(np.asarray(xy).tolist(), NAMES, WEIGHTS, strict=False)
    system = {"type": "name", "properties": {"name": crs}} if isinstance(crs, str) else crs
    features = [point(position, name=name, weight=weight) for position, name, weight in rows]
    return file_of(collection(features, crs=system), "t.geojson")


def with_both(crs):
    return csv("name,weight,X,Y,LON,LAT", NAMES, WEIGHTS, *projected(crs).T, *DEGREES.T)


def has_note(record, text):
    return any(text in note for note in record.notes)


@pytest.mark.parametrize(
    "crs",
    [4326, UTM, MERCATOR, "ESRI:54009", "EPSG:4087", "EPSG:3006", "EPSG:4230", "+proj=merc"],
)
def test_the_answer_is_the_same_in_every_system_and_is_given_in_it(crs):
    xy = projected(crs)
    record = answer(xy_table(xy), crs=crs)
    assert_right(record)
    (sensor,) = record.placement
    assert [sensor.x, sensor.y] == ([None, None] if crs == 4326 else xy[1].tolist())
    assert crs == 4326 or pyproj.CRS(record.environment[CRS]) == pyproj.CRS(crs)
    again = get_problem("angular").evaluate(instance(xy_table(xy), crs=crs), record.placement)
    assert again.placement == record.placement


@pytest.mark.parametrize(
    ("crs", "place", "distorted"),
    [
        (MERCATOR, (3, 1), True),
        ("EPSG:3413", (-45, 55), True),
        ("EPSG:3035", (-16, 28), True),
        ("EPSG:3035", (10, 50), False),
        (UTM, (-9, 39), False),
        ("EPSG:2263", (-74, 40.7), False),
    ],
)
def test_which_systems_keep_their_unit(crs, place, distorted):
    system = read_system(crs, "test")
    assert is_distorted(system, convert(np.array([place], float), WGS84, system)) == distorted


def test_sites_and_targets_in_different_systems():
    in_utm, in_mercator = xy_table(projected(UTM)), geojson(projected(MERCATOR), MERCATOR)
    assert_right(answer(in_utm, in_mercator, crs=UTM))
    assert_right(answer(in_mercator, in_utm, crs=UTM))
    assert_right(answer(in_utm, geojson(DEGREES), crs=UTM))
    assert_right(answer(LAT_LON, in_utm, crs=UTM))
    assert_right(answer(in_utm, xy_table(), crs={"sites": UTM, "targets": 4326}))
    with pytest.raises(InputError, match=r"problem\.crs\.targets=EPSG:4326"):
        instance(in_utm, xy_table(), crs=UTM)
    with pytest.raises(InputError, match=r"no declared coordinate system.*problem\.crs"):
        instance(in_utm, LAT_LON)


def test_a_declaration_holds_against_the_key_unless_the_key_names_the_file():
    file = geojson(projected(UTM), "urn:ogc:def:crs:EPSG::25832")
    record = answer(file, crs=MERCATOR)
    assert_right(record)
    assert has_note(record, "problem.crs=EPSG:3857 is not used")
    wrong = geojson(projected(MERCATOR), UTM)
    assert_right(answer(wrong, LAT_LON, crs={"sites": MERCATOR}))


@pytest.mark.parametrize(
    ("declared", "crs"),
    [
        (None, MERCATOR),
        ("urn:ogc:def:crs:OGC:1.3:CRS84", MERCATOR),
        ("no such system", MERCATOR),
        ("urn:ogc:def:crs:EPSG::102100", None),
        ({"type": "EPSG", "properties": {"code": 3857}}, None),
        ({"type": "link", "properties": {"href": "http://localhost/ref/epsg/3857/proj4/"}}, None),
    ],
)
def test_projected_geojson_however_it_is_declared(declared, crs):
    assert_right(answer(geojson(projected(MERCATOR), declared), crs=crs))


@pytest.mark.parametrize("declared", [UTM, "EPSG:2154", "EPSG:2277", 'LOCAL_CS["yard"]'])
def test_geojson_with_a_projected_system_is_projected_however_small_its_numbers(declared):
    reach = "31ft" if declared == "EPSG:2277" else 31
    record = answer(geojson([[0, 5], [30, 5], [60, 5], [170, 80]], declared), max_range=reach)
    assert (record.objective, record.placement[0].x) == (5, 30)
    assert has_note(record, "right") == (declared[0] == "E")


def test_a_system_that_names_a_file_is_not_opened():
    definition = "+proj=utm +zone=32 +nadgrids=/own/grid.gsb"
    assert has_note(answer(geojson(projected(UTM), definition), crs=UTM), "names a grid")
    for crs in (definition, "+init=/own/list:1"):
        with pytest.raises(InputError, match="names a grid or another file"):
            instance(xy_table(), crs=crs)


def test_proj_stays_offline_and_a_calling_program_keeps_its_setting():
    from coverlab.inputs.maps.systems import _offline

    pyproj.network.set_network_enabled(True)
    try:
        with _offline():
            assert not pyproj.network.is_network_enabled()
        assert pyproj.network.is_network_enabled()
    finally:
        pyproj.network.set_network_enabled(False)


def test_a_table_with_both_kinds():
    assert_right(answer(with_both(MERCATOR)))
    assert_right(answer(with_both("EPSG:3395")))
    assert_right(answer(with_both(MERCATOR), columns={"x": "X", "y": "Y"}, crs=MERCATOR))
    assert_right(answer(with_both(UTM), LAT_LON))
    assert_right(answer(with_both(UTM), with_both("EPSG:25833")))
    assert_right(answer(with_both(UTM), crs="EPSG:25833"))
    assert_right(answer(with_both(IN_FEET)))
    local = projected(UTM) / 1000 - [565, 6601]
    in_km = csv("name,weight,x,y,lon,lat", NAMES, WEIGHTS, *local.T, *DEGREES.T)
    assert_right(answer(in_km))
    assert_right(answer(in_km, max_range=0.45, crs="planar"))
    assert_right(answer(with_both(MERCATOR), xy_table(projected(MERCATOR)), crs=MERCATOR))
    assert read_points(table_of("x,y,lat,lon\n3,4,,\n")).coordinates.tolist() == [[3, 4]]


@pytest.mark.parametrize(
    ("header", "cell"),
    [("Location", '"({1}, {0})"'), ("the_geom", "SRID=4326;POINT ({} {})")],
)
def test_degrees_in_any_form_go_before_undeclared_x_and_y(header, cell):
    cells = [cell.format(*row) for row in DEGREES.tolist()]
    assert_right(
        answer(csv(f"name,weight,X,Y,{header}", NAMES, WEIGHTS, *projected(MERCATOR).T, cells))
    )


def test_stated_units_must_agree_and_heights_are_converted():
    with pytest.raises(InputError, match="in two units, kilometres and metres"):
        instance(file_of("x,y\nkm,m\n1,2\n"))
    with pytest.raises(InputError, match=r"in kilometres, but .* is in metres"):
        instance(file_of("x (km),y (km)\n595,6641\n"), crs=UTM)
    heights = read_points(table_of("x (m),y (m),z (ft)\n1,2,100\n"), with_z=True)
    assert heights.coordinates[0, 2] == pytest.approx(30.48)
    heights = read_points(
        table_of("x,y,z\n990000,200000,3.048\n"), with_z=True, crs="EPSG:2263+5703"
    )
    assert heights.coordinates[0, 2] == pytest.approx(10, rel=1e-4)


def test_a_system_whose_x_is_the_northing():
    turned = projected(2180)[:, ::-1]
    assert has_note(answer(xy_table(turned), crs=2180), "calls the northing X")
    record = answer(xy_table(turned), crs=2180, columns={"x": "Y", "y": "X"})
    assert_right(record)
    assert not has_note(record, "calls the northing X")
    pairs = [f'"({north}, {east})"' for north, east in turned.tolist()]
    assert_right(answer(csv("name,weight,northing_easting", NAMES, WEIGHTS, pairs), crs=2180))


def test_a_run_without_a_placement_says_how_its_files_were_read():
    field = csv("lon,lat,allowed", *DEGREES.T, [1, 1, 1, 0])
    record = run_method("grid", "greedy", {"field": field})
    assert (record.status, "distances: in metres" in reading(record)) == ("infeasible", True)


def test_spellings_of_one_system_are_one_run_and_unused_keys_change_no_id():
    assert len({answer(xy_table(), crs=crs).run_id for crs in (4326, "4326", "epsg:4326")}) == 1
    generated = [
        run_method("angular", "greedy", more) for more in ({}, {"crs": 4326, "spacing": 2})
    ]
    assert generated[0].run_id == generated[1].run_id


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"crs": "EPSG:999999"}, r"problem\.crs: 'EPSG:999999' is not a known"),
        ({"crs": "EPSG:4978"}, "not a geographic or projected"),
        ({"crs": {"site": 4326}}, "Did you mean sites"),
        ({"crs": [4326]}, "expected a code"),
        ({"spacing": 0}, "length above 0"),
    ],
)
def test_bad_keys(more, message):
    with pytest.raises(InputError, match=message):
        instance(LAT_LON, **more)


def test_the_key_on_the_command_line(tmp_path):
    (path := tmp_path / "town.csv").write_bytes(xy_table(projected(UTM)).data)
    given = keys(path, max_range="450m")
    words = ["problem=angular", *(f"problem.{key}={value}" for key, value in given.items())]
    for crs in (pyproj.CRS(UTM).to_wkt("WKT1_ESRI"), IN_FEET):
        assert single_spec([*words, f"problem.crs={crs}"]).problem_params.crs == crs
    own = [f"problem.crs.{key}={UTM}" for key in ("sites", "targets")]
    assert single_spec([*words, *own]).problem_params.crs == {"sites": UTM, "targets": UTM}
    for mixed in ([own[0], "problem.crs=4326"], ["problem.crs=4326", own[0]]):
        with pytest.raises(InputError, match="applies to all files"):
            single_spec([*words, *mixed])


FAMILIES = {
    "angular": lambda file: keys(file),
    "heterogeneous": lambda file: {
        "sites": file,
        "targets": file,
        "max_range": 450,
        "requirement": 1,
        "sectors": 1,
    },
    "surface": lambda file: {"sites": file, "targets": file, "objective": "quality", "budget": 2},
    "grid": lambda file: {"field": file, "types": [{"cost": 1, "range": 900}], "demand": 0.5},
}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_refuses_degrees_as_a_plane_and_measures_on_the_ground(family):
    def solved(file, **more):
        return run_method(family, "compact", FAMILIES[family](file) | more)

    with pytest.raises(InputError, match=r"could be degrees or lengths.*problem\.crs"):
        make_instance(family, FAMILIES[family](xy_table()))
    assert make_instance(family, FAMILIES[family](xy_table()) | {"crs": "planar"})
    right = {"angular": 5, "heterogeneous": 0.0002, "surface": 401.61, "grid": 2}[family]
    for crs in ("EPSG:4326", MERCATOR, UTM):
        record = solved(xy_table(projected(crs)), crs=crs)
        assert record.objective == pytest.approx(right, rel=5e-3 if crs == UTM else 1e-4)
        (sensor,) = (sensor for sensor in record.placement if sensor.id == NAMES[1])
        assert [sensor.lon, sensor.lat] == pytest.approx(DEGREES[1].tolist(), abs=1e-7)
        assert crs in reading(record)
