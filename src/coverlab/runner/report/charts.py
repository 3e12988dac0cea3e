"""A chart as data, and its drawing."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from coverlab.runner.report.marks import DRAW, Slot
from coverlab.runner.report.styles import Style
from coverlab.runner.report.tables import one_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_LINES, MOST_PANELS = 16, 12
_MOST_TICKS, _MOST_ABREAST, _LONGEST_LABEL = 30, 18, 60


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
            ("panels", len(self.panels), MOST_PANELS),
        )
        return [f"Only {most} of {n:,} {what} are drawn." for what, n, most in counts if n > most]


def draw(chart: Chart) -> "Figure":
    from matplotlib.figure import Figure

    panels, labels = chart.panels[:MOST_PANELS], chart.labels[:MOST_LINES]
    agreed = len(chart.palette) <= MOST_LINES and set(labels) <= set(chart.palette)
    styles = {label: list(chart.palette if agreed else labels).index(label) for label in labels}
    across = 3 if len(panels) % 3 == 0 else min(len(panels), 2)
    width = 5.6 if across == 1 else 4.2 * across
    if any(p.kind == "samples" and len(p.categories) * len(labels) > _MOST_ABREAST for p in panels):
        across, width = 1, 8.4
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
            style, slot = Style.numbered(styles[series.label]), Slot(place, len(shown), log_x)
            handles.setdefault(series.label, DRAW[panel.kind](axes, series, style, slot))
        _dress(axes, panel)
    if any(handles):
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
    return figure


def _values(panel: Panel, axis: str) -> Any:
    parts = [getattr(series, axis) for series in panel.series]
    parts += [own for series in panel.series for own in series.samples if axis == "y"]
    values = np.concatenate([np.asarray(part, float) for part in parts])
    return values[np.isfinite(values)]


def _is_log(panel: Panel, axis: str) -> bool:
    """A log scale would hide a zero, and is of no use on a narrow range."""
    values = _values(panel, axis)
    return bool(axis in panel.log and len(values) and 0 < 3 * values.min() < values.max())


def _dress(axes: Any, panel: Panel) -> None:
    from matplotlib import ticker

    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        values = _values(panel, name)
        if name == "x" and panel.categories:
            step = math.ceil(len(panel.categories) / _MOST_TICKS)
            noted = itertools.zip_longest(panel.categories, panel.category_notes)
            texts = [_noted(category, note) for category, note in noted][::step]
            slant = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 45 else {}
            axis.set_ticks(range(0, len(panel.categories), step), texts, parse_math=False, **slant)
        elif _is_log(panel, name):
            axes.set(**{f"{name}scale": "log"})
            steps = (
                (1, 2, 5) if values.max() < (150 if name == "x" else 300) * values.min() else (1,)
            )
            axis.set_major_locator(ticker.LogLocator(subs=steps))
            axis.set_major_formatter(lambda v, _: f"{v:,.0f}" if 1 <= v < 1e7 else f"{v:g}")
            axis.set_minor_locator(ticker.NullLocator())
        else:
            whole = bool((values == values.round()).all())
            axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=whole))
            axis.get_major_formatter().set_useOffset(False)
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
