"""The progress of a sweep or a search, on standard error: live on a terminal, or else as lines."""

import sys
import time
from collections import Counter
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from rich.console import Console, Group
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from coverlab.api.results import describe_run
from coverlab.cli import display
from coverlab.cli.live import LiveDisplay
from coverlab.core.record import STATUSES
from coverlab.core.wording import score_text
from coverlab.runner.events import (
    BudgetUsed,
    CutOff,
    Event,
    HeldOutBegan,
    Notice,
    PhaseBegan,
    Running,
    Stored,
    TrialEnded,
    UnderWay,
)
from coverlab.runner.execution.ray.worker import REPORT_SECONDS

# Lines come often at first, when someone is watching, and then less often, so that a sweep of days
# leaves a short log.
_SHORTEST_PAUSE_SECONDS, _PAUSE_SHARE = 5.0, 0.1
_LONGEST_COUNTING_PAUSE, _LONGEST_LISTING_PAUSE = 10.0, 300.0
_MOST_LOGGED = 16
# The first runs also pay for starting the workers.
_ENOUGH_TO_ESTIMATE = 3


class SweepDisplay(LiveDisplay):
    """Its bar counts runs. `counts` has the stored runs by status, and `kept` those cut off."""

    def __init__(self, total: int) -> None:
        self.counts: Counter[str] = Counter()
        self.kept: Sequence[str] = []
        self._total, self._start, self._printed = total, time.monotonic(), float("-inf")
        self._listed = 0.0
        self._runs: list[dict[str, Any]] = []
        self._console = Console(stderr=True)
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(bar_width=24),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[state]}"),
            console=self._console,
        )
        self._task = self._bar.add_task("", total=total + 1e-9, state="")
        super().__init__(self._console, self._picture, drawn=sys.stderr.isatty() and total > 0)

    def show(self, event: Event) -> None:
        match event:
            case Notice(text):
                display.note(text)
            case PhaseBegan(phase):
                self._start, self._runs = time.monotonic(), []
                self._bar.update(self._task, description=phase)
                self._log(f"{phase}...")
            case UnderWay(runs):
                self._list(runs)
            case Stored(record):
                self.counts[record.status] += 1
                self._runs = [run for run in self._runs if run["run_id"] != record.run_id]
                self._advance()
            case CutOff(run_ids):
                self.kept = run_ids

    def _list(self, runs: Sequence[Running]) -> None:
        reported = (run for run in runs if run.progress.age >= REPORT_SECONDS)
        self._runs = sorted(map(describe_run, reported), key=lambda run: -run["seconds"])
        elapsed = time.monotonic() - self._start
        pause = self._pause(_LONGEST_LISTING_PAUSE)
        if self._runs and not self._drawn and elapsed - self._listed >= pause:
            self._listed = elapsed
            lines = display.running_lines(self._runs[:_MOST_LOGGED])
            if len(self._runs) > _MOST_LOGGED:
                lines.append(f"  {self._rest_text(_MOST_LOGGED)}")
            self._log("\n".join([f"{self._done_text()} done, {len(runs):,} running:", *lines]))

    def _advance(self) -> None:
        done, now = self.counts.total(), time.monotonic()
        state = self._statuses_text()
        if _ENOUGH_TO_ESTIMATE <= done < self._total:
            left = (now - self._start) / done * (self._total - done)
            state += f"; about {timedelta(seconds=round(left))} left"
        self._bar.update(self._task, completed=done, state=state)
        if done == self._total or now - self._printed > self._pause(_LONGEST_COUNTING_PAUSE):
            self._printed = now
            self._log(f"{done:,}/{self._total:,} runs: {state}")

    def _pause(self, longest: float) -> float:
        elapsed = time.monotonic() - self._start
        return min(max(_SHORTEST_PAUSE_SECONDS, _PAUSE_SHARE * elapsed), longest)

    def _statuses_text(self) -> str:
        return ", ".join(f"{self.counts[each]:,} {each}" for each in STATUSES if self.counts[each])

    def _rest_text(self, shown: int) -> str:
        return f"and {len(self._runs) - shown:,} more: `coverlab status` lists all"

    def _done_text(self) -> str:
        return f"{self.counts.total():,}/{self._total:,}"

    def _picture(self) -> Group:
        """It must fit the screen, since only what is visible can be drawn over."""
        runs, room = self._runs, max(1, self._console.height - 5)
        shown = [run | {"run_id": run["run_id"][:8]} for run in runs[:room]]
        lines = [Text(line) for line in display.running_table(shown).splitlines()] if runs else []
        if len(runs) > room:
            lines.append(Text(self._rest_text(room)))
        for line in lines:  # or the ^C that the terminal echoes would start a new line
            line.truncate(max(1, self._console.width - 3), overflow="ellipsis")
        return Group(self._bar, *lines)


class SearchDisplay(SweepDisplay):
    """A line for each trial as it ends. The bar counts trials, or seconds if they have no limit."""

    def __init__(self, trials: int | None, seconds: float | None) -> None:
        super().__init__(trials or max(1, round(seconds or 0)))
        self._by_trials = trials is not None

    def show(self, event: Event) -> None:
        match event:
            case TrialEnded(name, outcome, score, setting):
                display.say(f"{name}: {outcome}, score {score_text(score)} ({setting})")
            case HeldOutBegan():
                display.say("Comparing the winner with the default on the held-out instances...")
            case BudgetUsed(trials, seconds):
                done, unit = (trials, "trials") if self._by_trials else (int(seconds), "seconds")
                state = f"{unit}; {self._statuses_text()}"
                self._bar.update(self._task, completed=min(done, self._total), state=state)
            case _:
                super().show(event)

    def _advance(self) -> None:
        """A stored run does not move the bar."""

    def _done_text(self) -> str:
        return display.count(self.counts.total(), "run")
