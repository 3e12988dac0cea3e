"""What a search has found, in a few sentences."""

from coverlab.core.wording import count, score_text
from coverlab.runner.store.tunings import Comparison, Tuning
from coverlab.runner.tuning.metrics import Metric

_KEEP = "Keep the default."


def verdict_text(tuning: Tuning, metric: Metric, doubt: str | None = None) -> str:
    default, others = tuning.trials[0], tuning.trials[1:]
    if tuning.comparison:
        return _judged(tuning.comparison, metric, doubt)
    if tuning.winner is None:
        return "There is no winner: the default failed, and no other setting completed its runs."
    if tuning.winner:
        winner = f"scored {score_text(tuning.trials[tuning.winner].score)}"
        other = "failed" if default.score is None else f"scored {score_text(default.score)}"
        return (
            f"There is no verdict, since no instance was held out. The winner {winner} and the "
            f"default {other} on the same instances that were used to choose the winner, so its "
            "lead may be noise."
        )
    if default.state != "complete" or all(trial.state == "running" for trial in others):
        return (
            "No gain was found, since the search ended before any trial was complete. Raise --time."
        )
    if all(trial.score == default.score for trial in others):
        return "No gain was found: every setting had the same score. Try another --metric."
    if failed := sum(trial.state in ("failed", "refused") for trial in others):
        return (
            f"No gain was found: {count(failed, 'setting')} failed or could not be run, and no "
            f"other beat the default. {_KEEP}"
        )
    instances = count(tuning.search_instances, "instance")
    return f"No gain was found: no setting beat the default on the search's {instances}. {_KEEP}"


def _judged(found: Comparison, metric: Metric, doubt: str | None) -> str:
    def gain(value: float) -> str:
        """A loss of several hundred per cent is easier to read in the score's own unit."""
        in_unit = not found.default or (found.low or 0.0) <= -found.default
        return f"{value:z,.3g}" if in_unit else f"{value / found.default:z.0%}"

    scores = (
        f"On the {found.instances:,} held-out instances the winner scores "
        f"{score_text(found.winner)} and the default {score_text(found.default)}"
    )
    if found.low is None or found.high is None:
        return (
            f"No gain was confirmed. {scores}. These instances were already used to test earlier "
            "winners, and there are too few of them to test another. Add instances."
        )
    facts = (
        f"{scores}: a gain of {gain(found.default - found.winner)}, with a "
        f"{100 * found.confidence:.3g}% interval of {gain(found.low)} to {gain(found.high)}."
    )
    if found.unsolved[0] != found.unsolved[1]:
        default, winner = found.unsolved
        facts += f" The winner left {count(winner, 'run')} unsolved, and the default {default:,}."
    if doubt:
        return f"No gain was confirmed. {facts} {doubt}"
    if found.significant:
        return f"The gain is significant. {facts}"
    if found.low > 0:
        least = f"{metric.least_share:.0%} and at least {metric.least_gain:g}"
        return f"No gain that matters was found. {facts} To matter, a gain must be {least}. {_KEEP}"
    if found.high < 0:
        return f"No gain was found: the winner is worse on new instances. {facts} {_KEEP}"
    advice = "Keep the default, or try more instances." if found.winner < found.default else _KEEP
    return f"No gain was found beyond what noise could explain. {facts} {advice}"
