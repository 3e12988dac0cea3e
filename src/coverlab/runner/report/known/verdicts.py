"""What the runs on one instance say about its known value."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from coverlab.core.record import Record
from coverlab.plugins.registry import is_relaxed
from coverlab.runner.report.known.instances import Instance
from coverlab.runner.report.known.measure import Measure
from coverlab.runner.report.known.values import KnownValue

NEW_RECORD, REACHED, WORSE = "new record", "reached", "worse"
OFF_CANDIDATES, CONTRADICTION = "better, off the candidate sites", "contradiction"
_USUAL_TOLERANCE = 1e-6


@dataclass(eq=False)
class Comparison:
    """Numbers are in the table's own terms. `offset` is the measure's on this instance.

    `rivals` are worse values, any of which may be the one that is meant for the instance.
    """

    instance: Instance
    known: KnownValue
    measure: Measure
    offset: float
    rivals: Sequence[KnownValue] = ()

    def shown(self, objective: float | None) -> float | None:
        return None if objective is None else self.offset + self.measure.slope * objective

    def text(self, objective: float | None) -> str:
        return f"{self.shown(objective):,.10g}"

    def shortfall(self, objective: float) -> float:
        """How much worse than the known value: negative if better, 0 if too close to tell."""
        if self.known.value is None:
            return -math.inf
        sign = self.instance.sign * self.measure.slope
        difference = sign * ((self.shown(objective) or 0.0) - self.known.value)
        return 0.0 if abs(difference) <= self._slack else difference

    def distance(self, record: Record) -> float | None:
        """The shortfall in percent of the known value."""
        if record.objective is None or self.known.value is None:
            return None
        if not (shortfall := self.shortfall(record.objective)):
            return 0.0
        return 100 * shortfall / abs(self.known.value) if self.known.value else None

    def result(self, record: Record) -> str:
        if any(self.conflicts(record)):
            return CONTRADICTION
        if record.objective is None:
            return REACHED if self.known.value is None and record.status == "infeasible" else WORSE
        shortfall = self.shortfall(record.objective)
        if shortfall < 0:
            return OFF_CANDIDATES if is_relaxed(record) else NEW_RECORD
        return WORSE if shortfall else REACHED

    def conflicts(self, record: Record) -> Iterator[str]:
        """What the run claims that cannot be true if the table is."""
        if not all(any(replace(self, known=v, rivals=()).conflicts(record)) for v in self.rivals):
            return
        known, objective = self.known, record.objective
        if known.value is None:
            if objective is not None and not is_relaxed(record):
                yield (
                    f"has a verified objective of {self.text(objective)}, but the table says "
                    "infeasible"
                )
            return
        if record.status == "infeasible":
            yield f"calls the instance infeasible, but {known.text} is known"
        if record.bound is not None and self.shortfall(record.bound) > 0:
            bound = self.text(record.bound)
            said = f"calls {bound} optimal" if record.gap == 0 else f"has the bound {bound}"
            yield f"{said}, but {known.text} is known"
        beats = objective is not None and not is_relaxed(record) and self.shortfall(objective) < 0
        if beats and known.proved:
            yield (
                f"has a verified objective of {self.text(objective)}, but {known.text} is marked "
                "as optimal"
            )

    @cached_property
    def _slack(self) -> float:
        """The table's rounding, and the evaluator's tolerance for each of the two numbers."""
        tolerances = [r.tolerance for r in self.instance.records if r.tolerance is not None]
        size = abs(self.known.value or 0.0)
        tolerance = min(tolerances, default=_USUAL_TOLERANCE * max(size, 1.0))
        return self.known.rounding + 2 * tolerance + 1e-12 * size
