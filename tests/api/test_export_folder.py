"""An instance's folder solves to the same optimum, wherever it lies."""

import csv
import json
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import coverlab
from coverlab.api.solve import single_spec
from coverlab.cli.export import solve_command
from coverlab.plugins.registry import plugged_in
from coverlab.runner.execution.solver.run import execute

SCENE = "problem=surface problem.n_sites=8 problem.n_targets=30 problem.budget=2"
SMALL = "problem.n_sites=10 problem.n_targets=15"
CAMERA = "{cost:1,range:0.5,field_of_view:90,vertical_field_of_view:60,tilts:2}"
GENERATED = [
    f"problem=angular {SMALL} problem.sure_range=0.4 problem.budget_share=0.25",
    f"problem=heterogeneous {SMALL} problem.area=50 problem.objective=prioritized",
    "problem=line problem.n_sites=4 problem.max_diameter=0.6",
    "problem=grid problem.size=3 problem.types=B",
    f"problem=deployment {SMALL} problem.n_obstacles=4 problem.share_of=reachable",
    f"problem=deployment {SMALL} problem.types=[{CAMERA}] problem.objective=most problem.budget=3",
    "problem=deployment problem.scene=hall problem.side=0.5 problem.pixel_density=700 "
    "problem.share_of=reachable",
    f"{SCENE} problem.scene=terrain problem.objective=cumulative",
    f"{SCENE} problem.objective=quality problem.coverage_share=0.5",
]


def exported(words, folder):
    (entry,) = coverlab.export(*words, out=f"{folder}/")
    return entry


def solved(*words):
    return execute(single_spec([*map(str, words), "method=compact"]))


def assert_same_answer(words, folder):
    exported(words, folder)
    before, after = solved(*words), solved(folder / "config.yaml")
    assert after.status == before.status == "optimal"
    assert after.objective == pytest.approx(before.objective, rel=1e-12)
    assert [s.site for s in after.placement] == [s.site for s in before.placement]
    return after


def write_layer(path, *shapes):
    features = [
        {"type": "Feature", "geometry": {"type": kind, "coordinates": own}, "properties": {}}
        for kind, own in shapes
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def box(west, south, side):
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]
    return "Polygon", [[(west + side * x, south + side * y) for x, y in corners]]


@pytest.mark.parametrize("words", GENERATED)
@settings(max_examples=2)
@given(seed=st.integers(0, 1000))
def test_a_generated_instance_keeps_its_optimum_and_its_numbering(words, seed):
    with tempfile.TemporaryDirectory() as folder:
        assert_same_answer([*words.split(), f"seed={seed}"], Path(folder) / "out")


def test_a_moved_folder_solves_by_either_route_and_with_any_seed(tmp_path, monkeypatch, caplog):
    words = GENERATED[0].split()
    exported(words, tmp_path / "out")
    shutil.move(tmp_path / "out", tmp_path / "a b")
    monkeypatch.chdir(tmp_path)
    spec = single_spec(["seed=9", "method=compact"], config_dir="a b")
    assert not caplog.records
    assert execute(spec).objective == pytest.approx(solved(*words).objective)
    assert solve_command(Path("a b"), []) == "coverlab solve 'a b/config.yaml'"
    assert solve_command(Path("d"), [Path("p.py")]).endswith("d/config.yaml --plugin p.py")


def test_sampled_polygons_obstacles_and_installed_sensors_in_degrees(tmp_path):
    points = [("Point", (10 + 0.0004 * x, 50 + 0.0003 * y)) for x in range(3) for y in range(3)]
    (tmp_path / "old.csv").write_text("lon,lat,type,bearing\n10.0001,50.0001,1e3,NE\n")
    types = [{"name": r"\${x}", "cost": 3, "range": 40}]
    types += [{"name": "1e3", "cost": 1, "range": 50, "field_of_view": 90}]
    plan = {"defaults": ["config", {"override problem": "deployment"}, "_self_"]}
    plan["problem"] = {"types": types, "share_of": "reachable"}
    (tmp_path / "plan.yaml").write_text(json.dumps(plan))
    words = [
        str(tmp_path / "plan.yaml"),
        f"problem.sites={write_layer(tmp_path / 's.geojson', *points)}",
        f"problem.targets={write_layer(tmp_path / 't.geojson', box(10, 50, 0.0008))}",
        f"problem.obstacles={write_layer(tmp_path / 'o.geojson', box(10.0005, 50.0004, 1e-4))}",
        f"problem.existing={tmp_path / 'old.csv'}",
        "problem.spacing.targets=15",
    ]
    record = assert_same_answer(words, tmp_path / "out")
    assert [kind["name"] for kind in record.config["problem"]["types"]] == ["${x}", "1e3"]


