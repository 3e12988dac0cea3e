"""A method without SCIP, run once, in the report of a sweep over SCIP's parameters."""

import pytest

from coverlab.runner.report.names import Names
from coverlab.runner.report.trends import trend_chart, usual_trends
from tests.runner.report.stores import by_name, made, report_of

KEY = "solver.params.rounds"


def run_of(method, seed, rounds, seconds):
    keys = {"problem.name": "angular", "solver.params": {"rounds": rounds}}
    return made(method, seed, seconds, keys=keys)


@pytest.fixture
def records():
    once = [run_of("highs", seed, 0, 7.0) for seed in (0, 1)]
    return once + [run_of("rlt", seed, n, 1.0 + n) for seed in (0, 1) for n in (0, 5)]


def table_of(path, records, **layout):
    report = report_of(path, records, {"tables": [{"title": "Mine", **layout}]})
    assert report.warnings == []
    (table,) = report.sections[0].tables
    return table, [[cell.value for cell in row] for row in table.rows]


def test_it_is_compared_with_every_variant_and_drawn_as_a_level_line(tmp_path, records):
    report = report_of(tmp_path, records, {"baseline": "highs"})
    proofs = by_name(report.sections[0].tables[0])
    assert list(proofs) == ["highs", "rlt rounds=0", "rlt rounds=5"]
    assert [row["pairs"].value for row in proofs.values()] == [None, 2, 2]
    (family,) = report.families
    chart = trend_chart(usual_trends(family)[0], family.runs, Names({}))
    lines = {line.label: line.y for line in chart.panels[0].series}
    assert lines == {"highs": pytest.approx([7, 7]), "rlt": pytest.approx([1, 6])}
    assert any("highs does not use SCIP" in note for note in chart.notes)


def test_it_fills_each_row_of_a_table(tmp_path, records):
    table, rows = table_of(tmp_path, records, rows=KEY, columns="method", values="seconds")
    assert rows == [[0, 7, 1], [5, 7, 6]]
    assert "highs does not use SCIP" in table.notes[-1]


def test_it_passes_a_filter_and_counts_once_in_a_cell(tmp_path, records):
    values = {"all": "count(seconds)", "at 5": {"value": "count(seconds)", "where": {KEY: 5}}}
    _, rows = table_of(tmp_path, records, rows="method", values=values)
    assert rows == [["highs", 2, 2], ["rlt", 4, 2]]
    _, rows = table_of(
        tmp_path, records, rows="method", values="seconds", where={KEY: 5, "method": "highs"}
    )
    assert rows == [["highs", 7]]


def test_an_older_store_that_ran_it_for_each_value_shows_those_runs(tmp_path, records):
    records += [run_of("highs", seed, 5, 9.0) for seed in (0, 1)]
    _, rows = table_of(tmp_path, records, rows=KEY, columns="method", values="seconds")
    assert rows == [[0, 7, 1], [5, 9, 6]]
    assert "highs rounds=5" in report_of(tmp_path, records).families[0].variants


def test_it_is_one_variant_though_instances_came_with_different_values(tmp_path, records):
    report = report_of(tmp_path, [*records, run_of("highs", 2, 5, 7.0)])
    assert len(report.families[0].variants["highs"]) == 3
