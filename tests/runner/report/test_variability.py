import pytest

from coverlab.runner.report.names import Names
from coverlab.runner.report.variability import spread_chart
from tests.runner.report.stores import made, part_of, report_of, values_of
from tests.runner.report.test_layout import own_chart


def repeat(seed, solver_seed, seconds, status="optimal", n=1, **fields):
    return made(
        "a",
        seed,
        seconds,
        status,
        keys={"solver.seed": solver_seed, "problem.n": n},
        limit=15.0,
        **fields,
    )


RECORDS = [
    repeat(0, 0, 1),
    repeat(0, 1, 3),
    repeat(1, 0, 7),
    repeat(1, 1, 14, "time_limit", objective=12.5),
]


def test_the_table_compares_the_seeds_within_each_instance(tmp_path):
    table = part_of(report_of(tmp_path, [*RECORDS, repeat(2, 0, 9)]), "over solver.seed")
    assert values_of(table)["a"] == pytest.approx(
        {
            "variant": "a",
            "instances": 2,
            "seeds": 2,
            "fastest seconds": 3,  # √(2 · 8) − 1
            "slowest seconds": 7,  # √(4 · 16) − 1
            "ratio": (3 * 15 / 7) ** 0.5,
            "largest ratio": 3,
            "solved by some seeds only": 1,
            "objective range %": 10,
        }
    )


def test_the_figure_has_every_run_by_kind_of_instance(tmp_path):
    records = [*RECORDS, repeat(0, 0, 2, n=5), repeat(1, 0, 4, n=5)]
    times, distances = spread_chart(report_of(tmp_path, records).families[0], Names({})).panels
    (series,) = times.series
    assert (times.categories, series.y, series.flagged) == (["1", "5"], [5, 3], [0])
    assert series.samples == [[1, 3, 7, 15], [2, 4]]
    assert distances.series[0].samples[0] == pytest.approx([0, 0, 0, 20])


def test_one_seed_gives_neither(tmp_path):
    report = report_of(tmp_path, [repeat(0, 0, 1), repeat(0, 0, 2, n=5)])
    assert part_of(report, "over solver.seed") is part_of(report, "spread over seeds") is None


@pytest.mark.parametrize(("spread", "samples"), [(True, [[2, 6]]), (False, ())])
def test_a_whisker_shows_the_seeds_and_not_the_other_pooled_keys(tmp_path, spread, samples):
    records = [repeat(seed, 0, n + 4 * seed, n=n) for seed in (0, 1) for n in (1, 3)]
    chart = own_chart(tmp_path, records, x="method", y="seconds", spread=spread)
    assert chart.panels[0].series[0].samples == samples
