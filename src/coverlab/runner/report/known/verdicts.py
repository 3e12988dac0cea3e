"""What the runs on one instance say about its known value.

The value measures the objective, or a metric that moves with it one to one: a table may list the
weight covered where the objective is the weight missed. The report knows no family, so the runs
themselves must show that the two add up to a constant.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from statistics import median

from coverlab.core.errors import InputError
from coverlab.core.record import Record
from coverlab.plugins.registry import is_relaxed
from coverlab.runner.report.known.columns import (
    OBJECTIVE,
    OPTION,
    KnownValue,
    names_the_objective,
    plain,
)
from coverlab.runner.report.known.instances import Instance
from coverlab.runner.statistics import gaps

# Median relative distances of the runs from the table.
_CLOSE, _PLAUSIBLE = 0.02, 0.6
_USUAL_TOLERANCE = 1e-6


class Verdict(StrEnum):
    """On a run, as a table shows it. An instance gets the first that any of its runs has."""

    CONTRADICTION = "contradiction"
    NEW_RECORD = "new record"
    BETTER_IF_RELAXED = "better, off the candidate sites"
    REACHED = "reached"
    WORSE = "worse"


@dataclass(frozen=True)
class Measure:
    """The metric is `slope` × objective plus a constant of the instance."""

    metric: str | None = None
    slope: int = 1

    def __str__(self) -> str:
        return f"metrics.{self.metric}" if self.metric else OBJECTIVE

    def offset(self, instance: Instance) -> float | None:
        """Unknown if no run has a placement."""
        if self.metric is None:
            return 0.0
        if instance.best is None or self.metric not in instance.best.metrics:
            return None
        return instance.best.metrics[self.metric] - self.slope * (instance.best.objective or 0.0)


def choose_measure(
    file: str,
    column: str,
    given: str | None,
    known: Mapping[Instance, float],
    totals: Mapping[Instance, float],
) -> Measure:
    """`known` and `totals` are the matched rows' values, and their column `total` if any."""
    placed = {own: value for own, value in known.items() if own.best}
    metrics = dict.fromkeys(name for own in placed for r in own.records for name in r.metrics)
    related = [Measure(m, slope) for m in metrics if (slope := _slope(m, list(placed), totals))]
    if given == OBJECTIVE or (given is None and plain(column) == OBJECTIVE):
        return Measure()
    if given:
        for measure in (measure for measure in related if str(measure) == given):
            return measure
        raise InputError(
            f"{OPTION} {column}={given}: the runs do not show that this metric moves one to one "
            f"with the objective. Add the objective to {file} as a column."
        )
    if not placed and names_the_objective(column):
        return Measure()
    start = plain(column.removeprefix("metrics."))
    named = [measure for measure in related if plain(measure.metric or "").startswith(start)]
    chosen = named[0] if len(named) == 1 else Measure()
    distance = _distance(chosen.metric, placed)
    # A name such as "best" rules out most metrics, but not the objective seen from the other side.
    is_plain = names_the_objective(column)
    suspects = [None, *([m.metric for m in related] if is_plain else metrics)]
    rivals = [Measure(m) for m in suspects if _distance(m, placed) < _CLOSE < distance]
    if (is_plain or distance <= _PLAUSIBLE) and not rivals and len(named) < 2:
        return chosen
    choices = " or ".join(f"{OPTION} {column}={measure}" for measure in (Measure(), *related))
    cause = f"close to the runs' {rivals[0]}" if rivals else f"not close to the runs' {chosen}"
    raise InputError(
        f"It is not clear what column {column!r} of {file} measures: its values are {cause}. "
        f"Say what it is with {choices}."
    )


def _distance(metric: str | None, known: Mapping[Instance, float]) -> float:
    """Of the best runs' metric, or else their objective."""
    bests = ((own.best, value) for own, value in known.items() if own.best)
    pairs = ((best.metrics.get(metric) if metric else best.objective, v) for best, v in bests)
    found = [float(gaps(ours, theirs)) for ours, theirs in pairs if ours is not None]
    return median(found) if found else math.inf


def _slope(metric: str, instances: Sequence[Instance], totals: Mapping[Instance, float]) -> int:
    """1 or −1 if some run shows it and none speaks against it, and else 0."""
    runs = {
        own: [r for r in own.records if r.objective is not None and metric in r.metrics]
        for own in instances
    }
    every = [record for records in runs.values() for record in records]
    if any(r.objective for r in every) and all(
        _same(r.metrics[metric], r.objective) for r in every
    ):
        return 1
    shown = False
    for instance, records in runs.items():
        sums = [record.metrics[metric] + (record.objective or 0.0) for record in records]
        if not all(_same(total, sums[0]) for total in sums):
            return 0
        shown |= any(not _same(record.objective, records[0].objective) for record in records)
        for record, total in zip(records[:1], sums, strict=False):
            shown |= _same(total, totals.get(instance)) or _has_share(record, metric, total)
    return -1 if shown else 0


def _has_share(record: Record, metric: str, total: float) -> bool:
    """Whether another metric is this one as a share of the total."""
    share = record.metrics[metric] / total if total else 0.0
    others = (value for name, value in record.metrics.items() if name != metric)
    return 1e-6 < share < 1 - 1e-6 and any(_same(share, value) for value in others)


def _same(first: float | None, second: float | None) -> bool:
    return first is not None and second is not None and math.isclose(first, second, rel_tol=1e-9)


@dataclass(eq=False)
class KnownComparison:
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

    def verdict(self, record: Record) -> Verdict:
        if any(self.conflicts(record)):
            return Verdict.CONTRADICTION
        if record.objective is None:
            agrees = self.known.value is None and record.status == "infeasible"
            return Verdict.REACHED if agrees else Verdict.WORSE
        shortfall = self.shortfall(record.objective)
        if shortfall < 0:
            return Verdict.BETTER_IF_RELAXED if is_relaxed(record) else Verdict.NEW_RECORD
        return Verdict.WORSE if shortfall else Verdict.REACHED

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
