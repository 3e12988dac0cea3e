import re

import pytest
from matplotlib.figure import Figure

from coverlab import InputError, Sensor
from coverlab.plugins.registry import get_problem
from coverlab.testing import make_instance, run_method


@pytest.fixture
def files(tmp_path):
    def write(sites, targets, **params):
        (tmp_path / "sites.csv").write_text(sites)
        (tmp_path / "targets.csv").write_text(targets)
        paths = {"sites": tmp_path / "sites.csv", "targets": tmp_path / "targets.csv"}
        return paths | {"max_range": 2, "budget": 1, "sectors": 4} | params

    return write


SITES = "id,x,y\n001,0,0\n002,,\n003,10,0\n"
TARGETS = "x,y,weight\n1,1,1\n,5,oops\n9,1,7\n50,50,2\n"


def test_skipped_rows_leave_site_as_the_position_in_the_file(files):
    params = files(SITES, TARGETS, skip_blank=True)
    record = run_method("angular", "compact", params)
    assert (record.status, record.objective) == ("optimal", 3)
    assert [(s.site, s.id, s.sector) for s in record.placement] == [(2, "003", 1)]
    facts = [
        r"sites\.csv.* skipped.*line 3",
        r"targets\.csv.* skipped.*line 3",
        r"1 of the 3 .*line 5",
    ]
    assert all(re.search(*pair) for pair in zip(facts, record.notes, strict=True))
    again = get_problem("angular").evaluate(make_instance("angular", params), record.placement)
    assert (again.objective, again.placement) == (3, record.placement)


def test_only_asking_to_skip_changes_a_runs_id(files):
    params = files("x,y\n0,0\n", "x,y\n1,1\n")
    unset, off, on = (
        run_method("angular", "greedy", params | extra).run_id
        for extra in ({}, {"skip_blank": False}, {"skip_blank": True})
    )
    assert unset == off != on


def test_generated_instances_have_no_notes():
    record = run_method("angular", "greedy", {"max_range": 0.01})
    assert record.metrics["unreachable_targets"] > 0
    assert record.notes == []


def test_a_column_that_looks_like_weights_is_pointed_out(files):
    params = files("x,y\n0,0\n", "x,y,POP2000\n1,1,5\n")
    assert "column 'POP2000'" in run_method("angular", "greedy", params).notes[0]
    named = run_method("angular", "greedy", params | {"columns": {"weight": "POP2000"}})
    assert (named.metrics["covered_weight"], named.notes) == (5, [])


@pytest.mark.parametrize(
    ("sites", "targets", "extra", "message"),
    [
        (SITES, TARGETS, {}, r"sites\.csv, line 3, column 'x'.*skip_blank"),
        ("x,y\n0,0\n", "x,y,weight\n1,1,-2\n", {}, "line 2, column 'weight': '-2' is negative"),
        ("x,y\n0,0\n", "x,y,weight\n1,1,\n", {"skip_blank": True}, "Every row.*blank weights"),
        ("x,y\n0,0\n", "lat,lon\n1,1\n", {}, "no declared coordinate system"),
        ("x,y,n\n0,0,1\n", "x,y\n1,1\n", {"columns": {"weight": "n"}}, "targets.csv has no col"),
        ("x,y\n0,0\n", "x,y\n1,1\n", {"max_range": None}, "max_range has no default"),
    ],
)
def test_bad_tables_are_refused_before_any_run(files, sites, targets, extra, message):
    with pytest.raises(InputError, match=message):
        make_instance("angular", files(sites, targets, **extra))


def test_a_sensor_sees_across_the_date_line(files):
    params = files("lat,lon\n-17,179.999\n", "lat,lon\n-16.9995,-179.999\n", max_range=225)
    record = run_method("angular", "greedy", params)
    assert (record.objective, record.placement[0].sector) == (0, 0)
    assert run_method("angular", "greedy", params | {"max_range": 215}).objective == 1


def test_trafford_gives_one_answer_as_csv_and_as_geojson(data):
    first, second = (
        run_method(
            "angular",
            "compact",
            {
                "sites": data / "trafford" / f"trafford_cctv_cameras.{kind}",
                "targets": data / "trafford" / f"trafford_defibrillators.{kind}",
                "max_range": 500,
                "budget": 8,
            },
        )
        for kind in ("csv", "geojson")
    )
    assert (first.status, first.metrics) == ("optimal", second.metrics)
    assert [(s.site, s.id) for s in first.placement] == [(s.site, s.id) for s in second.placement]
    assert all(sensor.id.isdecimal() for sensor in first.placement)


def test_the_plot_tells_missed_targets_from_unreachable_ones_and_never_rounds_up_to_all(files):
    instance = make_instance("angular", files("x,y\n0,0\n", "x,y,weight\n1,1,1e6\n-1,1,1\n9,9,1\n"))
    figure = Figure()
    get_problem("angular").plot(instance, [Sensor(0, sector=0)], figure)
    assert figure.axes[0].get_legend_handles_labels()[1][2:] == [
        "covered",
        "missed",
        "out of reach",
    ]
    assert "over 99.9%" in figure.axes[0].get_title()
