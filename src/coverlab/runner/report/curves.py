"""The standard charts of a family: profiles of time and quality, and bounds over time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from coverlab.core.context import TracePoint
from coverlab.runner.report.blocks import Block
from coverlab.runner.report.charts import MOST_LINES, Chart, Panel, Series
from coverlab.runner.report.family import Family
from coverlab.runner.report.names import Names
from coverlab.runner.report.runs import Run, choice
from coverlab.runner.statistics import distribution, grouped, performance_ratios
from coverlab.runner.store import Store

_MOST_INSTANCES = 2
_PERCENT_RANGE = (-2.0, 102.0)


def instance_name(family: Family, run: Run, names: Names) -> str:
    keys = [*family.naming_keys, "seed"]
    return names.group(keys, choice(run, keys))


def profile_chart(block: Block, names: Names) -> Chart | None:
    cases = [{run.variant: _proof(run) for run in runs} for runs in block.cases.values()]
    ratios = performance_ratios([times for times in cases if len(times) > 1])
    series = _distributions(ratios, names, start=1.0, as_shares=True)
    axes = ("time over the fastest variant's", "instances solved, %")
    note = (
        "Dolan-Moré performance profile: the percentage of the instances that a variant solves "
        "within a given factor of the fastest variant's time. Runs that timed out or failed "
        "count as unsolved."
    )
    panel = Panel("steps", *axes, series, log=["x"], y_range=_PERCENT_RANGE)
    return _block_chart(block, "performance profile", panel, note, names)


def solved_chart(block: Block, names: Names) -> Chart | None:
    times = {variant: list(map(_proof, runs)) for variant, runs in block.variants.items()}
    first = min((seconds for own in times.values() for seconds in own), default=math.inf)
    series = _distributions(times, names, start=first / 1.2, as_shares=False)
    most = max(map(len, times.values()), default=0)
    span = (-0.02 * most, 1.02 * most)
    panel = Panel("steps", "seconds", "runs solved", series, log=["x"], y_range=span)
    note = (
        "The number of runs that were solved (to optimality, or proved infeasible) within a "
        "given time."
    )
    return _block_chart(block, "solved against time", panel, note, names)


def quality_chart(block: Block, names: Names) -> Chart | None:
    distances = {
        variant: [100 * run.values.get("primal_gap", math.inf) for run in runs]
        for variant, runs in block.variants.items()
    }
    if not any(0 < distance < math.inf for own in distances.values() for distance in own):
        return None
    series = _distributions(distances, names, start=0.0, as_shares=True)
    axes = ("distance to the best placement, %", "instances within it, %")
    note = (
        "The percentage of the instances on which a variant comes within a given distance of the "
        "best placement found."
    )
    panel = Panel("steps", *axes, series, y_range=_PERCENT_RANGE)
    return _block_chart(block, "quality profile", panel, note, names)


def bounds_chart(store: Store, family: Family, names: Names) -> Chart | None:
    def effort(runs: Sequence[Run]) -> tuple[int, float]:
        return len(runs), sum(run.values.get("seconds") or 0.0 for run in runs)

    panels = []
    cases = sorted(family.cases.values(), key=effort, reverse=True)
    instances = grouped(cases, lambda runs: family.instance_of(runs[0]))
    for runs, *other_seeds in list(instances.values())[:_MOST_INSTANCES]:
        ids = {run: run.record.result_id for run in runs[:MOST_LINES] if run.record}
        traces = store.traces(set(ids.values()))
        series = [
            line
            for run, result_id in ids.items()
            for line in _trace_lines(names.value(run.variant), traces.get(result_id, []))
        ]
        title, span = instance_name(family, runs[0], names), _near_the_end(series)
        title += f", solver.seed = {runs[0].case[1]}" if other_seeds else ""
        panels.append(Panel("steps", "seconds", "objective", series, title, ["x"], y_range=span))
    note = (
        "The best objective and the bound (dotted) on the instances that took longest. "
        "Early values may lie off the scale."
    )
    return _chart(family, f"{family.name}: bounds over time", panels, [note], names)


def _proof(run: Run) -> float:
    return float(run.values["seconds"] or 0.0) if run.solved else math.inf


def _distributions(
    values: Mapping[str, Sequence[float]], names: Names, start: float, *, as_shares: bool
) -> list[Series]:
    """Step curves over one range of x, the best first."""
    curves = {variant: distribution(own) for variant, own in values.items()}
    last = max((x[-1] for x, _ in curves.values() if len(x)), default=None)
    if last is None:
        return []
    end = 1.15 * max(last, start)
    series = []
    for variant in sorted(values, key=lambda variant: np.median(values[variant])):
        x, counts = curves[variant]
        y = np.concatenate([[0], counts * (100 / len(values[variant]) if as_shares else 1)])
        series.append(Series(names.value(variant), [start, *x, end], [*y, y[-1]]))
    return series


def _trace_lines(label: str, trace: Sequence[TracePoint]) -> Iterator[Series]:
    for name in ("objective", "bound"):
        known = [p for p in trace if getattr(p, name) is not None and p.seconds > 0]
        if known:
            x, y = [p.seconds for p in known], [getattr(p, name) for p in known]
            # A short tail, so that an answer found at the very end can be seen.
            yield Series(label, [*x, 1.15 * x[-1]], [*y, y[-1]], dashed=name == "bound")


def _near_the_end(series: Sequence[Series]) -> tuple[float, float] | None:
    """A first placement can be so poor that its scale would flatten all the rest."""
    if not series:
        return None
    later = [value for line in series for value in line.y[len(line.y) // 3 :]]
    low, high = min(later), max(later)
    margin = 0.15 * (high - low) or 0.05 * abs(high) or 1.0
    return low - margin, high + margin


def _block_chart(block: Block, subject: str, panel: Panel, note: str, names: Names) -> Chart | None:
    # In the picture too, since its file may go into a paper without the notes.
    panels = [replace(panel, title=block.subtitle())]
    return _chart(block.family, block.title(subject), panels, [*block.notes(names), note], names)


def _chart(
    family: Family, title: str, panels: Sequence[Panel], notes: Sequence[str], names: Names
) -> Chart | None:
    panels = [panel for panel in panels if panel.series]
    palette = [names.value(variant) for variant in family.variants]
    return Chart(title, panels, notes, palette) if panels else None
