"""Tables that say whether a variant's difference from the baseline could be chance."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from statistics import fmean
from typing import Any

from coverlab.core.record import within_tolerance
from coverlab.runner.report.blocks import Block
from coverlab.runner.report.comparison import Baseline
from coverlab.runner.report.names import Names
from coverlab.runner.report.runs import Run
from coverlab.runner.report.tables import Cell, Table, variant_table
from coverlab.runner.statistics import LEVEL, TIME_SHIFT, PairedTest, holm, signed_rank_test

TEST = (
    "two-sided Wilcoxon signed-rank test, paired by instance, with Holm's correction for the "
    f"number of variants, at the {LEVEL:.0%} level"
)
_NOTE = (
    f"The test is a {TEST}. Repeats over solver.seed are averaged first, and tied instances are "
    "left out of the test. 'Not significant' does not show that two variants are equal."
)
_TIME_NOTE = (
    f"The test ranks the differences of log(seconds + {TIME_SHIFT:g}). An unsolved run counts as "
    "its time limit, and ties with any run that was not solved within that limit."
)
_QUALITY_NOTE = "The test ranks the differences in distance to the best placement."
_TOO_FEW_NOTE = (
    "With too few untied instances, no result can be significant: a single comparison needs 6 "
    "instances, and several comparisons need more."
)
_LEAST_P = 0.0001
# The words for a lower and a higher value.
_Words = tuple[str, str]
TIME_WORDS, QUALITY_WORDS = ("faster", "slower"), ("better", "worse")
_Difference = Callable[[Run, Run], float]


class Verdict(Enum):
    SIGNIFICANT = "significantly"
    NOT_SIGNIFICANT = "not significant"
    ALL_TIED = "all tied"
    TOO_FEW = "too few instances"


@dataclass(frozen=True)
class Finding:
    """The test of one variant among `comparisons`. `p` is adjusted for their number."""

    test: PairedTest
    p: float
    comparisons: int

    @property
    def verdict(self) -> Verdict:
        if self.p <= LEVEL:
            return Verdict.SIGNIFICANT
        if not self.test.lower + self.test.higher:
            return Verdict.ALL_TIED
        too_few = self.comparisons * self.test.least_p > LEVEL
        return Verdict.TOO_FEW if too_few else Verdict.NOT_SIGNIFICANT

    def text(self, words: _Words) -> str:
        text, (lower, higher) = self.verdict.value, words
        if self.verdict is Verdict.SIGNIFICANT:
            return f"{text} {higher if self.test.direction > 0 else lower}"
        return text

    def cell(self, words: _Words) -> Cell:
        """The verdict, marked with p if that is what decided it."""
        text = self.text(words)
        if self.verdict in (Verdict.ALL_TIED, Verdict.TOO_FEW):
            return Cell(text, text)
        return Cell(text, text, f"p < {_LEAST_P}" if self.p < _LEAST_P else f"p = {self.p:.4f}")


def findings(differences: Mapping[str, Sequence[float]]) -> dict[str, Finding]:
    """From each variant's differences, one for each instance."""
    tests = {variant: signed_rank_test(own) for variant, own in differences.items()}
    adjusted = holm([test.p for test in tests.values()]).tolist()
    pairs = zip(tests.items(), adjusted, strict=True)
    return {variant: Finding(test, p, len(tests)) for (variant, test), p in pairs}


def time_significance(block: Block, baseline: Baseline, names: Names) -> Table | None:
    if not (found := _differences(block, baseline, time_difference)):
        return None
    return _table(block, baseline, names, findings(found), "times", TIME_WORDS, _TIME_NOTE)


def quality_significance(block: Block, baseline: Baseline, names: Names) -> Table | None:
    """None if all placements are equally good."""
    found = _differences(block, baseline, quality_difference)
    if not any(map(any, found.values())):
        return None
    return _table(block, baseline, names, findings(found), "quality", QUALITY_WORDS, _QUALITY_NOTE)


def by_instance(pairs: Sequence[Sequence[tuple[Run, Run]]], difference: _Difference) -> list[float]:
    return [fmean(difference(*pair) for pair in own) for own in pairs]


def time_difference(baseline: Run, run: Run) -> float:
    """Beyond the limit at which a run stopped, nothing is known about which is faster."""
    pair = (baseline, run)
    stops = (each.keys["limits.time"] or each.charged for each in pair if not each.solved)
    known_until = min(stops, default=math.inf)
    theirs, ours = (math.log(min(each.charged, known_until) + TIME_SHIFT) for each in pair)
    return ours - theirs


def used_time_difference(baseline: Run, run: Run) -> float:
    """For heuristics. A run that fails early is not fast."""
    if baseline.failed or run.failed or (baseline.timed_out and run.timed_out):
        return 0.0
    return math.log((run.charged + TIME_SHIFT) / (baseline.charged + TIME_SHIFT))


def quality_difference(baseline: Run, run: Run) -> float:
    theirs, ours = (each.values.get("primal_gap", 1.0) for each in (baseline, run))
    tolerance = run.record.tolerance if run.record else None
    equal = within_tolerance(baseline.values["objective"], run.values["objective"], tolerance)
    return 0.0 if equal else float(ours - theirs)


def _differences(
    block: Block, baseline: Baseline, difference: _Difference
) -> dict[str, list[float]]:
    return {
        variant: by_instance(block.pairs(baseline.variant, variant), difference)
        for variant in block.variants
        if variant != baseline.variant
    }


def _table(
    block: Block,
    baseline: Baseline,
    names: Names,
    found: Mapping[str, Finding],
    measure: str,
    words: _Words,
    note: str,
) -> Table:
    notes = [*block.notes(names), _NOTE, note, *baseline.notes()]
    if any(finding.verdict is Verdict.TOO_FEW for finding in found.values()):
        notes.append(_TOO_FEW_NOTE)
    return variant_table(
        block.title(f"significance of the {measure}"),
        {v: _row(finding, words) | block.left_out_column(v) for v, finding in found.items()},
        names.labels,
        notes,
        dict.fromkeys(words, f"than {baseline.label}"),
        subtitle=block.subtitle(f"against {baseline.label}"),
    )


def _row(finding: Finding, words: _Words) -> dict[str, Any]:
    test = finding.test
    return {
        "instances": test.lower + test.higher + test.ties,
        words[0]: test.lower,
        words[1]: test.higher,
        "tied": test.ties,
        "p": _p_cell(test.p),
        "p (Holm)": _p_cell(finding.p),
        "verdict": finding.text(words),
    }


def _p_cell(p: float) -> Cell:
    return Cell(f"< {_LEAST_P}" if p < _LEAST_P else f"{p:.4f}", p)
