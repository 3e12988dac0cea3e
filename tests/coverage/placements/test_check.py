"""`check` scores a placement that was made elsewhere, and guesses nothing in silence."""

import csv
import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coverlab
from coverlab.api.solve import single_spec
from coverlab.cli.outputs import write_outputs
from coverlab.inputs.maps.systems import WGS84, convert, read_system
from coverlab.runner.execution.solver.run import execute
from tests import commands

SMALL = "problem.n_sites=10 problem.n_targets=15"
SCENE = "problem=surface problem.n_sites=8 problem.n_targets=30 problem.budget=2"
FAMILIES = [
    f"problem=angular {SMALL} problem.budget=3 method=greedy",
    f"problem=heterogeneous {SMALL} problem.area=50 method=greedy",
    f"problem=deployment {SMALL} problem.share_of=reachable method=greedy",
    "problem=line problem.n_sites=5 method=greedy",
    "problem=grid problem.size=4 method=greedy",
    f"{SCENE} problem.objective=quality problem.occlusion=false method=farthest_point",
]
# Each is a site and a target. They lie 111 m apart, and the weights tell which are covered.
PLACES = "id,lon,lat,weight\n1,9,50,1\n2,9,50.001,10\n3,9,50.002,100\n4,9,50.003,1000\n"
ANGULAR = ("problem=angular", "problem.max_range=70", "problem.sectors=1", "problem.budget=1")
TYPES = "problem.types=[{name:dome,cost:5,range:70},{name:'0',cost:2,range:120,field_of_view:90}]"
DEPLOYMENT = ("problem=deployment", TYPES)

MARK = "<Placemark><Point><coordinates>9,50</coordinates></Point></Placemark>"
TWO_FOLDERS = (
    f"<kml><Folder><name>old</name>{MARK}</Folder><Folder><name>new</name>{MARK}</Folder></kml>"
)


@pytest.fixture
def town(tmp_path):
    (tmp_path / "places.csv").write_text(PLACES)
    return [f"problem.{key}={tmp_path / 'places.csv'}" for key in ("sites", "targets")]


@pytest.fixture
def check(tmp_path):
    def checked(words, text, name="mine.csv", **options):
        (tmp_path / name).write_text(text)
        return coverlab.check(*words, placement=tmp_path / name, **options)

    return checked


def covered(record):
    return record.metrics["covered_weight"]


def assert_round_trips(words, suffixes):
    spec = single_spec(words)
    record = execute(spec)
    with tempfile.TemporaryDirectory() as folder:
        for suffix in suffixes.split():
            path = Path(folder) / f"sensors{suffix}"
            write_outputs(path, None, spec, record)
            checked = coverlab.check(*words, placement=path)
            assert (checked.status, checked.bound) == ("feasible", None)
            assert checked.objective == pytest.approx(record.objective, rel=1e-12)
            assert [s.site for s in checked.placement] == [s.site for s in record.placement]
            added = set(checked.notes) - {*record.notes, *spec.assumed}
            assert all("numbered from 0" in note for note in added)


@pytest.mark.parametrize("words", FAMILIES)
@settings(max_examples=1)
@given(seed=st.integers(1, 1000))
def test_what_solve_writes_scores_the_same(words, seed):
    assert_round_trips([*words.split(), f"seed={seed}"], ".csv .xlsx .geojson .gpkg")


def test_projected_sites_with_a_skipped_row_round_trip(tmp_path):
    path = tmp_path / "utm.csv"
    path.write_text("id,x,y\na,,\n=b,500000,5500000\nc,500100,5500000\nd,500400,5500000\n")
    words = [*DEPLOYMENT, f"problem.sites={path}", f"problem.targets={path}", "method=greedy"]
    words += ["problem.crs=EPSG:25832", "problem.skip_blank=true"]
    assert_round_trips(words, ".csv .gpkg .kml")


