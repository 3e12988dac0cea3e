"""The race and its verdict, on simulated run times."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.tuning_claims import NOISES, claim_rate, simulate
from coverlab.runner.tuning.comparison import compare
from coverlab.runner.tuning.metrics import GAP, SECONDS


def constant(*seconds):
    return lambda trial, case: seconds[trial] * (1 + case / 10)


def states(race):
    return [trial.state for trial in race.trials]


def test_a_key_with_no_effect_is_seldom_said_to_gain():
    assert claim_rate(NOISES["30%"], 1, 120, (8, 8)) <= 0.05


def test_sixteen_instances_confirm_a_clear_gain():
    assert claim_rate(NOISES["30%"], 3, 20, (8, 8)) >= 0.95


@pytest.mark.parametrize("instances", [6, 8, 20])
@pytest.mark.parametrize("noise", ["30%", "heavy tails"])
def test_the_verdict_keeps_its_rate_of_false_claims(noise, instances):
    """The promise is 2.5%, and the margin is three standard errors."""
    random, repeats = np.random.default_rng(1), 250 if instances > 8 else 1000

    def claims():
        hardness = random.lognormal(1.5, 1.2, instances)
        costs = (np.log1p([own * NOISES[noise](random) for own in hardness]) for _ in range(2))
        return compare(SECONDS, *costs).significant

    assert sum(claims() for _ in range(repeats)) / repeats <= 0.025 + 3 * (0.025 / repeats) ** 0.5


@given(st.integers(0, 1000), st.integers(6, 10))
def test_the_interval_agrees_with_scipys_randomisation_test(seed, instances):
    gains = np.random.default_rng(seed).normal(0.01, 0.01, instances)
    found = compare(GAP, np.full(instances, 0.5), 0.5 - gains)
    test = stats.permutation_test((gains,), np.mean, permutation_type="samples")
    assert (found.low > 0 or found.high < 0) == (test.pvalue <= 0.05)
    assert found.low <= found.default - found.winner <= found.high


@pytest.mark.parametrize(("before", "after"), [(100, 97), (0.008, 0.002), (5, 5)])
def test_a_gain_too_small_to_matter_is_not_significant(before, after):
    found = compare(SECONDS, np.log1p([before] * 8), np.log1p([after] * 8))
    assert (found.low > 0, found.significant) == (before > after, False)


def test_instances_that_have_judged_other_winners_ask_for_more():
    default, winner = np.log1p([9] * 6), np.log1p([1] * 6)
    assert compare(SECONDS, default, winner).significant
    assert not compare(SECONDS, default, winner, looks=2).significant


def test_hopeless_trials_are_dropped_and_slow_runs_are_capped():
    race, _ = simulate(constant(4, 2, 3, 1000), trials=3, workers=1)
    default, best, worse, slow = race.trials
    assert states(race) == ["complete", "complete", "dropped", "dropped"]
    assert (len(worse.slots), len(slow.slots)) == (3, 1)
    assert (slow.slots[0].cap, slow.slots[0].capped_by) == (8, best.number)
    assert best.score < worse.score < default.score < slow.score
    held_out = [trial.slots[case] for trial in (default, best) for case in range(8, 16)]
    assert not any(slot.cap for slot in held_out)
    assert race.comparison().significant


def test_milliseconds_on_easy_instances_drop_no_trial():
    def clock(trial, case):
        return 0.02 + 0.01 * trial if case < 4 else 20 - 10 * trial

    assert simulate(clock, trials=1, workers=1)[0].leader.number == 1


def test_an_unsolved_run_costs_more_than_it_saved():
    def clock(trial, case):
        return 50 if trial == 0 else 1000 if case == 1 else 40

    race, _ = simulate(clock, trials=1)
    assert (race.leader.number, race.comparison()) == (0, None)


@pytest.mark.parametrize("case", [0, 7, 12])
def test_a_failed_run_rules_out_the_fastest_and_brings_back_those_it_beat(case):
    def alter(record):
        return (
            replace(record, status="invalid") if record.run_id.startswith(f"1-{case}-") else record
        )

    race, _ = simulate(constant(40, 1, 20, 30), trials=3, workers=1, alter=alter)
    assert states(race) == ["complete", "failed", "complete", "dropped"]
    assert race.comparison().winner > 20
    assert race.comparison().significant


@pytest.mark.parametrize(("workers", "trials"), [(2, 2), (16, 2), (16, 30)])
def test_workers_stay_busy(workers, trials):
    random = np.random.default_rng(0)
    _, busy = simulate(lambda *_: 5 * NOISES["30%"](random), trials, (30, 8), workers)
    # Only the last runs of the search and of the comparison have fewer neighbours.
    assert sum(count < workers for count in busy) <= 2 * workers


def test_without_a_time_limit_every_run_but_the_defaults_has_a_cap():
    race, _ = simulate(constant(4, 1e9, 2), trials=2, workers=16, limit=None)
    searched = [slot for t in race.trials[1:] for case, slot in t.slots.items() if case < 8]
    assert all(slot.cap for slot in searched)
    assert race.leader.number == 2
