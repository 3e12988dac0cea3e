import math

import numpy as np
import pytest

from coverlab import InputError, Sensor, Survey
from coverlab.cli.outputs import check_outputs
from coverlab.coverage.survey import CheckedSurvey
from coverlab.plugins.registry import plugged_in
from tests.coverage.answers.solved import EXAMPLES, content_of, rows_of, saved, solved, spec_of
from tests.runner.report.stores import command, store_on_a_file


@pytest.fixture
def table(tmp_path):
    """The record, and the targets' columns as numbers. Also draws the page, which must agree."""

    def run(family, method="greedy", **params):
        path, page = tmp_path / "targets_out.csv", tmp_path / "map.html"
        record = solved(spec_of(family, method, **params), targets_out=path, plot=page)
        rows, words = rows_of(path), {"True": 1, "False": 0, "": math.nan}
        columns = {
            name: np.array([words.get(row[name], row[name]) for row in rows], float)
            for name in rows[0]
            if not name.endswith("id")
        }
        if "x" in columns:
            states = np.array(content_of(page)["targets"]["state"])
            assert ((states < 2) == columns["covered"]).all()
            _check_distances(record, columns)
        return record, columns

    return run


def _check_distances(record, columns):
    axes = [axis for axis in "xyz" if axis in columns]
    for target in np.flatnonzero(columns["sensors"]):
        sensor = record.placement[int(columns["sensor"][target])]
        apart = math.dist([getattr(sensor, a) for a in axes], [columns[a][target] for a in axes])
        assert columns["distance"][target] == pytest.approx(apart)
        assert np.nan_to_num(columns["sensor_site"][target]) == (sensor.site or 0)


