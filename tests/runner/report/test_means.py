"""Each number says which mean it is, and of how many runs."""

import pytest

from coverlab.runner.report.names import Names
from coverlab.runner.report.tables import csv, markdown
from coverlab.runner.report.trends import usual_charts
from tests.runner.report.stores import by_name, made, part_of, report_of, values_of
from tests.runner.report.test_layout import own_chart, own_table, shown

SHIFTED, ARITHMETIC = "shifted geometric mean", "arithmetic mean"


def test_the_standard_tables_and_figures_take_the_same_mean_of_the_same_times(tmp_path):
    runs = [(0, 3.0, "optimal"), (1, 0.5, "crashed")]
    records = [made("a", *run, limit=63.0, keys={"problem.n": n}) for n in (1, 2) for run in runs]
    report = report_of(tmp_path, records)
    proofs, by_instance = part_of(report, "time to a proof"), part_of(report, "by instance")
    (chart,) = usual_charts(report.families[0], Names({}))
    found = values_of(proofs)["a"]["seconds"], values_of(by_instance)["1"]["a, seconds"]
    assert [*found, *chart.panels[0].series[0].y] == pytest.approx([15] * 4)  # √(4 · 64) − 1
    assert f"seconds ({SHIFTED})" in markdown(proofs)
    assert by_instance.subheadings == ["", ARITHMETIC, SHIFTED]
    assert [panel.y_note for panel in chart.panels] == [SHIFTED, ARITHMETIC]


def test_a_declared_table_names_its_means_where_it_pools_numbers(tmp_path):
    values = {"A": "seconds", "B": "sgm(seconds)", "C": "status"}
    table = own_table(tmp_path, rows="method", values=values)
    assert table.subheadings == ["", ARITHMETIC, SHIFTED, ""]
    assert csv(table).startswith("method,A,B,C\n")
    down = own_table(tmp_path, values=values)
    assert [row[0] for row in shown(down)[1:]] == [f"A ({ARITHMETIC})", f"B ({SHIFTED})", "C"]
    assert [row[0].value for row in down.rows] == list(values)
    single = own_table(tmp_path, rows=["method", "problem.n", "seed"], values=values)
    assert not any(single.subheadings)


def test_so_does_a_declared_plot(tmp_path):
    (line,) = own_chart(tmp_path, x="problem.n", y="median(seconds)").panels
    (bars,) = own_chart(tmp_path, y=["seconds", "max(seconds)"]).panels
    assert (line.y_note, bars.category_notes) == ("median", [ARITHMETIC, "maximum"])


def test_the_nodes_of_a_few_runs_do_not_pass_for_those_of_all(tmp_path):
    counts = {"few": [1, None, None], "most": [1, 1, None], "none": [None] * 3}
    records = [made(m, seed, nodes=n) for m, own in counts.items() for seed, n in enumerate(own)]
    rows = by_name(part_of(report_of(tmp_path, records), "time to a proof"))
    assert [row["nodes"].shown for row in rows.values()] == ["- [1 of 3]", "1 [2 of 3]", "-"]
    table = own_table(tmp_path, records, rows="method", values="nodes")
    assert [row[1] for row in shown(table)[1:]] == ["1 [1 of 3]", "1 [2 of 3]", "-"]
    assert own_chart(tmp_path, records, y="nodes").panels[0].series[0].flagged == [0]
