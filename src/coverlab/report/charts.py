"""A chart as data, and its drawing."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from coverlab.report.tables import one_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LINES, MOST_PANELS = 16, 12
_MOST_POINTS, _MOST_TICKS, _LONGEST_LABEL = 300, 30, 60
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
_MARKERS = "osD^vP<>"


@dataclass(frozen=True)
class Series:
    """`flagged` are the positions of points that rest on timed-out, failed or missing runs."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    flagged: Sequence[int] = ()
    dashed: bool = False


@dataclass(frozen=True)
class Panel:
    """For bars, `x` counts through the `categories`."""

    kind: Literal["lines", "steps", "bars"]
    x_label: str
    y_label: str
    series: Sequence[Series]
    title: str = ""
    log: Sequence[str] = ()
    categories: Sequence[str] = ()
    y_range: tuple[float, float] | None = None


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
            ("panels", len(self.panels), MOST_PANELS),
        )
        return [f"Only {most} of {n:,} {what} are drawn." for what, n, most in counts if n > most]


def draw(chart: Chart) -> "Figure":
    from matplotlib.figure import Figure

    panels, labels = chart.panels[:MOST_PANELS], chart.labels[:MOST_LINES]
    agreed = len(chart.palette) <= MOST_LINES and set(labels) <= set(chart.palette)
    styles = {label: list(chart.palette if agreed else labels).index(label) for label in labels}
    across = 3 if len(panels) % 3 == 0 else min(len(panels), 2)
    down, width = math.ceil(len(panels) / across), 5.6 if across == 1 else 4.2 * across
    per_row = max(1, int(width / (0.7 + 0.075 * max(len(_text(label)) for label in labels))))
    height = 3.3 * down + 0.22 * math.ceil(len(labels) / per_row)
    figure = Figure(figsize=(width, height), layout="constrained")
    handles: dict[str, Any] = {}
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(down, across, number)
        shown = [series for series in panel.series if series.label in styles]
        for place, series in enumerate(shown):
            handle = _draw_series(axes, panel, series, styles[series.label], place, len(shown))
            handles.setdefault(series.label, handle)
        _dress(axes, panel)
    if any(handles):
        legend = figure.legend(
            handles.values(),
            ["."] * len(handles),  # Matplotlib would drop a label that starts with an underscore
            loc="outside lower center",
            ncols=per_row,
            frameon=False,
        )
        for text, label in zip(legend.get_texts(), handles, strict=True):
            text.set(text=_text(label), parse_math=False)
    return figure


def _draw_series(axes: Any, panel: Panel, series: Series, style: int, place: int, of: int) -> Any:
    x, y = np.asarray(series.x, float), np.asarray(series.y, float)
    colour = _COLOURS[style % len(_COLOURS)]
    dashes = ":" if series.dashed else "-" if style < len(_COLOURS) else "-."
    kept = np.unique(np.linspace(0, len(x) - 1, min(len(x), _MOST_POINTS)).astype(int))
    if panel.kind == "bars":
        x = x + (place - (of - 1) / 2) * 0.8 / of
        hatch = None if style < len(_COLOURS) else "//"
        handle = axes.bar(x[kept], y[kept], 0.8 / of, color=colour, hatch=hatch)
    elif panel.kind == "steps":
        (handle,) = axes.step(x[kept], y[kept], where="post", color=colour, linestyle=dashes)
    else:
        marker = _MARKERS[style % len(_MARKERS)] if len(x) <= _MOST_TICKS else ""
        (handle,) = axes.plot(x[kept], y[kept], color=colour, ls=dashes, marker=marker, ms=4)
    if len(flagged := np.intersect1d(series.flagged, kept).astype(int)):
        axes.plot(x[flagged], y[flagged], "x", color="black", markersize=8, markeredgewidth=0.9)
    return handle


def _dress(axes: Any, panel: Panel) -> None:
    from matplotlib import ticker

    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        values = np.concatenate([np.asarray(getattr(s, name), float) for s in panel.series])
        values = values[np.isfinite(values)]
        if name == "x" and panel.categories:
            step = math.ceil(len(panel.categories) / _MOST_TICKS)
            texts = [_text(category) for category in panel.categories[::step]]
            slant = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 45 else {}
            axis.set_ticks(range(0, len(panel.categories), step), texts, parse_math=False, **slant)
        # A log scale would hide a zero.
        elif name in panel.log and len(values) and 0 < 3 * values.min() < values.max():
            axes.set(**{f"{name}scale": "log"})
            steps = (1, 2, 5) if values.max() < 300 * values.min() else (1,)
            axis.set_major_locator(ticker.LogLocator(subs=steps))
            axis.set_major_formatter(lambda v, _: f"{v:,.0f}" if 1 <= v < 1e7 else f"{v:g}")
            axis.set_minor_locator(ticker.NullLocator())
        else:
            whole = bool((values == values.round()).all())
            axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
            axis.get_major_formatter().set_useOffset(False)
    if panel.y_range:
        axes.set_ylim(*panel.y_range)
    axes.set_xlabel(_text(panel.x_label), parse_math=False)
    axes.set_ylabel(_text(panel.y_label), parse_math=False)
    # A fixed height spares Matplotlib a costly search for it.
    axes.set_title(_text(panel.title), parse_math=False, fontsize="medium", y=1.0)
    axes.grid(axis="y" if panel.categories else "both", color="#e6e6e6")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _text(label: str) -> str:
    text, half = one_line(label), _LONGEST_LABEL // 2
    return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"
