"""What passes between the runner and a method: limits go in, progress and an outcome come out."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from coverlab.core.clock import CLOCK
from coverlab.core.placement import Placement

Sense = Literal["min", "max"]
Stop = Literal["finished", "infeasible", "time_limit", "memory_limit"]
SolverValue = bool | int | float | str


@dataclass(frozen=True)
class Outcome:
    """What a method proposes: a placement, a bound if it proved one, and why it stopped.

    `stop` is "finished", "infeasible", "time_limit" or "memory_limit". `reason` says more.
    """

    placement: Placement | None = None
    bound: float | None = None
    stop: Stop = "finished"
    reason: str | None = None


class TracePoint(NamedTuple):
    """The best objective and bound known at a moment of a run."""

    seconds: float
    objective: float | None
    bound: float | None

    @property
    def gap(self) -> float | None:
        if self.objective is None or self.bound is None:
            return None
        return relative_gap(self.objective, self.bound)


class OutOfTime(Exception):
    """Ends a method at its time limit. The run keeps what the context was told."""


class Stopped(Exception):
    """Ends a method short of a proof, for the reason given. The run keeps what it had found."""


@dataclass
class Context:
    """One run as its method sees it. The clock starts when the context is made.

    A method reports each better placement and bound as it goes, so that they reach the trace and
    survive a time-out or an exception. What it prints goes to the run's log.

    The limits are in seconds and bytes, and `seed` is `solver.seed`. The numbers that a method
    puts in `metrics` are stored in the run's record.
    """

    sense: Sense = "min"
    time_limit: float = math.inf
    memory_limit: int | None = None
    gap_limit: float = 0.0
    seed: int = 0
    solver_params: Mapping[str, SolverValue] = field(default_factory=dict)
    on_progress: Callable[["Context"], None] | None = None

    nodes: int | None = field(default=None, init=False)
    cuts: int | None = field(default=None, init=False)
    iterations: int | None = field(default=None, init=False)
    metrics: dict[str, float] = field(default_factory=dict, init=False)
    objective: float | None = field(default=None, init=False)
    bound: float | None = field(default=None, init=False)
    placement: Placement | None = field(default=None, init=False)
    trace: list[TracePoint] = field(default_factory=list, init=False)
    _start: float = field(default_factory=CLOCK.seconds, init=False)

    def elapsed(self) -> float:
        """Seconds since the method started, without those spent compiling kernels."""
        return CLOCK.seconds() - self._start

    def time_left(self) -> float:
        """Seconds until `limits.time`, or infinity if there is no limit."""
        return max(0.0, self.time_limit - self.elapsed())

    def check_time(self) -> None:
        """Ends the method if its time is up. Call it in every long loop."""
        if self.time_left() <= 0:
            raise OutOfTime

    def found(self, objective: float, placement: Placement) -> bool:
        """Reports a feasible placement with its true objective. True if it is the best so far."""
        if self.objective is not None and not self._better(objective, self.objective):
            return False
        self.objective, self.placement = float(objective), placement
        self._mark()
        return True

    def proved(self, bound: float) -> None:
        """Reports a bound that holds for the whole instance."""
        if math.isfinite(bound) and (self.bound is None or self._better(self.bound, bound)):
            self.bound = float(bound)
            self._mark()

    def count(self, *, nodes: int = 0, cuts: int = 0, iterations: int = 0) -> None:
        """Adds to the work done. `Mip.solve` counts its own nodes and cuts."""
        self.nodes = (self.nodes or 0) + nodes
        self.cuts = (self.cuts or 0) + cuts
        if iterations:
            self.iterations = (self.iterations or 0) + iterations

    def closed(self, tolerance: float = 0.0) -> bool:
        """Whether objective and bound are within the gap limit or an absolute tolerance."""
        if self.objective is None or self.bound is None:
            return False
        return (
            not self._better(self.bound, self.objective)
            or abs(self.objective - self.bound) <= tolerance
            or relative_gap(self.objective, self.bound) <= self.gap_limit
        )

    def outcome(self, stop: Stop = "finished", reason: str | None = None) -> Outcome:
        """The best placement and bound reported so far."""
        return Outcome(self.placement, self.bound, stop, reason)

    def _better(self, first: float, second: float) -> bool:
        return first < second if self.sense == "min" else first > second

    def _mark(self) -> None:
        self.trace.append(TracePoint(self.elapsed(), self.objective, self.bound))
        if self.on_progress:
            self.on_progress(self)


def relative_gap(objective: float, bound: float) -> float:
    """|objective − bound| over the larger magnitude, which is defined when one of them is 0."""
    scale = max(abs(objective), abs(bound))
    return abs(objective - bound) / scale if scale else 0.0
