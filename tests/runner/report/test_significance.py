"""The paired test against a count of all signs, and what the report gives it."""

import itertools
import math

import numpy as np
import pytest

from coverlab.runner.report.blocks import blocks_of
from coverlab.runner.report.contents import Report
from coverlab.runner.report.layout import Layout
from coverlab.runner.statistics import holm, signed_rank_test
from coverlab.testing import run_method
from tests.runner.report.stores import made, part_of, report_of, store_of, values_of


def enumerated(differences):
    untied = [d for d in differences if d]
    sizes = [abs(d) for d in untied]
    ranks = [sum(s < size for s in sizes) + (sizes.count(size) + 1) / 2 for size in sizes]
    sums = np.array(list(itertools.product((-1, 1), repeat=len(ranks)))) @ ranks
    return np.mean(np.abs(sums) >= abs(np.sign(untied) @ ranks))


def rows_of(path, records, measure="times"):
    return values_of(part_of(report_of(path, records), f"significance of the {measure}"))


@pytest.mark.parametrize("n", [2, 5, 9, 14])
@pytest.mark.parametrize("digits", [0, 6], ids=["ties", "distinct"])
def test_p_is_the_share_of_signs_that_are_as_extreme(n, digits):
    differences = [3.0, *np.random.default_rng(n).normal(0.7, 2, n - 1).round(digits)]
    assert signed_rank_test(differences).p == pytest.approx(enumerated(differences))


def test_many_pairs_take_the_normal_approximation():
    differences = np.arange(1, 61) * np.where(np.arange(60) % 3, 1, -1)
    z = differences.sum() / np.sqrt((differences**2).sum())
    assert signed_rank_test(differences).p == pytest.approx(math.erfc(z / 2**0.5))


def test_holm():
    assert holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])
    assert holm([0.7, 0.9]).tolist() == [1, 1]


def test_the_table_is_corrected_for_the_number_of_variants(tmp_path):
    theirs = np.arange(2.0, 10)
    times = {"compact": theirs, "fast": theirs / 2, "same": theirs + 0.01 * (-1) ** np.arange(8)}
    times["slow"] = theirs * [0.99, 2, 2, 2, 2, 2, 2, 2]
    rows = rows_of(tmp_path, [made(m, i, s) for m, own in times.items() for i, s in enumerate(own)])
    assert [rows[m]["p"] for m in ("fast", "slow")] == pytest.approx([2 / 256, 4 / 256])
    assert [rows[m]["p (Holm)"] for m in ("fast", "slow")] == pytest.approx([6 / 256, 8 / 256])
    assert {method: row["verdict"] for method, row in rows.items()} == {
        "fast": "significantly faster",
        "same": "not significant",
        "slow": "significantly slower",
    }


def test_solver_seeds_are_no_further_instances(tmp_path):
    records = [
        made(method, seed, seconds + repeat, keys={"solver.seed": repeat})
        for method, seconds in (("compact", 9), ("fast", 1))
        for seed, repeat in itertools.product(range(2), range(4))
    ]
    row = rows_of(tmp_path, records)["fast"]
    assert (row["instances"], row["p"], row["verdict"]) == (2, 0.5, "too few instances")


@pytest.mark.parametrize(("family", "params", "count"), [("grid", {"size": 3}, 1), ("line", {}, 3)])
def test_nor_are_seeds_that_the_family_does_not_use(tmp_path, family, params, count):
    records = [run_method(family, "greedy", params, seed=seed) for seed in range(3)]
    report = report_of(tmp_path, records)
    (family,) = report.families
    assert blocks_of(family, family.runs)[0].instances == count
    assert any("same for every `seed`" in warning for warning in report.warnings) == (count == 1)


def test_time_outs_tie_however_far_they_overran_and_whatever_their_limits(tmp_path):
    records = [
        *(made("compact", seed, 100.9, "time_limit") for seed in range(3)),
        made("other", 0, 100.1, "time_limit"),
        made("other", 1, 10.0, "time_limit", limit=10.0),
        made("other", 2, 150.0, limit=200.0),
        made("compact", 3, 50.0),
        made("other", 3, 0.1, "crashed"),
        made("alone", 9),
    ]
    rows = rows_of(tmp_path, records)
    assert [rows["other"][name] for name in ("faster", "slower", "tied")] == [0, 1, 3]
    assert "alone" not in rows


def test_a_heuristic_is_tested_by_quality_alone(tmp_path):
    records = [
        record
        for seed in range(7)
        for record in (
            made("compact", seed),
            made("guess", seed, 0, "feasible", objective=10.0000001 + seed),
        )
    ]
    row = rows_of(tmp_path, records, "quality")["guess"]
    assert (row["worse"], row["tied"], row["verdict"]) == (6, 1, "significantly worse")
    assert part_of(report_of(tmp_path, records), "significance of the times") is None


def test_the_brief_report_has_no_test(tmp_path):
    report = Report(store_of(tmp_path, [made("a"), made("b")]), "trial", Layout(), brief=True)
    assert report.sections[0].checks == []
