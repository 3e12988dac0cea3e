"""A chart from a layout: any value against any key."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from coverlab.runner.report.blocks import left_out_notes
from coverlab.runner.report.charts import Chart, Panel, Series
from coverlab.runner.report.family import Family
from coverlab.runner.report.layout import PlotLayout, Value
from coverlab.runner.report.names import Names
from coverlab.runner.report.pooling import (
    aggregate_name,
    coverage_mark,
    each_once,
    pooling_notes,
    runs_left_out,
    unpooled_keys,
    with_copies,
)
from coverlab.runner.report.runs import Run, is_number, setback_marks, split, varying
from coverlab.runner.statistics import grouped

_CROSS_NOTE = (
    "A cross marks a point with runs that timed out, failed, are missing or lack the value."
)
_SPREAD_NOTE = "A whisker runs from the lowest to the highest value that a seed gives."
_APART_NOTE = "Lines are shifted slightly sideways, so that none hides another."
_AVERAGES = ("mean", "sgm", "median")
_MOST_KEYS = 3
# A point's place along the x axis, its runs, and what is shown of them.
_Point = tuple[float, list[Run], Value]


def trend_chart(
    layout: PlotLayout, runs: Sequence[Run], names: Names, palette: Sequence[str] = ()
) -> Chart:
    every = with_copies(runs, layout.names())
    every = [run for run in every if layout.x is None or run.values.get(layout.x) is not None]
    runs = [run for run in every if layout.admits(run.values)]
    of_variants, of_instances = unpooled_keys(layout, runs)
    further = {"lines": [*layout.lines, *of_variants], "panels": [*layout.panels, *of_instances]}
    layout = layout.model_copy(update=further)
    outside = runs_left_out(layout, every)
    panels, pools, all_means = [], [], set()
    for shown in [{name: value} for name, value in layout.y.items()] if layout.x else [layout.y]:
        for values, own in split(runs, layout.panels).items():
            categories, lines = _points(layout, own, shown, outside, names)
            means = [_mean_of(value, lines) for value in shown.values()]
            pools += [pool for points in lines.values() for _, pool, _ in points]
            all_means.update(means)
            if series := _drawable(lines, layout.spread):
                panel = Panel(
                    "bars" if categories else "lines",
                    names.key(layout.x or ""),
                    names.key(next(iter(shown))) if len(shown) == 1 else "",
                    series,
                    names.group(layout.panels, values),
                    layout.log,
                    categories,
                )
                panels.append(_with_means(panel, means))
    notes = left_out_notes(_left_out(layout, runs, outside), names)
    notes += pooling_notes(layout, pools, "point", all_means)
    return Chart(layout.title, panels, [*notes, *_drawing_notes(panels)], palette)


def usual_trends(family: Family) -> list[PlotLayout]:
    """Time and quality against the first few swept keys. Paired keys would give the same plot."""
    layouts = []
    for key, paired in list(family.axes.items())[:_MOST_KEYS]:
        # Objectives of different kinds of instance have no meaningful mean.
        others = [k for k in varying(family.runs) if k.startswith("problem.") and k != key]
        others = [k for k in others if key != "problem" or k in family.instance_keys]
        others = [k for k in others if k not in paired]
        mixed = any(isinstance(run.keys.get(k), str) for run in family.runs for k in others)
        quality = {"distance to the best, %": "100 * primal_gap"} if mixed else {}
        layout = {
            "title": f"{family.name} by {key}",
            "x": key,
            "y": {"seconds": "sgm(charged_seconds)"} | (quality or {"objective": "objective"}),
            "lines": "variant" if key.startswith("problem") else "method",
        }
        layouts.append(PlotLayout.model_validate(layout))
    return layouts


def usual_charts(family: Family, names: Names) -> Iterator[Chart]:
    palette = [names.value(variant) for variant in family.variants]
    for layout in usual_trends(family):
        chart = trend_chart(layout, family.runs, names, palette)
        others = ", ".join(family.axes[layout.x or ""])
        notes = [f"Along with {layout.x}, the sweep changes {others}."] if others else []
        yield replace(chart, notes=[*notes, *chart.notes])


def _points(
    layout: PlotLayout,
    runs: Sequence[Run],
    shown: Mapping[str, Value],
    outside: Mapping[str, set[Run]],
    names: Names,
) -> tuple[list[str], dict[str, list[_Point]]]:
    keys = [layout.x] if layout.x else []
    steps = [values[0] for values in split(runs, keys)] if keys else list(shown)
    numeric = all(map(is_number, steps))
    places: dict[Any, Any] = {step: step if numeric else place for place, step in enumerate(steps)}
    lines: dict[str, list[_Point]] = {}
    for line, own in split(runs, layout.lines).items():
        points = lines.setdefault(names.group(layout.lines, line), [])
        for values, pool in split(own, keys).items():
            for heading, value in shown.items():
                kept = (run for run in pool if run not in outside[heading])
                if admitted := each_once(run for run in kept if value.admits(run.values)):
                    points.append((places[values[0] if keys else heading], admitted, value))
    return [] if numeric else list(map(names.value if keys else names.key, steps)), lines


def _drawable(lines: Mapping[str, Sequence[_Point]], spread: bool) -> list[Series]:
    series = (_series(label, points, spread) for label, points in lines.items())
    return [each for each in series if not all(map(math.isnan, each.y))]


def _series(label: str, points: Sequence[_Point], spread: bool) -> Series:
    results = (value.formula.over(run.values for run in pool) for _, pool, value in points)
    return Series(
        label,
        [place for place, _, _ in points],
        [math.nan if result is None or isinstance(result, str) else result for result in results],
        [
            index
            for index, (_, pool, value) in enumerate(points)
            if setback_marks(pool) or coverage_mark(value.formula, pool)
        ],
        samples=[_by_seed(pool, value) for _, pool, value in points] if spread else (),
    )


def _by_seed(pool: Sequence[Run], value: Value) -> list[float]:
    """Other keys that the point pools are averaged, so that the spread is the seeds' alone."""
    seeds = grouped(pool, lambda run: (run.values["seed"], run.values["solver.seed"]))
    if len(seeds) < 2 or value.formula.aggregate not in _AVERAGES:
        return []
    results = (value.formula.over(run.values for run in own) for own in seeds.values())
    return [result for result in results if isinstance(result, float)]


def _mean_of(value: Value, lines: Mapping[str, Sequence[_Point]]) -> str:
    pools = (pool for points in lines.values() for _, pool, own in points if own is value)
    return aggregate_name(value.formula, pools)


def _with_means(panel: Panel, means: Sequence[str]) -> Panel:
    """One mean is named on the axis, and different ones under their groups of bars."""
    if len(used := set(filter(None, means))) > 1:
        return replace(panel, category_notes=means)
    return replace(panel, y_note=min(used, default=""))


def _left_out(
    layout: PlotLayout, runs: Sequence[Run], outside: Mapping[str, set[Run]]
) -> list[Run]:
    return each_once(
        run
        for name, value in layout.y.items()
        for run in runs
        if run in outside[name] and value.admits(run.values)
    )


def _drawing_notes(panels: Sequence[Panel]) -> Iterator[str]:
    drawn = [series for panel in panels for series in panel.series]
    if any(any(series.samples) for series in drawn):
        yield _SPREAD_NOTE
    if any(series.flagged for series in drawn):
        yield _CROSS_NOTE
    if any(panel.kind == "lines" and len(panel.series) > 1 for panel in panels):
        yield _APART_NOTE
