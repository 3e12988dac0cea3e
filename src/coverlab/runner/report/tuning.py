"""The report's part on a search of `coverlab tune`: its verdict, its trials and its keys."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from coverlab.core.wording import count, score_text
from coverlab.runner.report.runs import value_text
from coverlab.runner.report.tables import NO_VALUE, Cell, Table, number_cell, text_cell
from coverlab.runner.store.tunings import State, Trial, Tuning

_STATES: dict[State, str] = {
    "complete": "complete",
    "dropped": "dropped early",
    "failed": "failed",
    "refused": "refused",
    "running": "unfinished",
}
_ESTIMATES = (
    "A trial that lacks some runs has an estimated score: the score of the leader (the best "
    "complete trial), adjusted by the difference between the two on the instances that both ran. "
    "A run that was stopped at its time cap counts with the time that it was given."
)


def trial_name(trial: Trial) -> str:
    return f"trial {trial.number}" if trial.number else "default"


def state_text(trial: Trial, tuning: Tuning) -> str:
    if trial.state in ("dropped", "running"):
        word = "dropped" if trial.state == "dropped" else "unfinished"
        return f"{word} after {trial.done:,} of {count(tuning.search_cases, 'run')}"
    return _STATES[trial.state]


def setting_text(values: Mapping[str, Any]) -> str:
    return " ".join(f"{short_key(key)}={value_text(value)}" for key, value in values.items())


def short_key(key: str) -> str:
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
    winner = tuning.trials[tuning.winner] if tuning.winner else None
    return [
        tuning.verdict or "The search has not ended. Run the same command to resume it.",
        *(
            [f"The winner is {trial_name(winner)}: {setting_text(winner.values)}."]
            if winner
            else []
        ),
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
    return _table(tuning, "all trials", names, rows, 2, _ESTIMATES)


def _table(
    tuning: Tuning, title: str, names: Sequence[str], rows: list[list[Cell]], stubs: int, note: str
) -> Table:
    return Table(f"Tuning {tuning.method}: {title}", [(n,) for n in names], rows, stubs, [note])


def _score_cell(score: float | None) -> Cell:
    if score is None:
        return Cell(NO_VALUE)
    return Cell(f"{'-' * (score < 0)}{score_text(abs(score))}", score)


def _value_cell(value: Any) -> Cell:
    return Cell(value_text(value), value if type(value) in (int, float) else value_text(value))
