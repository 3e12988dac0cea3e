"""Two input files with one name are two instances, everywhere."""

import re

from tests.runner.report.known.tables import compared
from tests.runner.report.stores import made, part_of, report_of
from tests.runner.report.test_layout import own_chart, own_table, shown

OLD, NEW = ({"file": "b.csv", "sha256": digit * 64} for digit in "01")
RECORDS = [
    made("a", keys={"problem.sites": file, "problem.n": 5}, objective=objective)
    for file, objective in ((OLD, 30.0), (NEW, 36.0))
]


def test_they_are_named_by_their_hash_with_a_warning(tmp_path):
    report = report_of(tmp_path, RECORDS)
    rows = shown(part_of(report, "by instance"))[1:]
    assert [row[:2] for row in rows] == [["b.csv #000000", "30"], ["b.csv #111111", "36"]]
    assert "2 different files named b.csv" in report.warnings[0]


def test_no_declared_cell_or_point_averages_them(tmp_path):
    layout = {"rows": "problem.n", "values": "objective", "where": {"problem.sites": "b.csv"}}
    assert [row[-1] for row in shown(own_table(tmp_path, RECORDS, **layout))[1:]] == ["30", "36"]
    chart = own_chart(tmp_path, RECORDS, x="problem.n", y="objective")
    assert [panel.series[0].y for panel in chart.panels] == [[30], [36]]


def test_a_known_value_for_that_name_is_for_neither(tmp_path):
    report = compared(tmp_path, RECORDS, "problem.sites,best\nb.csv,30.0\n")
    assert re.search(r"several instances.* problem\.sites", report.known.unmatched)


def test_in_a_list_and_in_a_methods_key(tmp_path):
    records = [made("a", keys={"problem.maps": [f], "method.start": f}) for f in (OLD, NEW)]
    (family,) = report_of(tmp_path, records).families
    assert list(family.variants) == ["a start=b.csv #000000", "a start=b.csv #111111"]
    assert family.instance_keys == ["problem.maps"]


def test_one_name_under_two_keys_needs_no_hash(tmp_path):
    record = made("a", keys={"problem.sites": OLD, "problem.targets": NEW})
    assert report_of(tmp_path, [record]).warnings == []