def test_rows_and_sites_are_numbered_as_in_the_files(tmp_path):
    sites = saved(tmp_path / "s.csv", "id,x,y\nblank,,\n007,0,0\nB,400,0\nC,5000,0\n")
    text = "id,x,y,weight\nboth,300,0,2\nblank,,,1\n=one,0,-300,3\nleft,5000,9,1\nfar,0,9000,4\n"
    params = {"sites": sites, "targets": saved(tmp_path / "t.csv", text + "east,700,0,5\n")}
    spec = spec_of("angular", **params, skip_blank=True, max_range=300, sectors=1, budget=2)
    solved(spec, targets_out=tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines() == [
        "target,line,id,x,y,weight,covered,out_of_reach,sensors,sensor,sensor_site,sensor_id,distance",
        "0,2,both,300.0,0.0,2.0,True,False,2,1,2,B,100.0",
        "2,4,'=one,0.0,-300.0,3.0,True,False,1,0,1,007,300.0",
        "3,5,left,5000.0,9.0,1.0,False,False,0,,,,",
        "4,6,far,0.0,9000.0,4.0,False,True,0,,,,",
        "5,7,east,700.0,0.0,5.0,True,False,1,1,2,B,300.0",
    ]


def test_angular_chances_add_up_to_the_objective(table):
    record, t = table("angular", n_sites=12, n_targets=60, budget=5, per_site=2, decay=3)
    assert t["weight"] @ (1 - t["chance"]) == pytest.approx(record.objective)
    assert (t["covered"] == 0).sum() == record.metrics["uncovered_targets"] > 0
    assert t["out_of_reach"].sum() == record.metrics["unreachable_targets"]
    assert ((t["sensors"] > 0) == t["covered"]).all()


def test_distances_are_those_along_the_roads(table, tmp_path):
    text = "site,target,distance,weight\nA,p,5,2\nB,p,3,2\nA,q,9,4\nB,q,,4\nB,r,7,3\nC,s,1,1\n"
    roads = saved(tmp_path / "roads.csv", text + "A,t,11,8\n")
    record, t = table("angular", distances=roads, max_range=9, budget=2, skip_blank=True)
    assert t["weight"] @ (1 - t["covered"]) == record.objective == 9
    assert np.nan_to_num(t["distance"]).tolist() == [3, 9, 7, 0, 0]
    assert (t["sensors"].tolist(), t["out_of_reach"].tolist()) == ([2, 1, 1, 0, 0], [0, 0, 0, 0, 1])
    assert [row["sensor_id"] for row in rows_of(tmp_path / "targets_out.csv")][:3] == list("BAB")
    assert "There is no map" in (tmp_path / "map.html").read_text()


def test_cameras_seen_and_required_give_the_objective(table):
    record, t = table("heterogeneous", n_sites=20, n_targets=40, area=90, penalty=0.01)
    missing = np.maximum(t["requirement"] - t["sensors"], 0)
    assert missing @ missing + 0.01 * len(record.placement) == pytest.approx(record.objective)
    assert t["covered"].sum() == record.metrics["met_targets"] == (missing == 0).sum()
    assert t["out_of_reach"].sum() == record.metrics["unreachable_targets"] > 0
    assert (t["sites_in_range"] < t["requirement"]).sum() == record.metrics["unmeetable_targets"]


def test_a_cell_has_its_coverage_and_the_sensors_that_give_it(table, tmp_path):
    text = "x,y,demand,allowed\n,,1,1\n0,0,1,1\n1,0,0.5,0\n2,0,0,0\n9,0,1,1\n"
    types = [[{"cost": 1, "range": 2}]]  # a sweep of one value
    field = saved(tmp_path / "field.csv", text)
    record, t = table("grid", field=field, types=types, skip_blank=True)
    assert t["coverage"].tolist() == [1, 0.5, 0, 1]
    assert t["coverage"].mean() == record.metrics["mean_coverage"]
    assert (t["sensors"].tolist(), t["out_of_reach"].tolist()) == ([1, 1, 0, 1], [0, 0, 1, 0])
    assert t["covered"].all()


@pytest.mark.parametrize(
    ("objective", "method", "keys"),
    [
        ("visibility", "greedy", {}),
        ("cumulative", "greedy", {}),
        ("quality", "farthest_point", {"coverage_share": 0.5}),
    ],
)
def test_surface_targets_agree_with_the_record(table, objective, method, keys):
    small = {"scene": "icu", "n_sites": 12, "n_targets": 60, "budget": 2}
    record, t = table("surface", method, objective=objective, **small, **keys)
    covered = t["covered"] == 1
    assert covered.mean() == record.metrics["covered_share"] < 1
    assert (t["out_of_reach"] == 0).sum() == record.metrics["reachable"]
    if objective == "quality":
        assert t["distance"][covered].max() == record.objective
        assert np.isfinite(t["nearest_in_sight"]).sum() == record.metrics["seen"]
    if objective == "cumulative":
        assert (t["dose"] >= t["threshold"]).sum() == record.objective
    else:
        assert ((t["sensors"] > 0) == covered).all()


def test_surface_sites_after_a_skipped_row(table, tmp_path):
    sites = saved(tmp_path / "s.csv", "x,y,z\n,,4\n0,0,4\n90,0,4\n")
    targets = saved(tmp_path / "t.csv", "x,y,z\n3,0,0\n90,0,0\n")
    keys = {"sites": sites, "targets": targets, "objective": "quality", "skip_blank": True}
    record, t = table("surface", budget=2, **keys)
    assert (t["sensor_site"].tolist(), t["distance"].tolist()) == ([1, 2], [5, 4])
    assert record.objective == 5


@pytest.mark.parametrize(
    ("family", "out", "targets_out", "message"),
    [
        ("line", None, "a.csv", "The line family has no targets"),
        ("angular", "a.csv", "new/../a.csv", "Give each its own file"),
        ("angular", None, "a.png", "the file name must end in .csv"),
        ("angular", "a.kml", None, "problem.crs"),
        ("angular", None, "a.kml", "problem.crs"),
    ],
)
def test_what_cannot_be_written_is_refused_before_the_run(
    tmp_path, family, out, targets_out, message
):
    out, targets_out = (name and tmp_path / name for name in (out, targets_out))
    with pytest.raises(InputError, match=message):
        check_outputs(out, None, spec_of(family), targets_out=targets_out)


def test_show_writes_the_targets_from_the_stored_input(tmp_path):
    store, records = store_on_a_file(tmp_path)
    shown = ("show", records[0].run_id, "--store", store.path, "--targets-out")
    assert "overwrite an input" in command(*shown, tmp_path / "points.csv", code=2)
    (tmp_path / "points.csv").unlink()
    command(*shown, tmp_path / "a.csv")
    missed = [row for row in rows_of(tmp_path / "a.csv") if row["covered"] == "False"]
    assert len(missed) == records[0].objective


def test_a_plugin_needs_a_survey_for_its_targets_but_not_for_a_page(tmp_path):
    source = (EXAMPLES / "plugin_family.py").read_text()
    with plugged_in(EXAMPLES / "plugin_family.py"):
        spec = spec_of("backup", "compact", n_sites=30, n_targets=20, max_range=0.45)
        with pytest.raises(InputError, match="needs a survey"):
            solved(spec, targets_out=tmp_path / "a.csv")
        record = solved(spec, plot=tmp_path / "a.html")
    assert content_of(tmp_path / "a.html")["sensors"]["number"] == [
        s.site for s in record.placement
    ]

    guide = (EXAMPLES.parent / "docs/guides/extending.md").read_text()
    hook = guide[guide.index("from coverlab import Survey") :].partition("```")[0]
    source = source.replace("PROBLEM = Problem(", f"{hook}PROBLEM = Problem(survey=survey,")
    with plugged_in(saved(tmp_path / "mine.py", source)):
        spec = spec_of("backup", "compact", n_sites=30, n_targets=20, max_range=0.45)
        record = solved(spec, targets_out=tmp_path / "a.csv", plot=tmp_path / "a.html")
    views = [int(row["sensors"]) for row in rows_of(tmp_path / "a.csv")]
    assert np.mean(views) == record.metrics["mean_views"]
    assert len(content_of(tmp_path / "a.html")["views"]["outlines"]) == record.objective


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"covered": [True]}, "covered must have one entry for each target, 2"),
        ({"pairs": ([1], [0], [0.0])}, "number sensors as in the placement"),
        ({"pairs": ([0], [0], [])}, "of one length"),
    ],
)
def test_a_faulty_survey_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        CheckedSurvey(Survey(np.eye(2), np.eye(2), **fields), [Sensor(1)])
