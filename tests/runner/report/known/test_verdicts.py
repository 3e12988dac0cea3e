"""What a run says about a known value."""

import pytest

from coverlab.runner.report.page import report_files
from tests.runner.report.known.tables import compared, results, run
from tests.runner.report.stores import part_of, values_of

OFF = {"metrics": {"off_grid": 1}, "problem": {"name": "surface", "n": 5}}


@pytest.mark.parametrize(
    ("record", "row", "result"),
    [
        (run(10.0), "10,no", "reached"),
        (run(9.0), "10,no", "new record"),
        (run(9.0), "10,yes", "contradiction"),
        (run(11.0), "10,no", "contradiction"),
        (run(11.0, sense="max"), "10,no", "new record"),
        (run(9.0, sense="max"), "10,no", "contradiction"),
        (run(12.0, "time_limit", bound=10.0), "10,yes", "worse"),
        (run(12.0, "time_limit", bound=11.0), "10,no", "contradiction"),
        (run(None, "time_limit", bound=11.0), "10,no", "contradiction"),
        (run(None, "crashed"), "10,no", "worse"),
        (run(None, "infeasible"), "10,no", "contradiction"),
        (run(None, "infeasible"), "infeasible,", "reached"),
        (run(10.0), "infeasible,", "contradiction"),
        (run(9.0, "feasible", **OFF), "10,yes", "better, off the candidate sites"),
        (run(10.1249), "10.12,yes", "reached"),
        (run(10.1151), "10.12,yes", "reached"),
        (run(10.1149), "10.12,no", "new record"),
        (run(10.1251), "10.12,no", "contradiction"),
        (run(10.001, tolerance=0.001), "10.000000,yes", "reached"),
        (run(-11.0), "-10,", "new record"),
    ],
)
def test_one_run(tmp_path, record, row, result):
    report = compared(tmp_path, [record], f"problem.n,objective,optimal\n5,{row}\n")
    assert results(report) == [result]
    assert bool(report.known_contradictions) == (result == "contradiction")
    assert bool(report.new_records) == (result == "new record")


@pytest.mark.parametrize(
    ("others", "result"),
    [(["88.96", "122.71"], "new record"), (["88", "122"], "reached"), (["7.5", "9.1"], "reached")],
)
def test_a_cell_has_the_decimals_of_its_column_if_it_may_have_lost_zeros(tmp_path, others, result):
    text = "n,best\n5,85\n" + "".join(f"{n},{value}\n" for n, value in enumerate(others))
    assert results(compared(tmp_path, [run(84.58)], text)) == [result]


def test_distances_by_variant(tmp_path):
    records = [
        run(value, "feasible", seed=seed, method=method)
        for method, own in {"a": [90.0, 200.0], "b": [110.0, 260.0]}.items()
        for seed, value in enumerate(own)
    ]
    report = compared(tmp_path, records, "seed,best_known\n0,100\n1,200\n")
    rows = values_of(part_of(report, "distance to the known values"))
    names = ("new records", "reached", "worse", "mean distance %", "worst distance %")
    assert [[row[name] for name in names] for row in rows.values()] == [
        [1, 1, 0, -5, 0],
        [0, 0, 2, 20, 30],
    ]


def test_a_contradiction_leads_the_page_as_text(tmp_path):
    report = compared(tmp_path, [run(11.0, method="<b>")], "n,optimum\n5,10\n")
    report.sections[0].figures.clear()
    page = report_files(report)["index.html"].decode()
    said = "calls 11 optimal, but 10 is known (known.csv, line 2, column optimum)"
    assert page.index("Problems found") < page.index(said) < page.index("time to a proof")
    assert "&lt;b&gt; (run" in page
