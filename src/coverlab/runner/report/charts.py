"""A chart as data, and its drawing.

No series hides another, and they differ in dashes, marker and hatching too, for print in grey.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from coverlab.core.wording import one_line
from coverlab.runner.statistics import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
_MARKERS = "osD^vP<>*hXpd8H."
_DASHES = ((), (5, 2), (6, 2, 1.5, 2), (11, 3), (6, 1.5, 1.5, 1.5, 1.5, 1.5), (3, 4), (10, 2, 4, 2))
_HATCHES = ("", "////", "....", "\\\\\\\\", "xxxx", "----", "||||", "oo")
_WIDE_HATCHES = ("++", "//", "..", "\\\\", "xx", "--", "||", "**")
MOST_LINES, _MOST_PANELS = 16, 12
_MOST_TICKS, _MOST_ABREAST, _LONGEST_LABEL = 30, 18, 60
_MOST_POINTS, _MOST_MARKERS, _MOST_DOTS = 300, 30, 40
_MARKERS_ON_STEPS = 4
# In points: how far apart neighbouring lines are drawn, and all of a panel's at most.
_APART, _ALL_APART = 3.5, 16.0


@dataclass(frozen=True)
class Series:
    """`flagged` are the positions of points that rest on timed-out, failed or missing runs.

    `samples` has, for each point, the values whose spread is drawn around it.
    """

    label: str
    x: Sequence[float]
    y: Sequence[float]
    flagged: Sequence[int] = ()
    dashed: bool = False
    samples: Sequence[Sequence[float]] = ()


@dataclass(frozen=True)
class Panel:
    """With `categories`, `x` counts through them.

    `y_note` says which mean is drawn, or else `category_notes` do for each category.
    """

    kind: Literal["lines", "steps", "bars", "samples"]
    x_label: str
    y_label: str
    series: Sequence[Series]
    title: str = ""
    log: Sequence[str] = ()
    categories: Sequence[str] = ()
    y_range: tuple[float, float] | None = None
    y_note: str = ""
    category_notes: Sequence[str] = ()


@dataclass(frozen=True)
class Chart:
    """`palette` lists labels in the order of their colours, so that charts can agree."""

    title: str
    panels: Sequence[Panel]
    notes: Sequence[str] = ()
    palette: Sequence[str] = ()

    @property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(s.label for panel in self.panels for s in panel.series))

    def omissions(self) -> list[str]:
        counts = (
            ("lines", len(self.labels), MOST_LINES),
            ("panels", len(self.panels), _MOST_PANELS),
        )
        return [f"Only {most} of {n:,} {what} are drawn." for what, n, most in counts if n > most]


@dataclass(frozen=True)
class Style:
    colour: str
    marker: str
    dashes: tuple[float, ...]
    hatch: str

    @classmethod
    def numbered(cls, number: int) -> Self:
        choices: tuple[Any, ...] = (_COLOURS, _MARKERS, _DASHES, _HATCHES + _WIDE_HATCHES)
        return cls(*(own[number % len(own)] for own in choices))

    def points(self) -> dict[str, Any]:
        """Hollow markers, so that one does not hide another."""
        return {"color": self.colour, "marker": self.marker, "ms": 5.5, "mfc": "none", "mew": 1.1}

    def line(self) -> dict[str, Any]:
        return {
            "color": self.colour,
            "linestyle": (0, self.dashes) if self.dashes else "-",
            "lw": 1.3,
        }

    def bars(self) -> dict[str, Any]:
        """A pale fill, so that the hatching shows."""
        pale = tuple((255 + part) / 510 for part in bytes.fromhex(self.colour[1:]))
        return {
            "facecolor": pale,
            "edgecolor": "#222222",
            "hatch": self.hatch,
            "lw": 0.5,
        }


def draw(chart: Chart) -> "Figure":
    from matplotlib.figure import Figure

    panels, labels = chart.panels[:_MOST_PANELS], chart.labels[:MOST_LINES]
    agreed = len(chart.palette) <= MOST_LINES and set(labels) <= set(chart.palette)
    styles = {label: list(chart.palette if agreed else labels).index(label) for label in labels}
    across, width = _arrangement(panels, len(labels))
    down = math.ceil(len(panels) / across)
    per_row = max(1, int(width / (0.85 + 0.075 * max(len(_text(label)) for label in labels))))
    height = 3.3 * down + 0.22 * math.ceil(len(labels) / per_row)
    figure = Figure(figsize=(width, height), layout="constrained")
    handles: dict[str, Any] = {}
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(down, across, number)
        shown = [series for series in panel.series if series.label in styles]
        log_x = _is_log(panel, "x")
        for place, series in enumerate(shown):
            style, position = (
                Style.numbered(styles[series.label]),
                _Position(place, len(shown), log_x),
            )
            handles.setdefault(series.label, _DRAWERS[panel.kind](axes, series, style, position))
        _finish_axes(axes, panel)
    if any(handles):
        _add_legend(figure, handles, per_row)
    return figure


def _arrangement(panels: Sequence[Panel], series: int) -> tuple[int, float]:
    """How many panels stand side by side, and the figure's width in inches."""
    if any(p.kind == "samples" and len(p.categories) * series > _MOST_ABREAST for p in panels):
        return 1, 8.4
    across = 3 if len(panels) % 3 == 0 else min(len(panels), 2)
    return across, 5.6 if across == 1 else 4.2 * across


