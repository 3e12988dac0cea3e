"""Draws the series of one panel so that none hides another. Each gives its legend's handle."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from coverlab.runner.report.statistics import Floats
from coverlab.runner.report.styles import Style

if TYPE_CHECKING:
    from coverlab.runner.report.charts import Series

_MOST_POINTS, _MOST_MARKERS, _MOST_DOTS = 300, 30, 40
_MARKERS_ON_STEPS = 4
# In points: how far apart neighbouring lines are drawn, and all of a panel's at most.
_APART, _ALL_APART = 3.5, 16.0


@dataclass(frozen=True)
class Slot:
    """A series is number `place` of `count` in its panel."""

    place: int
    count: int
    log_x: bool

    @property
    def off_centre(self) -> float:
        return self.place - (self.count - 1) / 2


def _lines(axes: Any, series: "Series", style: Style, slot: Slot) -> Any:
    from matplotlib.transforms import offset_copy

    x, y, kept = _thinned(series)
    shift = slot.off_centre * min(_APART, _ALL_APART / slot.count)
    moved = {"transform": offset_copy(axes.transData, axes.figure, x=shift, units="points")}
    few = len(x) <= _MOST_MARKERS
    every = None if few else (slot.place % (len(kept) // 8), len(kept) // 8)
    look = style.line() | style.points()
    (handle,) = axes.plot(x[kept], y[kept], markevery=every, **look, **moved)
    _whiskers(axes, series, x, kept, color=style.colour, **moved)
    _crosses(axes, series, x, kept, **moved)
    # Matplotlib leaves a shifted line out of the axes' limits.
    reach = [
        (x[i], v) for i in kept for v in (y[i], *(series.samples[i] if series.samples else ()))
    ]
    axes.update_datalim(reach)
    axes.margins(x=0.07)
    return handle


def _steps(axes: Any, series: "Series", style: Style, slot: Slot) -> Any:
    from matplotlib.lines import Line2D

    x, y, kept = _thinned(series)
    x, y = x[kept], y[kept]
    dotted = {"linestyle": (0, (1, 1.5))} if series.dashed else {}
    axes.step(x, y, where="post", **style.line() | dotted)
    # Each curve has its markers in other places, so that curves which coincide all show.
    count = _MARKERS_ON_STEPS if x[-1] > 2 * x[0] or not slot.log_x else 1
    shares = (np.arange(count) + (slot.place + 0.5) / slot.count) / count
    geometric = slot.log_x and x[0] > 0
    at = x[0] * (x[-1] / x[0]) ** shares if geometric else x[0] + (x[-1] - x[0]) * shares
    heights = y[np.maximum(np.searchsorted(x, at, side="right") - 1, 0)]
    axes.plot(at, heights, linestyle="none", **style.points())
    return Line2D([], [], **style.line() | style.points())


def _bars(axes: Any, series: "Series", style: Style, slot: Slot) -> Any:
    x, y, kept = _thinned(series)
    x = x + slot.off_centre * 0.8 / slot.count
    handle = axes.bar(x[kept], y[kept], 0.8 / slot.count, **style.bars())
    _whiskers(axes, series, x, kept, color="black")
    _crosses(axes, series, x, kept)
    return handle


def _samples(axes: Any, series: "Series", style: Style, slot: Slot) -> Any:
    x, y, kept = _thinned(series)
    width = 0.8 / slot.count
    x = x + slot.off_centre * width
    across, up = [], []
    for middle, values in zip(x, series.samples, strict=True):
        shown = np.sort(values)[_evenly(len(values), _MOST_DOTS)]
        across += list(middle + 0.5 * width * (np.arange(len(shown)) * 0.618 % 1 - 0.5))
        up += list(shown)
    axes.plot(across, up, ".", color=style.colour, ms=4, mew=0)
    _whiskers(axes, series, x, kept, color=style.colour)
    (handle,) = axes.plot(x, y, linestyle="none", **style.points() | {"ms": 6.5})
    _crosses(axes, series, x, kept)
    return handle


DRAW: dict[str, Callable[[Any, "Series", Style, Slot], Any]] = {
    "lines": _lines,
    "steps": _steps,
    "bars": _bars,
    "samples": _samples,
}


def _evenly(count: int, most: int) -> Any:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def _thinned(series: "Series") -> tuple[Floats, Floats, Any]:
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    return x, y, _evenly(len(x), _MOST_POINTS)


def _whiskers(axes: Any, series: "Series", x: Floats, kept: Any, **look: Any) -> None:
    """From the least to the greatest sample of each point, as one line with gaps."""
    spans = [(x[i], series.samples[i]) for i in kept if series.samples and series.samples[i]]
    across = [value for at, _ in spans for value in (at, at, np.nan)]
    up = [value for _, own in spans for value in (min(own), max(own), np.nan)]
    if spans:
        axes.plot(across, up, lw=0.7, marker="_", ms=3.5, mew=0.7, **look)


def _crosses(axes: Any, series: "Series", x: Floats, kept: Any, **look: Any) -> None:
    if len(flagged := np.intersect1d(series.flagged, kept).astype(int)):
        y = np.asarray(series.y, float)
        axes.plot(x[flagged], y[flagged], "x", color="black", ms=9, mew=0.9, **look)