@pytest.mark.parametrize(
    ("text", "options", "weight", "note"),
    [
        ("site\n0\n", {}, 1, None),
        ("site\n3.000000e+00\n", {}, 1000, "numbered from 0"),
        ("id\n2\n", {}, 10, "read as the sites' ids"),
        ("site\n2\n", {"match": "number0"}, 100, None),
        ("site\n2\n", {"match": "number1"}, 10, None),
        ("site,id\n2,3\n", {}, 100, None),
        ("site,lon,lat\n3,9,50.002\n", {}, 100, None),
        ("id,lon,lat\n1,9,50.002\n", {}, 100, "The coordinates were used"),
        ("Breite;Länge\n50,001;9\n", {"columns": {"lat": "Breite", "lon": "Länge"}}, 10, None),
        ("site,chosen\n0,1\n1,0\n", {}, 1, "Only the 1 of 2 rows"),
    ],
)
def test_ways_to_name_a_site(town, check, text, options, weight, note):
    record = check([*ANGULAR, *town], text, **options)
    assert (record.status, covered(record)) == ("feasible", weight)
    assert [note in own for own in record.notes] == [True] * bool(note)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("site\n2\n", "--match number0 or --match id"),
        ("site,id\n0,3\n", "--match number0 or --match id"),
        ("site,lon,lat\n0,9,50.002\n", "--match number0 or --match position"),
        ("id\n7\n", "is not the id of any site"),
        ("lon,lat\n50,9\n", "nowhere near"),
        ("x,y\n500000,5538630\n", "--crs"),
        ("1\n2\n", "first row"),
        ("3\n", "first row"),
        ("a,b\n1,2\n", "--column site=NAME"),
    ],
)
def test_a_refusal_names_what_settles_it(town, check, text, advice):
    with pytest.raises(coverlab.InputError, match=advice):
        check([*ANGULAR, *town], text)


@pytest.mark.parametrize(
    ("text", "options", "advice"),
    [
        ("lon,lat\n9,50\n9,\n", {}, "or remove the row"),
        ('position\n"(50.0, 9.0)"\n"(50.001, 9.0)"\n"(50.0; x)"\n', {}, "or remove the row"),
        ("lon,lat\n500000,5538630\n", {}, "--crs.*--column x and --column y"),
        ("lon,Lat (a),Lat (b)\n9,50,51\n", {}, r"--column 'lat=Lat \(a\)' or"),
        ("site\n0\n", {"columns": {"x": "EAST"}}, "--column x: .*'EAST'"),
        ("site\n0\n", {"layer": "new"}, "--layer: .*'new'"),
        ("9,50\n9,50.001\n", {}, "as site or x,y"),
        ("id,type\n1,0\n", {}, "--column bearing=NAME"),
        (TWO_FOLDERS, {}, "'old', 'new'. Choose one with --layer NAME.$"),
    ],
)
def test_advice_on_the_table_names_options_and_no_config_key(town, check, text, options, advice):
    with pytest.raises(coverlab.InputError, match=advice) as refusal:
        check([*DEPLOYMENT, *town], text, **options)
    assert "problem." not in str(refusal.value)


def test_advice_on_the_instance_still_names_its_key(check, tmp_path):
    (tmp_path / "plane.csv").write_text("x,y\n0,0\n500,0\n")
    plane = [f"problem.{key}={tmp_path / 'plane.csv'}" for key in ("sites", "targets")]
    with pytest.raises(coverlab.InputError, match=r"problem\.crs.*EPSG"):
        check([*DEPLOYMENT, *plane], "site,range\n0,50m\n", match="number0")


def test_numbers_count_from_0_with_a_note_and_never_from_1_unasked(check):
    words = ["problem=angular", "problem.sectors=1", "problem.n_sites=5"]
    assert "--match number1" in check(words, "site\n4\n").notes[0]
    with pytest.raises(coverlab.InputError, match="--match number1"):
        check(words, "site\n5\n")


def test_rounded_coordinates_in_another_system_find_their_site(town, check):
    ((x, y),) = convert(np.array([[9, 50.001]]), WGS84, read_system("EPSG:25832", ""))
    record = check([*ANGULAR, *town], f"easting,northing\n{x:.0f},{y:.0f}\n", crs=25832)
    assert (record.status, record.placement[0].site) == ("feasible", 1)
    assert "assumed to be at that site" in record.notes[0]


@pytest.mark.parametrize("family", [ANGULAR, DEPLOYMENT])
def test_a_sensor_between_sites_is_scored_where_it_stands(town, check, family):
    record = check([*family, *town], "name,lon,lat,type\ngate,9,50.0005,dome\n")
    assert (record.status, covered(record)) == ("invalid", 11)
    assert "candidate site" in record.error
    (sensor,) = record.placement
    assert (sensor.site, sensor.id, sensor.lat) == (None, "gate", 50.0005)


def test_a_deployment_keeps_its_own_bearing_and_lists_every_broken_rule(town, check):
    words = [*DEPLOYMENT, *town, "problem.objective=most", "problem.budget=1"]
    record = check(words, "id,type_name,bearing,range\n2,0,NNE,500\n")
    assert (covered(record), record.metrics["total_cost"]) == (110, 2)
    assert "no bearing 22.5" in record.error
    assert "the budget is 1" in record.error
    assert any("range" in note and "was ignored" in note for note in record.notes)


