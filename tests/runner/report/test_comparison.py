import pytest

from coverlab.runner.report.page import report_files
from coverlab.runner.report.tables import latex, markdown
from tests.runner.report.stores import made, report_of, values_of
from tests.runner.report.test_labels import report_with


def swept(method):
    times = {200: 10.2, 10: 3.9, 3: 6.0}
    return [
        made("tuned", 0, 1),
        *(made(method, 0, s, keys={"method.t": t}) for t, s in times.items()),
    ]


def baseline_of(report):
    return report.baselines["paper"].variant


@pytest.mark.parametrize(
    ("method", "wanted"), [("rlt", None), ("rlt", "rlt"), ("rlt", "Theirs"), ("compact", None)]
)
def test_the_strongest_variant_is_the_baseline(tmp_path, method, wanted):
    layout = {"baseline": wanted, "labels": {"rlt": "Theirs"}}
    report = report_of(tmp_path, swept(method), layout)
    assert (baseline_of(report), report.warnings) == (f"{method} t=10", [])
    assert values_of(report.sections[0].tables[0])["tuned"]["speed-up"] == pytest.approx(3.9)


def test_it_is_named_in_every_format_under_the_released_file_and_column_names(tmp_path):
    report = report_of(tmp_path, swept("rlt"))
    table = report.sections[0].tables[0]
    assert "speed-up (over rlt t=10)" in markdown(table)
    assert r"\shortstack{over rlt t=10}" in latex(table)
    report.sections[0].figures.clear()
    files = report_files(report)
    assert b"<h3>paper: time to a proof, against rlt t=10" in files["index.html"]
    header, *rows = files["tables/paper-time-to-a-proof.csv"].decode().splitlines()
    assert ",seconds,nodes,gap %,primal-dual integral,wins,speed-up," in header
    assert [row.partition(",")[0] for row in rows if ",baseline," in row] == ["rlt t=10"]


def test_one_variant_can_be_named(tmp_path):
    assert baseline_of(report_of(tmp_path, swept("rlt"), {"baseline": "rlt t=3"})) == "rlt t=3"


@pytest.mark.parametrize(
    ("wanted", "found"), [(None, "fine"), ("rlt", "fine"), ("variant=rlt", "rlt")]
)
def test_a_named_option_is_a_variant_of_its_method(tmp_path, wanted, found):
    fine = made("rlt", 0, 2, keys={"method.t": 7}), {"method": "fine"}
    runs = [(made("rlt", 0, 9), {}), fine, (made("tuned", 0, 1), {})]
    assert baseline_of(report_with(tmp_path, runs, {"baseline": wanted})) == found


def test_a_short_limit_does_not_make_a_variant_strong(tmp_path):
    records = [made("a", 0, 1, "time_limit", limit=1.0), made("a", 0, 30, limit=60.0)]
    assert baseline_of(report_of(tmp_path, records)) == "a limits.time=60"


def test_variants_are_ranked_on_the_instances_that_all_ran(tmp_path):
    good = [made("a", seed, s, keys={"method.t": 1}) for seed, s in enumerate([1, 1, 1, 90])]
    poor = [made("a", seed, 2, keys={"method.t": 2}) for seed in range(3)]
    hardly_run = made("a", 0, 0.1, keys={"method.t": 3})
    assert baseline_of(report_of(tmp_path, [hardly_run, *poor, *good])) == "a t=1"


def test_among_heuristics_the_best_placements_decide(tmp_path):
    records = [
        made("a", 0, t, "feasible", objective=20.0 - t, keys={"method.t": t}) for t in (1, 5)
    ]
    assert baseline_of(report_of(tmp_path, records, {"baseline": "a"})) == "a t=5"
