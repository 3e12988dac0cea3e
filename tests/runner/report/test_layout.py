"""An experiment's own tables and plots."""

import re

import pytest

from coverlab.core.errors import InputError
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.composition.folders import Folders
from coverlab.runner.config.experiment import load_experiment
from coverlab.runner.config.plan import make_plan
from coverlab.runner.config.spec import flatten
from coverlab.runner.report.layout import Formula, check_layout
from coverlab.runner.report.names import Names
from coverlab.runner.report.trends import trend_chart
from tests.runner.report.stores import made, report_of

RECORDS = [
    made(method, seed, n * factor + seed, keys={"problem.n": n}, metrics={"share": 1 / n})
    for n in (10, 2)
    for method, factor in (("a", 1), ("b", 3))
    for seed in (0, 1)
]


def shown(table):
    return [table.flat_headings(), *([cell.shown for cell in row] for row in table.rows)]


def own_table(path, records=RECORDS, labels=None, missing=(), **table):
    layout = {"labels": labels or {}, "tables": [{"title": "T", **table}]}
    return report_of(path, records, layout, missing=missing).sections[0].tables[0]


def own_chart(path, records=RECORDS, **plot):
    layout = check_layout({"plots": [{"title": "P", **plot}]})
    return trend_chart(layout.plots[0], report_of(path, records).families[0].runs, Names({}))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("gap", 0.25),
        ("max(100 * (1 - gap))", 100),
        ("sum(-nodes / seconds)", -2),
        ("count(metrics.share)", 1),
        ("sgm(seconds)", 1),
        ("status", "optimal, time_limit"),
        ("cuts", None),
    ],
)
def test_formulas_skip_runs_without_a_value(text, value):
    runs = [
        {"gap": 0.0, "nodes": 6, "seconds": 3, "status": "optimal", "metrics.share": 1},
        {"gap": 0.5, "nodes": 1, "seconds": 0, "status": "time_limit"},
    ]
    assert Formula.parse(text).over(runs) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["", "print(1)", "gap.__class__", "9 ** 9", "1 + max(gap)", "'a'", "gap[0]", "(" * 300]
)
def test_a_formula_is_no_code(text):
    with pytest.raises(InputError):
        Formula.parse(text)


@pytest.mark.parametrize(
    ("report", "message"),
    [
        ([], "report: it must map keys to values"),
        ({"table": []}, "Did you mean tables?"),
        ({"tables": [{"title": "T"}]}, "report.tables[1].values is missing"),
        ({"tables": [{"title": "T", "values": "secnods"}]}, "Did you mean seconds?"),
        ({"tables": [{"title": "T", "values": "gap", "rows": "size"}]}, "as in problem.size"),
        ({"plots": [{"title": "P", "y": "maxi(gap)"}]}, "Did you mean max?"),
        ({"plots": [{"title": "P", "y": "gap", "log": "x"}]}, "needs `x:`"),
        ({"plots": [{"title": "P", "y": "gap", "where": {"n": 1}}]}, "report.plots[1].where.n"),
    ],
)
def test_a_mistake_names_its_place(report, message):
    with pytest.raises(InputError, match=re.escape(message)):
        check_layout(report)


def test_rows_against_nested_columns(tmp_path):
    values = {"Time": "seconds", "Worst": {"value": "max(seconds)", "digits": 2}}
    labels = {"problem.n": "N", "b": "Theirs"}
    table = own_table(tmp_path, labels=labels, rows="problem.n", columns="method", values=values)
    assert shown(table) == [
        ["N", "a, Time", "a, Worst", "Theirs, Time", "Theirs, Worst"],
        ["2", "2.5", "3.00", "6.5", "7.00"],
        ["10", "10.5", "11.00", "30.5", "31.00"],
    ]
    assert table.levels()[0] == [("", 1), ("a", 2), ("Theirs", 2)]
    (pooled,) = table.notes
    assert "over seed." in pooled


def test_without_rows_the_values_go_down(tmp_path):
    values = {"B": {"value": "seconds", "where": {"method": ["b"]}}, "%": "100 * metrics.share"}
    table = own_table(tmp_path, where={"seed": 0}, columns="problem.n", values=values)
    assert shown(table) == [["", "n = 2", "n = 10"], ["B", "6", "30"], ["%", "50", "10"]]


def test_a_cell_owns_up_to_its_time_outs_failures_and_missing_runs(tmp_path):
    records = [
        made("a", 0, 100, "time_limit"),
        made("a", 1, 2, "error"),
        made("b", 0),
        made("b", 1),
        made("b", 2),
    ]
    table = own_table(tmp_path, records, missing=[made("a", 2)], rows="method", values="seconds")
    assert shown(table)[1:] == [["a", "51 [1T 1F 1M]"], ["b", "1 [1L]"]]


def test_numbers_give_lines_with_a_panel_for_each_value(tmp_path):
    slow = made("a", 0, 100, "time_limit", keys={"problem.n": 50})
    times, shares = own_chart(
        tmp_path, [*RECORDS, slow], x="problem.n", y=["seconds", "metrics.share"]
    ).panels
    first = times.series[0]
    assert (first.label, first.x, first.y, first.flagged) == (
        "a",
        [2, 10, 50],
        [2.5, 10.5, 100],
        [2],
    )
    assert (shares.kind, shares.y_label, shares.series[1].y) == ("lines", "share", [0.5, 0.1])


def test_texts_and_values_without_x_give_bars(tmp_path):
    (by_method,) = own_chart(tmp_path, x="method", y="seconds", lines="problem.n").panels
    assert (by_method.kind, by_method.categories) == ("bars", ["a", "b"])
    assert (by_method.series[0].label, by_method.series[0].y) == ("n = 2", [2.5, 6.5])
    (by_value,) = own_chart(tmp_path, y={"least": "min(seconds)", "most": "max(seconds)"}).panels
    assert (by_value.categories, by_value.series[1].y) == (["least", "most"], [6, 31])


def test_what_the_runs_cannot_fill_is_said(tmp_path):
    layout = {
        "tables": [{"title": "T", "values": "gap", "where": {"method": "c"}}],
        "plots": [{"title": "P", "x": "problem.n", "y": "metrics.shar"}],
    }
    filtered, misspelt, empty = report_of(tmp_path, RECORDS, layout).warnings
    assert re.match(r"T .*`where`", filtered)
    assert re.match(r"P.* metrics\.shar\b.* metrics\.share\b", misspelt)
    assert re.match(r"P .*no values", empty)


@pytest.mark.slow
@pytest.mark.parametrize("name", Folders().options("experiment"))
def test_shipped_layouts_name_keys_and_values_of_their_sweeps(name, request):
    experiment = load_experiment(name)
    if "COVERLAB_TEST_DATA" in experiment.description:
        request.getfixturevalue("data")
    layout = check_layout(experiment.report)
    if not (parts := [*layout.tables, *layout.plots]):
        pytest.skip("the standard report serves")
    runs = [flatten(spec.config) for spec in make_plan(experiment, []).specs]
    known = {key for run in runs for key in run}
    if layout.baseline:
        assert get_problem(runs[0]["problem"]).method(layout.baseline).exact
    for part in parts:
        assert {n for n in part.names() if "." in n and not n.startswith("metrics.")} <= known
        if part.where.keys() <= known:
            assert any(map(part.admits, runs)), part.title