def _add_legend(figure: "Figure", handles: Mapping[str, Any], per_row: int) -> None:
    legend = figure.legend(
        handles.values(),
        ["."] * len(handles),  # Matplotlib would drop a label that starts with an underscore
        loc="outside lower center",
        ncols=per_row,
        frameon=False,
        handlelength=3.4,
    )
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set(text=_text(label), parse_math=False)


def _values(panel: Panel, axis: str) -> Any:
    parts = [getattr(series, axis) for series in panel.series]
    parts += [own for series in panel.series for own in series.samples if axis == "y"]
    values = np.concatenate([np.asarray(part, float) for part in parts])
    return values[np.isfinite(values)]


def _is_log(panel: Panel, axis: str) -> bool:
    """A log scale would hide a zero, and is of no use on a narrow range."""
    values = _values(panel, axis)
    return bool(axis in panel.log and len(values) and 0 < 3 * values.min() < values.max())


def _set_categories(axis: Any, panel: Panel) -> None:
    step = math.ceil(len(panel.categories) / _MOST_TICKS)
    noted = itertools.zip_longest(panel.categories, panel.category_notes)
    texts = [_noted(category, note) for category, note in noted][::step]
    slant = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 45 else {}
    axis.set_ticks(range(0, len(panel.categories), step), texts, parse_math=False, **slant)


def _set_scale(axes: Any, panel: Panel, name: str) -> None:
    from matplotlib import ticker

    axis, values = getattr(axes, f"{name}axis"), _values(panel, name)
    if _is_log(panel, name):
        axes.set(**{f"{name}scale": "log"})
        narrow = values.max() < (150 if name == "x" else 300) * values.min()
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if narrow else (1,)))
        axis.set_major_formatter(lambda v, _: f"{v:,.0f}" if 1 <= v < 1e7 else f"{v:g}")
        axis.set_minor_locator(ticker.NullLocator())
    else:
        whole = bool((values == values.round()).all())
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
        axis.get_major_formatter().set_useOffset(False)


def _finish_axes(axes: Any, panel: Panel) -> None:
    if panel.categories:
        _set_categories(axes.xaxis, panel)
    else:
        _set_scale(axes, panel, "x")
    _set_scale(axes, panel, "y")
    for edge in range(1, len(panel.categories)) if panel.kind == "samples" else ():
        axes.axvline(edge - 0.5, color="#bbbbbb", linewidth=0.6)
    if panel.y_range:
        axes.set_ylim(*panel.y_range)
    axes.set_xlabel(_text(panel.x_label), parse_math=False)
    axes.set_ylabel(_noted(panel.y_label, panel.y_note), parse_math=False)
    # A fixed height spares Matplotlib a costly search for it.
    axes.set_title(_text(panel.title), parse_math=False, fontsize="medium", y=1.0)
    axes.grid(axis="y" if panel.categories else "both", color="#e6e6e6")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _noted(label: str, note: str | None) -> str:
    return "\n".join(filter(None, [_text(label), note and f"({note})"]))


def _text(label: str) -> str:
    text, half = one_line(label), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"


@dataclass(frozen=True)
class _Position:
    """A series is number `place` of `count` in its panel."""

    place: int
    count: int
    log_x: bool

    @property
    def off_centre(self) -> float:
        return self.place - (self.count - 1) / 2


