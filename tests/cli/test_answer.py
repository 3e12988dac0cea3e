from dataclasses import replace

import pytest

from coverlab import Record, Sensor
from coverlab.cli.answer import answer_text
from coverlab.core.context import relative_gap


def said(objective, bound, tolerance, status="optimal"):
    gap = relative_gap(objective, bound)
    record = Record("r", "i", None, "p", "m", 0, status, "min", objective, bound, gap, tolerance)
    return " ".join(answer_text(record).split())


def test_an_exact_proof_needs_no_bound():
    assert said(18.0, 18.0, 0.25).endswith("objective 18 (proven the lowest possible)")


@pytest.mark.parametrize(
    ("objective", "bound", "expected"),
    [
        (
            2e9,
            2e9 - 1234,
            "2,000,000,000 (proven the lowest possible to within 1,300) bound 1,999,998,766",
        ),
        (1.5, 1.5 - 2e-11, "1.5 (proven the lowest possible to within 2e-11) bound 1.49999999998"),
    ],
)
def test_a_proof_to_a_tolerance_says_so_and_shows_its_bound(objective, bound, expected):
    assert said(objective, bound, 1e-6 * objective).endswith(expected)


def test_a_gap_beyond_the_tolerance_is_not_called_a_proof():
    assert "proven" not in said(20.0, 18.0, 0.25, "feasible")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"gap": 0.25, "bound": 48.0}, "within 25% of the lowest possible"),
        ({"gap": None, "bound": None, "sense": "max"}, "not proven to be the highest"),
        ({"metrics": {"covered_share": 0.9999}}, "over 99.9%"),
        (
            {"placement": [Sensor(n) for n in range(25)]},
            "and 5 more",
        ),
        ({"placement": [Sensor(0, "a\x1b[2J")]}, r"a\x1b[2J"),
        ({"placement": []}, "No sensors."),
    ],
)
def test_the_summary_says_how_good_the_answer_is(changes, words):
    record = Record("r", "i", None, "p", "m", 0, "feasible", "min", 64.0)
    assert words in answer_text(replace(record, **changes))
