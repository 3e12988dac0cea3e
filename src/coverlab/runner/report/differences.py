"""Tables that say whether a variant's difference from the baseline could be chance."""

import math
from collections.abc import Callable, Mapping, Sequence
from statistics import fmean
from typing import Any

from coverlab.core.record import within_tolerance
from coverlab.runner.report.baseline import Baseline
from coverlab.runner.report.common import Block
from coverlab.runner.report.groups import Names
from coverlab.runner.report.runs import Run
from coverlab.runner.report.significance import LEVEL, PairedTest, holm, signed_rank_test
from coverlab.runner.report.statistics import TIME_SHIFT
from coverlab.runner.report.tables import Cell, Table, variant_table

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
_TOO_FEW = "too few instances"
_TOO_FEW_NOTE = (
    "With too few untied instances, no result can be significant: a single comparison needs 6 "
    "instances, and several comparisons need more."
)
Difference = Callable[[Run, Run], float]
Rows = dict[str, dict[str, Any]]


def time_significance(block: Block, baseline: Baseline, names: Names) -> Table | None:
    found = _differences(block, baseline, time_difference)
    rows = verdict_rows(found, ("faster", "slower"))
    return _table(block, baseline, names, "times", rows, _TIME_NOTE) if found else None


def quality_significance(block: Block, baseline: Baseline, names: Names) -> Table | None:
    """None if all placements are equally good."""
    found = _differences(block, baseline, quality_difference)
    if not any(map(any, found.values())):
        return None
    rows = verdict_rows(found, ("better", "worse"))
    return _table(block, baseline, names, "quality", rows, _QUALITY_NOTE)


def _differences(
    block: Block, baseline: Baseline, difference: Difference
) -> dict[str, list[float]]:
    return {
        variant: by_instance(block.pairs(baseline.variant, variant), difference)
        for variant in block.variants
        if variant != baseline.variant
    }


def _table(
    block: Block, baseline: Baseline, names: Names, measure: str, rows: Rows, note: str
) -> Table:
    notes = [*block.notes(names), _NOTE, note, *baseline.notes()]
    notes += [_TOO_FEW_NOTE] * any(row["verdict"] == _TOO_FEW for row in rows.values())
    return variant_table(
        block.title(f"significance of the {measure}"),
        {variant: row | block.left_out_column(variant) for variant, row in rows.items()},
        names.labels,
        notes,
        dict.fromkeys(("faster", "slower", "better", "worse"), f"than {baseline.label}"),
        subtitle=block.subtitle(f"against {baseline.label}"),
    )


def by_instance(pairs: Sequence[Sequence[tuple[Run, Run]]], difference: Difference) -> list[float]:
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


def verdict_rows(differences: Mapping[str, Sequence[float]], words: Sequence[str]) -> Rows:
    """The test of each variant's differences. `words` are for a lower and a higher value."""
    tests = {variant: signed_rank_test(own) for variant, own in differences.items()}
    adjusted = dict(zip(tests, holm([test.p for test in tests.values()]).tolist(), strict=True))
    return {
        variant: {
            "instances": test.lower + test.higher + test.ties,
            words[0]: test.lower,
            words[1]: test.higher,
            "tied": test.ties,
            "p": _p_cell(test.p),
            "p (Holm)": _p_cell(adjusted[variant]),
            "verdict": _verdict(test, adjusted[variant], len(tests), words),
        }
        for variant, test in tests.items()
    }


def _verdict(test: PairedTest, p: float, comparisons: int, words: Sequence[str]) -> str:
    if p <= LEVEL:
        return f"significantly {words[test.direction > 0]}"
    if not test.lower + test.higher:
        return "all tied"
    return _TOO_FEW if comparisons * test.least_p > LEVEL else "not significant"


def _p_cell(p: float) -> Cell:
    return Cell("< 0.0001" if p < 0.0001 else f"{p:.4f}", p)
