"""The standard tables and curves, on examples worked by hand."""

import pytest

from coverlab.runner.report import curves
from coverlab.runner.report.comparison import Comparison
from coverlab.runner.report.names import Names
from coverlab.testing import run_method
from tests.runner.report.stores import by_name, made, report_of, store_of, values_of


def tables(report):
    """Of the first block."""
    return [values_of(own) for own in report.sections[-1].tables if "(block" not in own.title]


@pytest.fixture(scope="module")
def worked(tmp_path_factory):
    records = [
        made("fast", 0, 1, limit=63, nodes=0),
        made("fast", 1, 3, limit=63, nodes=300),
        made("fast", 2, 7, limit=63, nodes=100),
        made("compact", 0, 0.5, "crashed", limit=63),
        made("compact", 1, 0, limit=63),
        made("compact", 2, 63, "time_limit", limit=63, objective=20.0, bound=5.0, gap=0.75),
        made("guess", 0, 1, "feasible", limit=63, objective=10.0),
        made("guess", 1, 1, "feasible", limit=63, objective=20.0, trace=[(0.5, 40.0, None)]),
    ]
    missing = [made("guess", 2, limit=63), made("fast", 9, limit=63)]
    return report_of(tmp_path_factory.mktemp("store"), records, missing=missing)


def test_an_unsolved_run_costs_its_limit_and_is_counted(worked):
    proofs, _ = tables(worked)
    compact, fast = proofs["compact"], proofs["fast"]
    assert [compact[n] for n in ("runs", "solved", "timed out", "failed", "wins")] == [
        3,
        1,
        1,
        1,
        1,
    ]
    assert compact["seconds"] == pytest.approx(15)  # (64 · 1 · 64)^⅓ − 1
    assert compact["gap %"] == pytest.approx((100 + 0 + 75) / 3)
    assert compact["primal-dual integral"] == pytest.approx((63 + 0 + 63) / 3)
    assert (fast["seconds"], fast["nodes"], fast["wins"]) == pytest.approx((3, 100, 2))


def test_a_speed_up_over_a_baseline_that_was_cut_off_is_a_lower_bound(worked):
    row = by_name(worked.sections[0].tables[0])["fast"]
    assert row["speed-up"].shown == "5.00 [at least]"
    assert row["95% from"].value < 5 < row["to"].value
    assert row["pairs"].value == 3


def test_a_heuristic_is_compared_by_quality_and_never_as_solved(worked):
    proofs, quality = tables(worked)
    guess = quality["guess"]
    assert "guess" not in proofs
    assert (guess["kind"], guess["best"], guess["mean distance %"]) == ("heuristic", 1, 25)
    assert guess["primal integral"] == pytest.approx((1 + (0.5 + 0.5 * 0.75 + 62 * 0.5)) / 2)
    assert quality["compact"]["worst distance %"] == 100


def test_missing_runs_are_counted_for_their_variant_and_in_all(worked):
    _, quality = tables(worked)
    assert (quality["guess"]["runs"], quality["guess"]["missing"]) == (2, 1)
    assert quality["fast"]["missing"] == 0
    assert len(worked.missing) == 2


def test_curves_end_at_the_share_that_was_solved(worked):
    def ends(chart):
        return {line.label: line.y[-1] for line in chart.panels[0].series}

    names = Names({})
    comparison = Comparison(worked.families[0], None, names, ["trial"])
    (proofs,), qualities = comparison.proofs, comparison.qualities[0]
    assert ends(curves.profile_chart(proofs, names)) == pytest.approx(
        {"fast": 100, "compact": 100 / 3}
    )
    assert ends(curves.solved_chart(proofs, names)) == {"fast": 3, "compact": 1}
    assert ends(curves.quality_chart(qualities, names))["guess"] == 100


def test_a_run_that_was_never_planned_is_not_missing(tmp_path):
    records = [made("a", 0), made("a", 1), made("a", 2), made("b", 0)]
    proofs, _ = tables(report_of(tmp_path, records, missing=[made("b", 2)]))
    assert (proofs["b"]["runs"], proofs["b"]["missing"]) == (1, 1)


@pytest.mark.parametrize(("sense", "false"), [("min", 11.0), ("max", 9.0)])
def test_a_refuted_proof_is_a_failure_even_by_another_experiment(tmp_path, sense, false):
    store_of(tmp_path, [made("honest", 0, 5, sense=sense)], name="other")
    report = report_of(tmp_path, [made("liar", 0, 1, objective=false, sense=sense)])
    liar = tables(report)[0]["liar"]
    assert len(report.contradictions) == 1
    assert (liar["solved"], liar["failed"], liar["wins"], liar["gap %"]) == (0, 1, 0, 100)


def test_the_best_placement_of_a_maximisation_is_the_highest(tmp_path):
    records = [
        made(m, 0, 1, "feasible", objective=v, sense="max") for m, v in (("a", 8), ("b", 10))
    ]
    (quality,) = tables(report_of(tmp_path, records))
    assert [quality[m]["mean distance %"] for m in "ab"] == pytest.approx([20, 0])


def test_a_proof_of_infeasibility_is_solved(tmp_path):
    proofs, quality = tables(report_of(tmp_path, [made("a", 0, 2, "infeasible")]))
    assert (proofs["a"]["solved"], proofs["a"]["gap %"], quality["a"]["best"]) == (1, 0, 0)


def test_settings_make_variants_but_seeds_and_limits_that_follow_the_size_do_not(tmp_path):
    records = [
        *(made("a", keys={"method.t": t, "solver.seed": s}) for t in (2, 5) for s in (0, 1)),
        *(made("b", keys={"problem.n": n}, limit=10.0 * n) for n in (1, 2)),
        *(made("c", keys={"limits.gap": gap}) for gap in (0.0, 0.1)),
    ]
    variants = report_of(tmp_path, records).families[0].variants
    runs = {variant: len(own) for variant, own in variants.items()}
    assert runs == {"a t=2": 2, "a t=5": 2, "b": 2, "c limits.gap=0": 1, "c limits.gap=0.1": 1}


def test_the_baseline_is_the_one_named_or_else_the_slowest(tmp_path):
    records = [made("a", 0, 1), made("b", 0, 4)]
    usual, _ = tables(report_of(tmp_path / "1", records))
    named, _ = tables(report_of(tmp_path / "2", records, {"baseline": "a"}))
    assert (usual["a"]["speed-up"], named["b"]["speed-up"]) == pytest.approx((4, 0.25))


def test_a_known_heuristic_stays_one_when_it_never_finishes(tmp_path):
    record = run_method("angular", "greedy", {}, time_limit=1e-9)
    assert record.status == "time_limit"
    assert report_of(tmp_path, [record]).families[0].exact == []


def test_runs_from_different_machines_are_pointed_out(tmp_path):
    records = [made("a", seed, environment={"cpu": str(seed)}) for seed in (0, 1)]
    assert "2 kinds of CPU" in report_of(tmp_path, records).warnings[0]
