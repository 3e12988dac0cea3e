"""A search's progress on standard error: a line for each trial as it ends."""

from coverlab.cli import display
from coverlab.cli.delivery import say
from coverlab.cli.progress import ProgressDisplay, status_counts
from coverlab.core.record import Record
from coverlab.core.wording import score_text
from coverlab.runner.driver.tune_plan import TuningPlan
from coverlab.runner.events import (
    BudgetUsed,
    Event,
    HeldOutBegan,
    TrialEnded,
)
from coverlab.runner.report.tuning import setting_text


class TuningDisplay(ProgressDisplay):
    """The bar counts trials, or seconds if only the time is bounded."""

    def __init__(self, plan: TuningPlan) -> None:
        super().__init__(plan.budget.trials or max(1, round(plan.budget.seconds or 0)))
        self._by_trials = plan.budget.trials is not None

    def finished(self, record: Record) -> None:
        self._count(record)

    def __call__(self, event: Event) -> None:
        match event:
            case TrialEnded(name, outcome, score, setting):
                say(f"{name}: {outcome}, score {score_text(score)} ({setting_text(setting)})")
            case HeldOutBegan():
                say("Comparing the winner with the default on the held-out instances...")
            case BudgetUsed(trials, seconds):
                done, unit = (trials, "trials") if self._by_trials else (int(seconds), "seconds")
                state = f"{unit}; {status_counts(self.counts)}"
                self._bar.update(self._task, completed=min(done, self._total), state=state)
            case _:
                super().__call__(event)

    def _done_text(self) -> str:
        return display.count(self.counts.total(), "run")
