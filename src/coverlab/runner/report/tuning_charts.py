"""Pictures of a search: the scores in the order of the trials, and against each key."""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from coverlab.runner.report.figures import Figure
from coverlab.runner.report.runs import value_text
from coverlab.runner.report.styles import Style
from coverlab.runner.report.tables import one_line
from coverlab.runner.report.tuning import short_key
from coverlab.runner.store.tunings import Trial, Tuning

if TYPE_CHECKING:
    import matplotlib.figure

_MOST_KEYS, _MOST_CATEGORIES, _LONGEST_LABEL = 12, 6, 40
_ESTIMATED = "The scores come from the instances used in the search, so the winner's is optimistic."


def tuning_figures(tuning: Tuning) -> Iterator[Figure]:
    if any(trial.score is not None for trial in tuning.trials[1:]):
        start = f"Tuning {tuning.method}"
        yield Figure(f"{start}: progress", [_ESTIMATED], partial(_progress, tuning), True)
        yield Figure(f"{start}: score by key", [], partial(_by_key, tuning), True)


def _progress(tuning: Tuning) -> "matplotlib.figure.Figure":
    from matplotlib.figure import Figure as Canvas
    from matplotlib.ticker import MaxNLocator

    figure = Canvas(figsize=(5.6, 3.8), layout="constrained")
    axes = figure.add_subplot(xlabel="trial")
    scores = [t.score or 0.0 if t.state == "complete" else math.inf for t in tuning.trials]
    best = list(itertools.accumulate(scores, min))
    axes.step(range(len(best)), best, where="post", label="best so far", **Style.numbered(0).line())
    _scatter(axes, tuning, lambda trial: trial.number)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _by_key(tuning: Tuning) -> "matplotlib.figure.Figure":
    from matplotlib.figure import Figure as Canvas

    shares = {key: share for name, share in tuning.importance.items() for key in name.split(",")}
    keys = sorted(tuning.trials[0].values, key=lambda key: -shares.get(key, 0.0))[:_MOST_KEYS]
    across = min(len(keys), 3)
    down = math.ceil(len(keys) / across)
    figure = Canvas(figsize=(max(5.6, 3.5 * across), 2.8 * down + 0.6), layout="constrained")
    for number, key in enumerate(keys, start=1):
        axes = figure.add_subplot(down, across, number)
        _scatter(axes, tuning, _place_on(axes, tuning, key))
        share = f" (importance {shares[key]:.0%})" if key in shares and len(keys) > 1 else ""
        axes.set_xlabel(_label(short_key(key)) + share, parse_math=False)
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _place_on(axes: Any, tuning: Tuning, key: str) -> Callable[[Trial], float]:
    """Sets up the horizontal axis for a key."""
    values = [trial.values[key] for trial in tuning.trials[1:]]
    numbers = all(type(value) in (int, float) for value in values)
    if numbers and (len(set(values)) > _MOST_CATEGORIES or "interval" in tuning.space.get(key, "")):
        if key in tuning.log_keys:
            axes.set_xscale("log")
        return lambda trial: trial.values[key]
    texts = list(
        dict.fromkeys(map(value_text, sorted(values, key=None if numbers else value_text)))
    )
    slant = {"rotation": 30, "ha": "right"} if sum(map(len, texts)) > 30 else {}
    axes.set_xticks(range(len(texts)), list(map(_label, texts)), parse_math=False, **slant)
    axes.set_xlim(-0.5, len(texts) - 0.5)
    # Spread out a little, so that equal scores do not hide each other.
    return lambda trial: texts.index(value_text(trial.values[key])) + (trial.number % 7 - 3) / 25


def _scatter(axes: Any, tuning: Tuning, place: Callable[[Trial], float]) -> None:
    default, *others = tuning.trials
    scored = [trial for trial in others if trial.score is not None]
    kinds = {
        "complete": (0, [t for t in scored if t.state == "complete"]),
        "cut short (estimate)": (1, [t for t in scored if t.state != "complete"]),
    }
    for label, (style, trials) in kinds.items():
        if trials:
            xs, ys = list(map(place, trials)), [trial.score for trial in trials]
            axes.plot(xs, ys, linestyle="", label=label, **Style.numbered(style).points())
    for trial in (trial for trial in scored if trial.number == tuning.winner):
        axes.plot(place(trial), trial.score, "*", color="black", ms=10, label="winner")
    if failed := [place(trial) for trial in others if trial.state in ("failed", "refused")]:
        top = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(failed, [1] * len(failed), "x", color="#b3261e", label="failed", **top)
    if default.score is not None:
        axes.axhline(default.score, color="#555555", linestyle=":", label="default")
    scores = [trial.score for trial in tuning.trials if trial.score is not None]
    if 0 < 10 * min(scores) < max(scores):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.set_ylabel(f"score ({tuning.metric})")
    axes.grid(axis="y", color="#e6e6e6")
    axes.spines[["top", "right"]].set_visible(False)


def _label(text: str) -> str:
    return one_line(text if len(text) <= _LONGEST_LABEL else f"…{text[-_LONGEST_LABEL:]}")
