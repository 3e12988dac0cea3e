"""A sweep's progress on standard error: a live bar in a terminal, plain lines elsewhere."""

import contextlib
import sys
import time
from collections import Counter
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, Self

from rich.console import Console, Group
from rich.live import Live
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from coverlab.api.watching import describe
from coverlab.cli.display import note
from coverlab.cli.running import running_lines, running_table
from coverlab.core.record import STATUSES, Record
from coverlab.runner.events import (
    CutOff,
    Event,
    Notice,
    PhaseBegan,
    Running,
    Stored,
    UnderWay,
)
from coverlab.runner.execution.progress import REPORT_SECONDS

# Lines come often at first, when someone is watching, and then less often, so that a sweep of days
# leaves a short log.
_SHORTEST_PAUSE_SECONDS, _PAUSE_SHARE = 5.0, 0.1
_LONGEST_COUNTING_PAUSE, _LONGEST_LISTING_PAUSE = 10.0, 300.0
_MOST_LOGGED = 16
# The first runs also pay for starting the workers.
_ENOUGH_TO_ESTIMATE = 3


def status_counts(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[status]:,} {status}" for status in STATUSES if counts[status])


class ProgressDisplay:
    def __init__(self, total: int) -> None:
        self.counts: Counter[str] = Counter()
        self.kept: Sequence[str] = []
        self._total, self._start, self._printed = total, time.monotonic(), float("-inf")
        self._listed = 0.0
        self._runs: list[dict[str, Any]] = []
        self._drawn, self._console = sys.stderr.isatty() and total > 0, Console(stderr=True)
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(bar_width=24),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[state]}"),
            console=self._console,
        )
        self._task = self._bar.add_task("", total=total + 1e-9, state="")
        self._live = Live(console=self._console, get_renderable=self._picture, transient=True)

    def __enter__(self) -> Self:
        if self._drawn:
            self._live.start(refresh=True)
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(OSError):  # the terminal was closed
            self._live.stop()

    def __call__(self, event: Event) -> None:
        match event:
            case Notice(text):
                note(text)
            case PhaseBegan(phase):
                self.stage(phase)
            case UnderWay(runs):
                self.running(runs)
            case Stored(record):
                self.finished(record)
            case CutOff(run_ids):
                self.kept = run_ids

    def stage(self, text: str) -> None:
        self._start, self._runs = time.monotonic(), []
        self._bar.update(self._task, description=text)
        self._log(f"{text}...")

    def running(self, entries: Sequence[Running]) -> None:
        reported = (entry for entry in entries if entry.progress.age >= REPORT_SECONDS)
        self._runs = sorted(map(describe, reported), key=lambda run: -run["seconds"])
        elapsed = time.monotonic() - self._start
        pause = self._pause(_LONGEST_LISTING_PAUSE)
        if self._runs and not self._drawn and elapsed - self._listed >= pause:
            self._listed, more = elapsed, len(self._runs) - _MOST_LOGGED
            heading = f"{self._done_text()} done, {len(entries):,} running:"
            rest = [f"  and {more:,} more: `coverlab status` lists all"] * (more > 0)
            self._log("\n".join([heading, *running_lines(self._runs[:_MOST_LOGGED]), *rest]))

    def finished(self, record: Record) -> None:
        self._count(record)
        done, now = self.counts.total(), time.monotonic()
        state = status_counts(self.counts)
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

    def _count(self, record: Record) -> None:
        self.counts[record.status] += 1
        self._runs = [run for run in self._runs if run["run_id"] != record.run_id]

    def _done_text(self) -> str:
        return f"{self.counts.total():,}/{self._total:,}"

    def _log(self, text: str) -> None:
        if not self._drawn:
            with contextlib.suppress(OSError):  # Ctrl-C also ends a `tee` that reads it
                print(text, file=sys.stderr)

    def _picture(self) -> Group:
        """It must fit the screen, since only what is visible can be drawn over."""
        runs, room = self._runs, max(1, self._console.height - 5)
        shown = [run | {"run_id": run["run_id"][:8]} for run in runs[:room]]
        lines = [Text(line) for line in running_table(shown).splitlines()] if runs else []
        if len(runs) > room:
            lines.append(Text(f"and {len(runs) - room:,} more: `coverlab status` lists all"))
        for line in lines:  # or the ^C that the terminal echoes would start a new line
            line.truncate(max(1, self._console.width - 3), overflow="ellipsis")
        return Group(self._bar, *lines)
