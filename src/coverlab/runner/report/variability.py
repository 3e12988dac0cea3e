"""How much of a result is luck: the spread over the solver's seed, and over all seeds."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean, geometric_mean, median
from typing import Any

from coverlab.runner.report.blocks import blocks_of, left_out_notes, outside_common_cases
from coverlab.runner.report.charts import Chart, Panel, Series
from coverlab.runner.report.family import Family
from coverlab.runner.report.layout import ARITHMETIC_MEAN, SHIFTED_MEAN
from coverlab.runner.report.names import Names
from coverlab.runner.report.runs import Choice, Run, setback_marks, split
from coverlab.runner.report.tables import Table, variant_table
from coverlab.runner.statistics import SHORTEST_TIME, TIME_SHIFT, grouped, shifted_geometric_mean

_MOST_GROUPS = 8
_TABLE_NOTE = (
    "This table covers the instances that were run with several values of solver.seed. "
    "'Fastest' and 'slowest' use each instance's best and worst seed. The ratio is the slowest "
    "time divided by the fastest on one instance, and a speed-up no larger than that may be due "
    "to chance. An unsolved run of an exact method counts as at least its time limit, which "
    "hides some of the spread. The objective range is the range of the distance to the best "
    "placement, in percentage points."
)
_CHART_NOTE = (
    "A dot is a run, the marker is the median, and the line spans all runs. An unsolved run of an "
    "exact method counts as at least its time limit, and a cross marks a group with runs that "
    "timed out, failed or are missing."
)


def seed_tables(family: Family, names: Names) -> Iterator[Table]:
    """Variants that ran a single solver seed have no part in it."""
    under = dict.fromkeys(("fastest seconds", "slowest seconds"), SHIFTED_MEAN)
    under |= {"ratio": "geometric mean", "objective range %": ARITHMETIC_MEAN}
    runs = (run for own in family.variants.values() for seeds in _repeated(own) for run in seeds)
    for block in blocks_of(family, runs):
        rows = {
            variant: _seed_row(found, exact=variant in block.exact) | block.left_out_column(variant)
            for variant, own in block.variants.items()
            if (found := _repeated(own))
        }
        if rows:
            title = block.title("variability over solver.seed")
            notes = [*block.notes(names), _TABLE_NOTE]
            yield variant_table(title, rows, names.labels, notes, under, subtitle=block.subtitle())


def _repeated(runs: Sequence[Run]) -> list[list[Run]]:
    instances = grouped((run for run in runs if run.record), lambda run: run.case[0])
    return [own for own in instances.values() if len(own) > 1]


def _seed_row(instances: Sequence[Sequence[Run]], *, exact: bool) -> dict[str, Any]:
    times = [sorted(max(run.charged, SHORTEST_TIME) for run in own) for own in instances]
    ratios = [own[-1] / own[0] for own in times]
    distances = [[run.values.get("primal_gap", 1.0) for run in own] for own in instances]
    sometimes = sum(len({run.solved for run in own}) > 1 for own in instances)
    return {
        "instances": len(instances),
        "seeds": max(map(len, instances)),
        "fastest seconds": shifted_geometric_mean([own[0] for own in times], TIME_SHIFT),
        "slowest seconds": shifted_geometric_mean([own[-1] for own in times], TIME_SHIFT),
        "ratio": geometric_mean(ratios),
        "largest ratio": max(ratios),
        "solved by some seeds only": sometimes if exact else None,
        "objective range %": fmean(100 * (max(own) - min(own)) for own in distances),
    }


def spread_chart(family: Family, names: Names) -> Chart | None:
    """Every run, grouped so that the runs of a group differ in their seeds alone."""
    groups = split(family.runs, family.instance_keys)
    groups = {at: own for at, own in groups.items() if len({run.case for run in own}) > 1}
    if not groups:
        return None
    longest = sorted(groups, key=lambda at: -sum(run.charged for run in groups[at]))[:_MOST_GROUPS]
    notes = [_CHART_NOTE]
    if len(longest) < len(groups):
        notes.append(f"These are the {len(longest)} of {len(groups):,} groups that took longest.")
    groups = {at: own for at, own in groups.items() if at in longest}
    sides = (grouped(own, lambda run: run.variant) for own in groups.values())
    outside = (runs for own in sides for runs in outside_common_cases(own).values())
    left_out = dict.fromkeys(run for runs in outside for run in runs)
    groups = {at: [run for run in own if run not in left_out] for at, own in groups.items()}
    notes[:0] = left_out_notes(left_out, names)
    keys = family.naming_keys
    x_label = ", ".join(map(names.key, keys))
    categories = [", ".join(names.value(r[0].values.get(k)) for k in keys) for r in groups.values()]
    times = _samples(groups, "charged_seconds", 1, names)
    panels = [Panel("samples", x_label, "seconds", times, log=["y"], categories=categories)]
    distances = _samples(groups, "primal_gap", 100, names)
    if any(any(own) for series in distances for own in series.samples):
        y_label = "distance to the best, %"
        panels.append(Panel("samples", x_label, y_label, distances, categories=categories))
    palette = list(map(names.value, family.variants))
    return Chart(f"{family.name}: spread over seeds", panels, notes, palette)


def _samples(
    groups: Mapping[Choice, Sequence[Run]], name: str, scale: float, names: Names
) -> list[Series]:
    found: dict[str, list[tuple[int, list[float], str]]] = {}
    for place, runs in enumerate(groups.values()):
        for variant, own in grouped(runs, lambda run: run.variant).items():
            if values := [scale * run.values[name] for run in own if name in run.values]:
                found.setdefault(variant, []).append((place, values, setback_marks(own)))
    return [
        Series(
            names.value(variant),
            [place for place, _, _ in points],
            [median(values) for _, values, _ in points],
            [index for index, (_, _, marks) in enumerate(points) if marks],
            samples=[values for _, values, _ in points],
        )
        for variant, points in found.items()
    ]