def test_a_terrain_in_degrees_becomes_a_mesh_in_its_local_plane(tmp_path):
    header = "ncols 3\nnrows 3\nxllcorner 10\nyllcorner 50\ncellsize 0.001\n"
    (tmp_path / "hill.asc").write_text(header + "1 2 1\n2 30 2\n1 2 1\n")
    words = [*SCENE.split(), f"problem.mesh={tmp_path / 'hill.asc'}", "problem.crs=EPSG:4326"]
    record = assert_same_answer(words, tmp_path / "out")
    assert record.placement[0].lat == pytest.approx(50.0015, abs=0.002)


def test_ids_stay_text_and_read_back_the_same(tmp_path):
    names = ["=1+1", "'=2", "007", "1,5", 'a "b"; c', "Größe", "@x", "NA", "-3"]
    with (tmp_path / "roads.csv").open("w", encoding="utf-8", newline="") as file:
        rows = [(name, name, "1.2345") for name in names]
        csv.writer(file).writerows([("site", "target", "distance"), *rows])
    (tmp_path / "old.csv").write_text("site,range\n007,3\n")
    words = ["problem=deployment", "problem.types=[{cost:1,range:2}]"]
    words += [f"problem.distances={tmp_path / 'roads.csv'}", f"problem.existing={tmp_path}/old.csv"]
    record = assert_same_answer(words, tmp_path / "out")
    assert [sensor.id for sensor in record.placement] == [own for own in names if own != "007"]
    for table in (tmp_path / "out").glob("*.csv"):
        cells = csv.reader(table.read_text(encoding="utf-8").splitlines())
        assert not any(cell.startswith(("=", "@")) for row in cells for cell in row)


def test_a_set_covering_file_becomes_a_table_of_pairs(tmp_path):
    (tmp_path / "sets.txt").write_text("3 4\n5 1 2 9\n2 1 2\n2 1 3\n1 3\n")
    words = ["problem=deployment", f"problem.sets={tmp_path / 'sets.txt'}"]
    assert assert_same_answer(words, tmp_path / "out").objective == 3


def test_skipped_rows_change_the_numbering_with_a_note(tmp_path):
    (tmp_path / "p.csv").write_text("id,x,y\na,,\nb,0,0\nc,5,0\n")
    words = [f"problem.{key}={tmp_path / 'p.csv'}" for key in ("sites", "targets")]
    words += ["problem=angular", "problem.max_range=1", "problem.skip_blank=true"]
    assert "lower numbers" in exported(words, tmp_path / "out").notes[-1]


PLUGIN = """
from coverlab import Evaluation, InputFile, Method, Params, Problem, read_table

class Keys(Params):
    prices: InputFile | None = None
    other: InputFile | None = None

def build(params, seed):
    return read_table(params.prices).numbers("price") * {factor} if params.prices else [1.5, seed]

PROBLEM = Problem(
    "shop", "", Keys, "min", build, lambda *_: Evaluation(0, []), [Method("none", "", print)],
    tables=lambda instance, params: {{"prices": {{"id": ["a", "b"], "price": instance}}}},
)
"""


def test_a_plug_in_gives_plain_lists_and_its_other_files_are_copied(tmp_path):
    (tmp_path / "shop.py").write_text(PLUGIN.format(factor=1))
    (tmp_path / "x.txt").write_text("kept")
    with plugged_in([tmp_path / "shop.py"]):
        exported(["problem=shop", "seed=4", f"problem.other={tmp_path / 'x.txt'}"], tmp_path / "o")
    assert (tmp_path / "o/prices.csv").read_text() == "id,price\na,1.5\nb,4\n"
    assert (tmp_path / "o/other.txt").read_text() == "kept"


def test_tables_that_read_back_differently_are_refused(tmp_path):
    (tmp_path / "shop.py").write_text(PLUGIN.format(factor=2))
    with (
        plugged_in([tmp_path / "shop.py"]),
        pytest.raises(coverlab.InputError, match=r"price of prices\.csv would be read back"),
    ):
        exported(["problem=shop"], tmp_path / "out")


def test_range_is_depth_needs_cameras_and_is_no_part_of_other_ids():
    spec = single_spec(["problem=deployment"])
    assert single_spec(["problem=deployment", "problem.range_is_depth=false"]) == spec
    with pytest.raises(coverlab.InputError, match="vertical_field_of_view"):
        single_spec(["problem=deployment", "problem.range_is_depth=true"])
