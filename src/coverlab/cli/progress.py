"""A sweep's progress on standard error: a live bar in a terminal, plain lines elsewhere."""

import sys
import time
from collections import Counter
from datetime import timedelta
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

from coverlab.api.run_sweep import Listener
from coverlab.cli.display import note
from coverlab.record import STATUSES, Record

_SECONDS_BETWEEN_LINES = 10.0


def status_counts(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[status]:,} {status}" for status in STATUSES if counts[status])


class ProgressDisplay(Listener):
    def __init__(self, total: int) -> None:
        super().__init__()
        self.counts: Counter[str] = Counter()
        self._total, self._start, self._printed = total, time.monotonic(), float("-inf")
        self._live = sys.stderr.isatty() and total > 0
        self._bar = Progress(
            TextColumn("{task.description}"),
            BarColumn(bar_width=24),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[state]}"),
            console=Console(stderr=True),
            refresh_per_second=4,
            transient=True,
            disable=not self._live,
        )
        self._task = self._bar.add_task("", total=total + 1e-9, state="")

    def __enter__(self) -> Self:
        if self._live:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._bar.stop()

    def show(self, text: str) -> None:
        note(text)

    def stage(self, text: str) -> None:
        self._start = time.monotonic()
        self._bar.update(self._task, description=text)
        if not self._live:
            print(f"{text}...", file=sys.stderr)

    def finished(self, record: Record) -> None:
        self.counts[record.status] += 1
        done, now = self.counts.total(), time.monotonic()
        state = status_counts(self.counts)
        if done < self._total:
            left = (now - self._start) / done * (self._total - done)
            state += f"; about {timedelta(seconds=round(left))} left"
        self._bar.update(self._task, completed=done, state=state)
        if not self._live and (done == self._total or now - self._printed > _SECONDS_BETWEEN_LINES):
            self._printed = now
            print(f"{done:,}/{self._total:,} runs: {state}", file=sys.stderr)