def test_a_bearing_is_turned_to_a_sector_with_a_note(town, check):
    words = [*town, "problem=angular", "problem.max_range=120", "problem.budget=1"]
    record = check([*words, "problem.sectors=6"], "id,bearing\n2,170\n")
    assert covered(record) == 11
    assert any("turned by up to 10°" in note for note in record.notes)


@pytest.mark.parametrize(
    ("words", "text", "objective", "rule"),
    [
        ("problem=grid problem.size=9", "x,y,type\n0,0,0\n", 2, "of its demand"),
        ("problem=grid problem.size=9", "x,y,type\n0.5,0,0\n", None, "placed on cells"),
        ("problem=line", "site,diameter\n", 0, "add up to 0"),
        (f"{SCENE} problem.objective=quality", "site\n", None, "are required"),
        ("problem=deployment", "site\n", 0, ") uncovered."),
    ],
)
def test_a_broken_rule_is_named(check, words, text, objective, rule):
    record = check(words.split(), text)
    assert (record.status, record.objective) == ("invalid", objective)
    assert rule in record.error


def test_a_rule_that_many_sensors_break_is_told_once(town, check):
    record = check([*DEPLOYMENT, *town], "id,type_name,bearing\n1,0,1\n2,0,2\n3,0,3\n4,dome,\n")
    assert record.error.count("has no bearing") == 1
    assert "2 more cases" in record.error


def test_a_solution_file_is_scored_and_its_claim_is_doubted(tmp_path, check):
    from pyscipopt import Model

    words = ["problem=grid", "problem.size=3"]
    coverlab.export(*words, out=tmp_path / "m.lp")
    model = Model()
    model.hideOutput()
    model.readProblem(str(tmp_path / "m.lp"))
    model.optimize()
    model.writeBestSol(str(tmp_path / "m.sol"))
    record = coverlab.check(*words, placement=tmp_path / "m.sol")
    assert (record.objective, record.notes) == (pytest.approx(model.getObjVal()), [])
    values = (tmp_path / "m.sol").read_text().partition("\n")[2]
    edited = check(words, f"objective value: 1\n{values}", "edited.sol")
    assert any("claims the objective 1," in note for note in edited.notes)


def test_a_plug_in_without_a_hook_takes_the_sensors_fields(check):
    plugins = [Path(__file__).parents[3] / "examples" / "plugin_family.py"]
    words = ["problem=backup", "problem.max_range=2"]
    record = check(words, "site\n1\n60\n", plugins=plugins, match="number1")
    assert [sensor.site for sensor in record.placement] == [0, 59]
    assert "seen 1 times" in check(words, "site\n3\n", plugins=plugins).error


def test_a_plug_in_hook_gets_rows_of_text(check, tmp_path):
    example = Path(__file__).parents[3] / "examples" / "plugin_family.py"
    hook = "lambda _, rows: [Sensor(site=ord(row['mast']) - 65) for row in rows]"
    text = example.read_text().replace("    plot=plot,", f"    placement={hook},")
    (tmp_path / "masts.py").write_text(text)
    words = ["problem=backup", "problem.max_range=2"]
    record = check(words, "mast\nA\nC\n", plugins=[tmp_path / "masts.py"])
    assert [sensor.site for sensor in record.placement] == [0, 2]


def test_the_command_exits_with_1_and_still_writes_the_files(town, tmp_path):
    (tmp_path / "now.csv").write_text("N,E,type\n50.0005,9,dome\n50.003,9,dome\n")
    command = ["check", *DEPLOYMENT, *town, "--json"]
    command += ["--placement", "now.csv", "--column", "lat=N", "--column", "lon=E"]
    command += ["--out", "s.kml", "--targets-out", "t.csv", "--plot", "map.html"]
    done = commands.coverlab(*command, cwd=tmp_path, code=1)
    assert json.loads(done.stdout)["objective"] == 10
    assert "error" not in done.stderr
    targets = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert [(row["covered"], row["sensor_site"]) for row in targets] == [
        ("True", ""),
        ("True", ""),
        ("False", ""),
        ("True", "3"),
    ]


def test_a_surface_sensor_away_from_a_table_of_sites_counts_as_off_the_grid(tmp_path):
    sites, mine = tmp_path / "sites.csv", tmp_path / "mine.csv"
    sites.write_text("x,y\n0,0\n500,0\n0,900\n")
    mine.write_text("x,y\n0,0\n250,400\n")
    words = [f"problem.{role}={sites}" for role in ("sites", "targets")]
    record = coverlab.check("problem=surface", "problem.objective=quality", words, placement=mine)
    assert (record.status, record.metrics["off_grid"]) == ("invalid", 1)
