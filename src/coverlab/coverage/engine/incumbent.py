"""The best choice and the best bound of a minimisation, and whether they settle it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from coverlab.core.context import Context, Stopped
from coverlab.coverage.engine.matrix import Columns


@dataclass
class Incumbent:
    """Passes each better choice, as labels with its value, and each better bound on.

    `step` divides every value, or is 0. `tolerance(value)` is the gap that a proof may leave. With
    an `aim`, the search only decides whether some value is that low. It also ends when the
    context's own gap is closed.
    """

    context: Context
    on_choice: Callable[[Columns, float], object] = lambda *_: None
    on_bound: Callable[[float], object] = lambda _: None
    step: float = 1.0
    tolerance: Callable[[float], float] = lambda _: 0.0
    aim: float = math.inf

    labels: Columns = field(default_factory=lambda: np.zeros(0, dtype=np.int64), init=False)
    value: float = field(default=math.inf, init=False)
    bound: float = field(default=-math.inf, init=False)

    def __post_init__(self) -> None:
        if self.step and math.isfinite(self.aim):
            self.aim = self.aim // self.step * self.step

    @property
    def to_beat(self) -> float:
        """Only values below this are worth finding."""
        return min(self.value, max(self.aim + self.step, math.nextafter(self.aim, math.inf)))

    @property
    def cutoff(self) -> float:
        """A bound this high shows that there is no such value."""
        lower = self.to_beat - self.step
        # Clear of the next lower value, also where floating point has no quarters.
        return max(lower + self.step / 4, math.nextafter(lower, math.inf)) if self.step else lower

    @property
    def cheaper(self) -> float:
        """The highest value that counts as better."""
        below = math.nextafter(self.to_beat, 0) if self.to_beat < math.inf else math.inf
        return min(self.to_beat - max(self.step, self.slack), below)

    @property
    def slack(self) -> float:
        return self.tolerance(self.value if self.value < math.inf else 0.0)

    @property
    def closed(self) -> bool:
        reached = self.value <= self.aim < math.inf
        return reached or self.bound >= self.to_beat - self.slack or self.context.closed()

    def reached(self) -> bool:
        """Whether the aim was reached. Ends the method if that is not known either way."""
        if self.value > self.aim and self.bound <= self.aim:
            self.context.check_time()
            raise Stopped(
                "The search could not solve a subproblem that its proof of optimality depends on."
            )
        return self.value <= self.aim

    def offer(self, labels: Columns, value: float) -> bool:
        """True if the choice is the best so far."""
        if value >= self.value:
            return False
        self.labels, self.value = np.sort(labels), value
        self.on_choice(self.labels, value)
        return True

    def prove(self, bound: float) -> None:
        """Takes a bound on the choices below `to_beat`, which reductions have all kept."""
        if self.step and math.isfinite(bound):
            bound = math.ceil(bound / self.step) * self.step
        bound = min(bound, self.to_beat)
        if bound > self.bound:
            self.bound = bound
            self.on_bound(bound)
