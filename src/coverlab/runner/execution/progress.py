"""How a run is going. Its worker leaves a report with the cluster's head, for the driver."""

import json
import math
import socket
import time
from collections.abc import Sequence

from coverlab.core.context import TracePoint
from coverlab.runner.events import Progress, Stage
from coverlab.runner.execution.checkpoint import FIRST_SECONDS, Saver, Sender
from coverlab.runner.execution.ray_calls import progress_key
from coverlab.runner.execution.run import Attempt, thinned
from coverlab.runner.execution.shortage import ShortageWarning
from coverlab.runner.execution.verdict import real_bound

REPORT_SECONDS = 1.0
_MOST_POINTS = 24


class Reporter(Sender):
    """Reports once a second, so a short run never does. It drives the run's other senders."""

    def __init__(self, task: str, saver: Saver, warning: ShortageWarning) -> None:
        super().__init__(progress_key(task))
        self._saver, self._warning, self._start = saver, warning, time.monotonic()
        # Just after the first checkpoint, so that the first report can tell of it.
        self._due = self._start + FIRST_SECONDS + 0.2
        self._stage: Stage = "building"
        self._solving_since: float | None = None
        self._points: Sequence[TracePoint] = ()
        self._seen = 0
        self._seconds: float | None = None

    def stage(self, stage: Stage, spent: float = 0.0) -> None:
        self._saver.stage(stage, spent)
        self._read_clock()
        self._stage = stage
        self._solving_since = time.monotonic() - spent if stage == "solving" else None

    def out_of_memory(self) -> None:
        self._warning.out_of_memory()

    def looked(self, attempt: Attempt, peak_memory: int) -> None:
        self._warning.looked(attempt, peak_memory)
        self._saver.looked(attempt, peak_memory)
        now = time.monotonic()
        if now < self._due or self._busy():
            return
        self._due = now + REPORT_SECONDS
        self._read_clock()
        outline = thinned([*self._points, *attempt.trace[self._seen :]], _MOST_POINTS)
        self._points, self._seen = list(map(_finite, outline)), len(attempt.trace)
        place, clocks = (self._stage, socket.gethostname()), (now - self._start, self._seconds)
        saving = (self._saver.saves, self._saver.holds_best(attempt))
        report = json.dumps(Progress(*place, *clocks, self._points, *saving)).encode()
        self._in_background(self._send, report)

    def _read_clock(self) -> None:
        if self._solving_since:
            self._seconds = time.monotonic() - self._solving_since


def _finite(point: TracePoint) -> TracePoint:
    known = point.objective is not None and math.isfinite(point.objective)
    return TracePoint(point.seconds, point.objective if known else None, real_bound(point.bound))
