"""A search's progress on standard error: a line for each trial as it ends."""

from coverlab.cli import display
from coverlab.cli.delivery import say
from coverlab.cli.progress import ProgressDisplay, status_counts
from coverlab.core.record import Record
from coverlab.core.wording import score_text
from coverlab.runner.driver.tune_plan import TuningPlan
from coverlab.runner.report.tuning import setting_text, state_text, trial_name
from coverlab.runner.store.tunings import Tuning


class TuningDisplay(ProgressDisplay):
    """The bar counts trials, or seconds if only the time is bounded."""

    def __init__(self, plan: TuningPlan) -> None:
        super().__init__(plan.budget.trials or max(1, round(plan.budget.seconds or 0)))
        self._by_trials = plan.budget.trials is not None
        self._told = {trial.number: trial.state for trial in plan.so_far().trials}
        self._judging = False

    def finished(self, record: Record) -> None:
        self._count(record)

    def searching(self, tuning: Tuning) -> None:
        for trial in tuning.trials:
            if self._told.get(trial.number, "running") != trial.state != "running":
                say(
                    f"{trial_name(trial)}: {state_text(trial, tuning)}, score "
                    f"{score_text(trial.score)} ({setting_text(trial.values)})"
                )
            self._told[trial.number] = trial.state
        if not self._judging and max(tuning.trials[0].slots, default=0) >= tuning.search_cases:
            self._judging = True
            say("Comparing the winner with the default on the held-out instances...")
        ended = sum(trial.state != "running" for trial in tuning.trials[1:])
        done = min(ended if self._by_trials else int(tuning.seconds), self._total)
        state = f"{'trials' if self._by_trials else 'seconds'}; {status_counts(self.counts)}"
        self._bar.update(self._task, completed=done, state=state)

    def _done_text(self) -> str:
        return display.count(self.counts.total(), "run")
