"""The report's part on a search of `coverlab tune`: its verdict, tables and figures."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from coverlab.core.wording import count, one_line, score_text
from coverlab.runner.report.charts import Style
from coverlab.runner.report.figures import Figure
from coverlab.runner.report.runs import value_text
from coverlab.runner.report.tables import NO_VALUE, Cell, Table, number_cell, text_cell
from coverlab.runner.store.tunings import State, Trial, Tuning

if TYPE_CHECKING:
    import matplotlib.figure

_STATES: dict[State, str] = {
    "complete": "complete",
    "dropped": "dropped early",
    "failed": "failed",
    "refused": "refused",
    "running": "unfinished",
}
_ESTIMATES_NOTE = (
    "A trial that lacks some runs has an estimated score: the score of the leader (the best "
    "complete trial), adjusted by the difference between the two on the instances that both ran. "
    "A run that was stopped at its time cap counts with the time that it was given."
)
_MOST_KEYS, _MOST_CATEGORIES, _LONGEST_LABEL = 12, 6, 40
_OPTIMISTIC_NOTE = (
    "The scores come from the instances used in the search, so the winner's is optimistic."
)


def trial_name(trial: Trial) -> str:
    return f"trial {trial.number}" if trial.number else "default"


def state_text(trial: Trial, tuning: Tuning) -> str:
    if trial.state in ("dropped", "running"):
        word = "dropped" if trial.state == "dropped" else "unfinished"
        return f"{word} after {trial.done:,} of {count(tuning.search_cases, 'run')}"
    return _STATES[trial.state]


def setting_text(values: Mapping[str, Any]) -> str:
    return " ".join(f"{_short_key(key)}={value_text(value)}" for key, value in values.items())


def _short_key(key: str) -> str:
    return key.removeprefix("solver.params.").removeprefix("method.")


def trials_text(tuning: Tuning) -> str:
    states = Counter(trial.state for trial in tuning.trials[1:])
    parts = ", ".join(
        f"{states[state]:,} {word}" for state, word in _STATES.items() if states[state]
    )
    return count(states.total(), "trial") + (f" ({parts})." if parts else ".")


def best_trials(tuning: Tuning, most: int | None = None) -> list[Trial]:
    """The complete ones first. The default is always among them."""
    ranked = sorted(
        tuning.trials, key=lambda t: (t.state != "complete", t.score is None, t.score or 0.0)
    )[:most]
    return ranked if tuning.trials[0] in ranked else [*ranked, tuning.trials[0]]


def tuning_paragraphs(tuning: Tuning) -> list[str]:
    space = "; ".join(f"{key}={values}" for key, values in tuning.space.items())
    paragraphs = [tuning.verdict or "The search has not ended. Run the same command to resume it."]
    if tuning.winner:
        winner = tuning.trials[tuning.winner]
        paragraphs.append(f"The winner is {trial_name(winner)}: {setting_text(winner.values)}.")
    return [
        *paragraphs,
        f"The search of {space} ran on {count(tuning.search_instances, 'instance')} for "
        f"{tuning.seconds:,.0f} s, and made {trials_text(tuning)} The score is "
        f"{tuning.score_meaning}. Lower is better.",
    ]


def tuning_tables(tuning: Tuning) -> list[Table]:
    tables = []
    if found := tuning.comparison if tuning.verdict else None:
        gain = found.default - found.winner
        numbers = (found.default, found.winner, gain, found.low, found.high)
        row = [number_cell(found.instances, 0), *map(_score_cell, numbers)]
        row.append(text_cell("yes" if found.significant else "no"))
        names = ["instances", "default", "winner", "gain", "at least", "at most", "significant"]
        note = (
            "The gain is the default's score minus the winner's. Its "
            f"{100 * found.confidence:.3g}% interval comes from the paired randomisation test."
        )
        tables.append(_table(tuning, "held-out comparison", names, [row], 0, note))
    if tuning.importance:
        rows = [
            [text_cell(key), text_cell(tuning.space[key]), Cell(f"{share:.0%}", share)]
            for key, share in tuning.importance.items()
        ]
        note = (
            "Each key's share of the differences between the trials' scores, by functional ANOVA. "
            "The shares add up to 100% even if those differences are only noise."
        )
        names = ["key", "searched", "importance"]
        tables.append(_table(tuning, "importance of each key", names, rows, 2, note))
    return tables


def trials_table(tuning: Tuning) -> Table:
    keys = list(tuning.trials[0].values)
    rows = [
        [
            text_cell(trial_name(trial)),
            text_cell(state_text(trial, tuning)),
            _score_cell(trial.score),
            *(_value_cell(trial.values[key]) for key in keys),
        ]
        for trial in best_trials(tuning)
    ]
    names = ["trial", "state", "score", *keys]
    return _table(tuning, "all trials", names, rows, 2, _ESTIMATES_NOTE)


def _table(
    tuning: Tuning, title: str, names: Sequence[str], rows: list[list[Cell]], stubs: int, note: str
) -> Table:
    return Table(f"Tuning {tuning.method}: {title}", [(n,) for n in names], rows, stubs, [note])


def _score_cell(score: float | None) -> Cell:
    if score is None:
        return Cell(NO_VALUE)
    return Cell(f"-{score_text(-score)}" if score < 0 else score_text(abs(score)), score)


def _value_cell(value: Any) -> Cell:
    return Cell(value_text(value), value if type(value) in (int, float) else value_text(value))


def tuning_figures(tuning: Tuning) -> Iterator[Figure]:
    if any(trial.score is not None for trial in tuning.trials[1:]):
        start = f"Tuning {tuning.method}"
        yield Figure(
            f"{start}: progress", [_OPTIMISTIC_NOTE], partial(_draw_progress, tuning), True
        )
        yield Figure(f"{start}: score by key", [], partial(_draw_by_key, tuning), True)


def _draw_progress(tuning: Tuning) -> "matplotlib.figure.Figure":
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


def _draw_by_key(tuning: Tuning) -> "matplotlib.figure.Figure":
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
        axes.set_xlabel(_label(_short_key(key)) + share, parse_math=False)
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
