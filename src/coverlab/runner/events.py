"""Progress, as one stream of events.

Whatever takes time is given an `Emit`, and calls it with each event. A receiver matches the events
that concern it and ignores the others.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal, NamedTuple, Self

from coverlab.core.context import TracePoint
from coverlab.core.record import Record
from coverlab.runner.config.spec import Labels, RunSpec

Stage = Literal["building", "solving", "judging"]


class Phase(StrEnum):
    """What a driver is busy with. `coverlab status` shows the value."""

    STARTING_RAY = "Starting Ray"
    JOINING_RAY = "Joining Ray"
    RUNNING = "Running"
    STOPPING = "Stopping"
    UPDATING_MLFLOW = "Updating MLflow"


class Progress(NamedTuple):
    """A worker's report on its run. It is whole in itself, so a reader may miss any number.

    `age` counts from the start of the task and `seconds` from that of the method. `points` outline
    the trace as the method gave it. `saves` counts the checkpoints, and `saved` says whether the
    last one has the best placement.
    """

    stage: Stage = "building"
    host: str | None = None
    age: float = 0.0
    seconds: float | None = None
    points: Sequence[TracePoint] = ()
    saves: int = 0
    saved: bool = True

    @classmethod
    def of(cls, values: Sequence[object]) -> Self:
        """From its form in JSON."""
        report = cls._make(values)
        return report._replace(points=[TracePoint(*point) for point in report.points])

    @property
    def best(self) -> TracePoint:
        return self.points[-1] if self.points else TracePoint(0.0, None, None)


@dataclass(frozen=True)
class Running:
    """One try of a run. The driver adds its `labels`, and its `swept` keys as key=value."""

    spec: RunSpec
    task: str
    progress: Progress
    labels: Labels = field(default_factory=dict)
    swept: Sequence[str] = ()


@dataclass(frozen=True)
class Notice:
    """A sentence for the user. It may come from another thread."""

    text: str


# From the supervisor of one run.


@dataclass(frozen=True)
class StageBegan:
    """`spent` is the time that the stage had taken before a kernel had to be compiled."""

    stage: Stage
    spent: float = 0.0


@dataclass(frozen=True)
class Improved:
    """The method has a better objective or a better bound."""

    point: TracePoint


# From the scheduler.


@dataclass(frozen=True)
class UnderWay:
    """All the runs that have begun and have no record yet. It comes about once a second."""

    runs: Sequence[Running]


@dataclass(frozen=True)
class Checkpointed:
    """What a run has found so far. The evaluator has not seen the record."""

    run: Running
    record: Record


# From the driver of a sweep.


@dataclass(frozen=True)
class PhaseBegan:
    phase: Phase


@dataclass(frozen=True)
class Stored:
    """A run has ended, and its record is on disk."""

    record: Record


@dataclass(frozen=True)
class CutOff:
    """The sweep has been stopped, and the best placements of these runs are kept."""

    run_ids: Sequence[str]


# From a tuning search.


@dataclass(frozen=True)
class TrialEnded:
    """Its name, outcome and setting are worded as in the report."""

    name: str
    outcome: str
    score: float | None
    setting: str


@dataclass(frozen=True)
class HeldOutBegan:
    """The winner and the default are being run on the held-out instances."""


@dataclass(frozen=True)
class BudgetUsed:
    """The trials that have ended, and the seconds that the search has taken."""

    trials: int
    seconds: float


Event = (
    Notice
    | StageBegan
    | Improved
    | UnderWay
    | Checkpointed
    | PhaseBegan
    | Stored
    | CutOff
    | TrialEnded
    | HeldOutBegan
    | BudgetUsed
)
Emit = Callable[[Event], None]


def log_notices(event: Event) -> None:
    """The receiver for a caller that shows no progress."""
    if isinstance(event, Notice):
        logging.getLogger("coverlab").warning("%s", event.text)


def without_repeated_notices(emit: Emit) -> Emit:
    seen: set[Notice] = set()

    def forward(event: Event) -> None:
        if isinstance(event, Notice):
            if event in seen:
                return
            seen.add(event)
        emit(event)

    return forward