def _draw_lines(axes: Any, series: Series, style: Style, position: _Position) -> Any:
    from matplotlib.transforms import offset_copy

    x, y, kept = _thinned(series)
    shift = position.off_centre * min(_APART, _ALL_APART / position.count)
    moved = {"transform": offset_copy(axes.transData, axes.figure, x=shift, units="points")}
    few = len(x) <= _MOST_MARKERS
    every = None if few else (position.place % (len(kept) // 8), len(kept) // 8)
    look = style.line() | style.points()
    (handle,) = axes.plot(x[kept], y[kept], markevery=every, **look, **moved)
    _draw_whiskers(axes, series, x, kept, color=style.colour, **moved)
    _draw_crosses(axes, series, x, kept, **moved)
    # Matplotlib leaves a shifted line out of the axes' limits.
    reach = [
        (x[i], v) for i in kept for v in (y[i], *(series.samples[i] if series.samples else ()))
    ]
    axes.update_datalim(reach)
    axes.margins(x=0.07)
    return handle


def _draw_steps(axes: Any, series: Series, style: Style, position: _Position) -> Any:
    from matplotlib.lines import Line2D

    x, y, kept = _thinned(series)
    x, y = x[kept], y[kept]
    dotted = {"linestyle": (0, (1, 1.5))} if series.dashed else {}
    axes.step(x, y, where="post", **style.line() | dotted)
    # Each curve has its markers in other places, so that curves which coincide all show.
    count = _MARKERS_ON_STEPS if x[-1] > 2 * x[0] or not position.log_x else 1
    shares = (np.arange(count) + (position.place + 0.5) / position.count) / count
    geometric = position.log_x and x[0] > 0
    at = x[0] * (x[-1] / x[0]) ** shares if geometric else x[0] + (x[-1] - x[0]) * shares
    heights = y[np.maximum(np.searchsorted(x, at, side="right") - 1, 0)]
    axes.plot(at, heights, linestyle="none", **style.points())
    return Line2D([], [], **style.line() | style.points())


def _draw_bars(axes: Any, series: Series, style: Style, position: _Position) -> Any:
    x, y, kept = _thinned(series)
    x = x + position.off_centre * 0.8 / position.count
    handle = axes.bar(x[kept], y[kept], 0.8 / position.count, **style.bars())
    _draw_whiskers(axes, series, x, kept, color="black")
    _draw_crosses(axes, series, x, kept)
    return handle


def _draw_samples(axes: Any, series: Series, style: Style, position: _Position) -> Any:
    x, y, kept = _thinned(series)
    width = 0.8 / position.count
    x = x + position.off_centre * width
    across, up = [], []
    for middle, values in zip(x, series.samples, strict=True):
        shown = np.sort(values)[_evenly(len(values), _MOST_DOTS)]
        across += list(middle + 0.5 * width * (np.arange(len(shown)) * 0.618 % 1 - 0.5))
        up += list(shown)
    axes.plot(across, up, ".", color=style.colour, ms=4, mew=0)
    _draw_whiskers(axes, series, x, kept, color=style.colour)
    (handle,) = axes.plot(x, y, linestyle="none", **style.points() | {"ms": 6.5})
    _draw_crosses(axes, series, x, kept)
    return handle


# Each draws one series, and gives its handle for the legend.
_DRAWERS: dict[str, Callable[[Any, Series, Style, _Position], Any]] = {
    "lines": _draw_lines,
    "steps": _draw_steps,
    "bars": _draw_bars,
    "samples": _draw_samples,
}


def _evenly(count: int, most: int) -> Any:
    return np.unique(np.linspace(0, count - 1, min(count, most)).astype(int))


def _thinned(series: Series) -> tuple[Floats, Floats, Any]:
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    return x, y, _evenly(len(x), _MOST_POINTS)


def _draw_whiskers(axes: Any, series: Series, x: Floats, kept: Any, **look: Any) -> None:
    """From the least to the greatest sample of each point, as one line with gaps."""
    spans = [(x[i], series.samples[i]) for i in kept if series.samples and series.samples[i]]
    across = [value for at, _ in spans for value in (at, at, np.nan)]
    up = [value for _, own in spans for value in (min(own), max(own), np.nan)]
    if spans:
        axes.plot(across, up, lw=0.7, marker="_", ms=3.5, mew=0.7, **look)


def _draw_crosses(axes: Any, series: Series, x: Floats, kept: Any, **look: Any) -> None:
    if len(flagged := np.intersect1d(series.flagged, kept).astype(int)):
        y = np.asarray(series.y, float)
        axes.plot(x[flagged], y[flagged], "x", color="black", ms=9, mew=0.9, **look)
