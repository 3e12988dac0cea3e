"""Numbers side by side are over the same instances."""

import pytest

from coverlab.runner.report.blocks import common_cases
from coverlab.runner.report.contents import Report
from coverlab.runner.report.layout import Layout
from coverlab.runner.report.names import Names
from coverlab.runner.report.tables import FORMATS, markdown
from coverlab.runner.report.variability import spread_chart
from tests.runner.report.known.tables import compared
from tests.runner.report.stores import blocks, made, part_of, report_of, store_of, values_of
from tests.runner.report.test_layout import own_chart, own_table, shown


def sized(method, n, seed, seconds, status="optimal", **fields):
    return made(method, seed, seconds, status, keys={"problem.n": n}, **fields)


# tuned is three times as fast, and alone ran the slow instances: a third seed, and a larger size.
UNEVEN = [
    *(sized("tuned", 1, seed, 1.0) for seed in (0, 1)),
    *(sized("compact", 1, seed, 3.0) for seed in (0, 1)),
    sized("tuned", 1, 2, 40.0),
    sized("tuned", 9, 0, 100.0, "time_limit", objective=12.0),
]


@pytest.fixture(scope="module")
def uneven(tmp_path_factory):
    return report_of(tmp_path_factory.mktemp("store"), UNEVEN)


@pytest.mark.parametrize(
    ("ran", "found"),
    [
        ({"a": range(9), "b": range(3)}, [("ab", 3)]),
        ({"a": range(9), "b": range(9), "c": range(8)}, [("abc", 8)]),
        ({"a": range(9), "b": range(9), "c": range(6)}, [("abc", 6), ("ab", 9)]),
        ({"c": [0], "a": range(9), "b": range(9)}, [("ab", 9), ("cab", 1)]),
        ({"c": range(10, 99), "a": range(3), "b": range(3)}, [("ab", 3), ("c", 89)]),
        ({"a": range(9), "b": range(5), "c": range(5, 9)}, [("ab", 5), ("ac", 4)]),
        ({"a": [0], "b": [1, 2]}, [("b", 2), ("a", 1)]),
    ],
    ids=["fewer", "one missing", "unsuitable", "hardly run", "apart", "none for all", "disjoint"],
)
def test_blocks(ran, found):
    chosen = common_cases({side: set(cases) for side, cases in ran.items()})
    assert [("".join(sides), len(cases)) for sides, cases in chosen] == found


def test_the_standard_tables_count_only_common_instances(uneven):
    (proofs,), (quality,) = blocks(uneven, "time to a proof"), blocks(uneven, "quality of")
    tuned = values_of(proofs)["tuned"]
    columns = ("runs", "left out", "seconds", "wins", "speed-up", "timed out")
    assert [tuned[name] for name in columns] == pytest.approx([2, 2, 1, 2, 3, 0])
    assert values_of(quality)["tuned"]["seconds used"] == pytest.approx(1)


@pytest.mark.parametrize("title", ["time to a proof", "quality of the placements", "the times"])
def test_every_format_says_what_was_left_out(uneven, title):
    table = part_of(uneven, title)
    assert "on 2 common instances" in table.caption
    assert "leaves out 2 runs of tuned (1 timed out)" in markdown(table)
    assert all("left out" in write(table) for write in FORMATS.values())


def test_so_do_the_figures_the_warnings_and_the_set_up(uneven):
    for title in ("performance profile", "solved against time", "by problem.n", "over seeds"):
        assert "of tuned" in " ".join(part_of(uneven, title).notes), title
    (chart,) = part_of(uneven, "solved against time").draw.args
    assert [line.y[-1] for line in chart.panels[0].series] == [2, 2]
    assert spread_chart(uneven.families[0], Names({})).panels[0].series[0].samples == [[1, 1]]
    assert "leaves out 2 runs of tuned" in uneven.warnings[0]
    assert "on the 2 instances that they have in common" in uneven.setup[3].text


def test_the_brief_report_too(tmp_path):
    report = Report(store_of(tmp_path, UNEVEN), "trial", Layout(), brief=True)
    assert values_of(report.sections[0].tables[0])["tuned"]["seconds"] == pytest.approx(1)


def test_the_table_by_instance_shows_every_run(uneven):
    rows = shown(part_of(uneven, "by instance"))
    assert rows[0][:2] == ["n", "seed"]
    assert rows[3:] == [
        ["1", "2", "10", "40", "-", "-"],
        ["9", "0", "12 [1T]", "100 [1T]", "-", "-"],
    ]


def test_a_heuristic_with_fewer_instances_does_not_narrow_the_proofs(tmp_path):
    records = [made(method, seed) for method in "ab" for seed in range(9)]
    records += [made("guess", seed, 1, "feasible", objective=11.0) for seed in range(8)]
    proofs, quality = map(values_of, report_of(tmp_path, records).sections[0].tables)
    assert (proofs["a"]["runs"], quality["a"]["runs"]) == (9, 8)


