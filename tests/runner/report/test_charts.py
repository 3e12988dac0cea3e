"""Figures that stay readable in grey, and are not repeated."""

import pytest

from coverlab.runner.report.charts import MOST_LINES, Chart, Panel, Series, draw
from coverlab.runner.report.curves import bounds_chart
from coverlab.runner.report.names import Names
from coverlab.runner.report.trends import usual_charts
from coverlab.runner.store import Store
from tests.runner.report.stores import made, report_of


def coinciding(kind, count):
    series = [Series(f"m{n}", [1, 2], [3, 4], samples=[[2, 3], [4, 9]]) for n in range(count)]
    return draw(Chart("chart", [Panel(kind, "x", "y", series)]))


@pytest.mark.parametrize("kind", ["lines", "steps", "samples", "bars"])
def test_no_two_series_differ_by_colour_alone(kind):
    handles = coinciding(kind, MOST_LINES).legends[0].legend_handles
    looks = {handle.get_hatch() if kind == "bars" else handle.get_marker() for handle in handles}
    assert len(looks) == MOST_LINES


@pytest.mark.parametrize("kind", ["lines", "steps"])
def test_series_that_coincide_have_their_markers_apart(kind):
    (axes,) = coinciding(kind, 3).axes
    marked = [line for line in axes.lines if line.get_marker() in ("o", "s", "D")]
    places = sorted(line.get_transform().transform(line.get_xydata())[0, 0] for line in marked)
    assert min(places[1] - places[0], places[2] - places[1]) > 3  # pixels


def test_the_axes_hold_the_whiskers():
    low, high = coinciding("lines", 2).axes[0].get_ylim()
    assert 1 < low < 2 < 9 < high < 10


def test_paired_axes_give_one_figure_and_leave_room_for_other_keys(tmp_path):
    records = [
        made("a", keys={"problem.n": n, "problem.m": 2 * n, "problem.city": f"c{n}", "method.t": t})
        for n in (1, 2)
        for t in (3, 4)
    ]
    first, second = usual_charts(report_of(tmp_path, records).families[0], Names({}))
    assert (first.title, second.title) == ("paper by problem.city", "paper by method.t")
    assert "changes problem.n, problem.m" in first.notes[0]


def test_bounds_are_drawn_for_different_instances(tmp_path):
    records = [made("a", i, 9 - 5 * i + s, keys={"solver.seed": s}) for i in (0, 1) for s in (0, 1)]
    family = report_of(tmp_path, records).families[0]
    titles = [panel.title for panel in bounds_chart(Store(tmp_path), family, Names({})).panels]
    assert titles == ["seed = 0, solver.seed = 1", "seed = 1, solver.seed = 1"]