def test_a_baseline_that_has_hardly_run_has_a_block_of_its_own(tmp_path):
    records = [made(m, seed, s) for m, s in (("a", 1), ("b", 2)) for seed in range(5)]
    report = report_of(tmp_path, [*records, made("c", 0, 8)], {"baseline": "c"})
    assert [table.caption for table in blocks(report, "time to a proof")] == [
        "paper: time to a proof, against b, on 5 common instances",
        "paper: time to a proof (block 2), against c, on 1 common instance",
    ]


def test_solver_seeds_of_one_variant_count_only_in_its_spread(tmp_path):
    records = [made("a", 0, s, keys={"solver.seed": i}) for i, s in enumerate([1, 50])]
    report = report_of(tmp_path, [*records, made("b", 0, 2)])
    assert values_of(part_of(report, "time to a proof"))["a"]["seconds"] == pytest.approx(1)
    assert values_of(part_of(report, "over solver.seed"))["a"]["ratio"] == pytest.approx(50)
    assert len(part_of(report, "by instance").rows) == 2


def test_the_spread_is_over_the_same_solver_seeds(tmp_path):
    times = {"a": [1, 2, 50], "b": [1, 3]}
    records = [made(m, 0, s, keys={"solver.seed": i}) for m in "ab" for i, s in enumerate(times[m])]
    rows = values_of(part_of(report_of(tmp_path, records), "over solver.seed"))
    assert [rows[m]["ratio"] for m in "ab"] == pytest.approx([2, 3])


def test_known_values_are_summed_up_on_common_instances(tmp_path):
    report = compared(tmp_path, UNEVEN, "problem.n,seed,best\n1,0,10.0\n9,0,10.0\n")
    tuned = values_of(part_of(report, "distance to the known values"))["tuned"]
    assert (tuned["runs"], tuned["left out"], tuned["mean distance %"]) == (1, 1, 0)
    assert len(part_of(report, "known values by instance").rows) == 2


@pytest.mark.parametrize(
    ("layout", "rows"),
    [
        ({"rows": "method"}, [["tuned", "1 [2L]"], ["compact", "3"]]),
        (
            {"rows": "problem.n", "columns": "method"},
            [["1", "1 [1L]", "3"], ["9", "100 [1T]", "-"]],
        ),
        ({"rows": "method", "where": {"method": "tuned"}}, [["tuned", "35.5 [1T]"]]),
        (
            {
                "values": {
                    m: {"value": "seconds", "where": {"method": m}} for m in ("tuned", "compact")
                }
            },
            [["tuned", "1 [2L]"], ["compact", "3"]],
        ),
    ],
    ids=["variants as rows", "alone in a row", "filtered", "variants as values"],
)
def test_a_declared_table(tmp_path, layout, rows):
    table = own_table(tmp_path, UNEVEN, **{"values": "seconds"} | layout)
    assert shown(table)[1:] == rows
    assert any("leaves out" in note for note in table.notes) == ("L]" in str(rows))


def test_a_value_for_one_method_alone_does_not_outvote_the_other(tmp_path):
    records = [*UNEVEN, *(sized("tuned", 9, seed, 5.0) for seed in range(1, 9))]
    values = {"s": "seconds", "n": {"value": "count(seconds)", "where": {"method": "tuned"}}}
    table = own_table(tmp_path, records, rows="method", values=values)
    assert shown(table)[1:] == [["tuned", "1 [10L]", "2 [10L]"], ["compact", "3", "-"]]


def test_times_of_solved_runs_are_on_instances_that_all_solved_but_counts_are_not(tmp_path):
    records = [made("a", 0, 1), made("a", 1, 50), made("b", 0, 2), made("b", 1, 100, "time_limit")]
    layout = {"where": {"status": "optimal"}, "values": ["seconds", "count(seconds)"]}
    table = own_table(tmp_path, records, rows="method", **layout)
    assert shown(table)[1:] == [["a", "1 [1L]", "2"], ["b", "2", "1"]]


def test_a_limit_that_follows_the_size_splits_instances_and_not_variants(tmp_path):
    records = [made("a", 0, n, keys={"problem.n": n}, limit=10.0 * n) for n in (1, 2)]
    table = own_table(tmp_path, records, rows="limits.time", values="seconds")
    assert shown(table)[1:] == [["10", "1"], ["20", "2"]]


def test_a_declared_plot(tmp_path):
    (lines,) = own_chart(tmp_path, UNEVEN, x="problem.n", y="seconds").panels
    assert [line.y for line in lines.series] == [[1, 100], [3]]
    chart = own_chart(tmp_path, UNEVEN, y="seconds", panels="method")
    assert [panel.series[0].y for panel in chart.panels] == [[1], [3]]
    assert "leaves out 2 runs of tuned" in chart.notes[0]
