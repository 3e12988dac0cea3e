"""What a search minimises: a cost for each run, and their mean as a setting's score.

A cost depends on the other runs on its instance, so a new run can change it.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coverlab.core.errors import InputError, suggest
from coverlab.core.record import PROVED, Record, within_tolerance
from coverlab.runner.contradictions import find_contradictions
from coverlab.runner.statistics import (
    NODE_SHIFT,
    TIME_SHIFT,
    best_objective,
    gap_integral,
    gaps,
    grouped,
)

PENALTY = 10


@dataclass(frozen=True)
class RatedRun:
    """A run beside the others on its instance.

    `trusted` is false for a run that failed or was refuted, and `cut_short` is true for one that
    was stopped at a cap. `horizon` is the user's time limit, or else the longest time.
    """

    record: Record
    solved: bool
    trusted: bool
    cut_short: bool
    horizon: float
    best_objective: float | None
    most_nodes: int


@dataclass(frozen=True)
class Metric:
    """With a `shift` the mean is geometric, and without one arithmetic.

    A gain matters if it reaches both `least_gain` and `least_share` of the default's score.
    """

    name: str
    meaning: str
    value: Callable[[RatedRun], float]
    shift: float | None
    least_gain: float
    least_share: float = 0.05

    @property
    def is_timed(self) -> bool:
        return self in (SECONDS, PRIMAL_INTEGRAL)

    def cost(self, run: RatedRun) -> float:
        """On the scale on which runs are averaged."""
        value = self.value(run)
        return value if self.shift is None else math.log1p(value / self.shift)

    def score(self, mean_cost: float) -> float:
        return max(0.0, mean_cost if self.shift is None else math.expm1(mean_cost) * self.shift)


def _seconds(run: RatedRun) -> float:
    return (run.record.seconds or 0.0) if run.solved or run.cut_short else PENALTY * run.horizon


def _nodes(run: RatedRun) -> float:
    return (run.record.nodes or 0) if run.solved else PENALTY * max(run.most_nodes, NODE_SHIFT)


def _gap(run: RatedRun) -> float:
    record = run.record
    if record.gap is None or not run.trusted:
        return 0.0 if run.solved else 1.0
    closed = within_tolerance(record.objective, record.bound, record.tolerance)
    return 0.0 if closed else min(record.gap, 1.0)


def _primal_gap(run: RatedRun) -> float:
    record = run.record
    if record.objective is None or run.best_objective is None or not run.trusted:
        return 0.0 if run.solved else 1.0
    return float(gaps(record.objective, run.best_objective, record.tolerance or 0.0))


def _primal_integral(run: RatedRun) -> float:
    record = run.record
    horizon = min(run.horizon, record.seconds or 0.0) if run.solved else run.horizon
    if record.objective is None or run.best_objective is None or not run.trusted:
        return horizon
    times, objectives, _ = np.array(record.trace, float).reshape(-1, 3).T
    # What a method reports on its way is unchecked, so none of it counts for more than its answer.
    gap = gaps(objectives, run.best_objective, record.tolerance or 0.0)
    return gap_integral(times, np.maximum(gap, _primal_gap(run)), horizon)


SECONDS = Metric(
    "seconds",
    f"the shifted geometric mean of the seconds (shift {TIME_SHIFT:g} s). An unsolved run counts "
    f"as {PENALTY} times the time limit",
    _seconds,
    TIME_SHIFT,
    least_gain=0.01,
)
PRIMAL_INTEGRAL = Metric(
    "primal_integral",
    f"the shifted geometric mean of the primal integral, in seconds (shift {TIME_SHIFT:g} s)",
    _primal_integral,
    TIME_SHIFT,
    least_gain=0.01,
)
GAP = Metric("gap", "the mean final gap between objective and bound", _gap, None, least_gain=0.001)
OBJECTIVE = Metric(
    "objective",
    "the mean relative distance from the best objective found on each instance",
    _primal_gap,
    None,
    least_gain=0.001,
)
NODES = Metric(
    "nodes",
    f"the shifted geometric mean of the nodes (shift {NODE_SHIFT:g}). An unsolved run counts as "
    f"{PENALTY} times the most nodes on its instance",
    _nodes,
    NODE_SHIFT,
    least_gain=1,
)
_METRICS = {metric.name: metric for metric in (SECONDS, PRIMAL_INTEGRAL, GAP, OBJECTIVE, NODES)}
_SYNONYMS = {"time": "seconds", "primal_gap": "objective"}


def named_metric(name: str) -> Metric:
    plain = name.strip().lower().replace("-", "_").replace(" ", "_")
    if (plain := _SYNONYMS.get(plain, plain)) not in _METRICS:
        raise InputError(f"--metric cannot be {name!r}. {suggest(plain, _METRICS)}")
    return _METRICS[plain]


class Result(NamedTuple):
    """`failed` includes a claim that another run refutes. `capped` is unsolved within a cap."""

    cost: float
    seconds: float
    solved: bool
    failed: bool
    capped: bool


class Evidence:
    """`witnesses` are stored runs of any experiment. They are used only to refute false proofs."""

    def __init__(self, metric: Metric, witnesses: Iterable[Record] = ()) -> None:
        self.metric = metric
        self.records: dict[str, Record] = {}
        self._results: dict[str, Result] = {}
        self._limits: dict[str, dict[str, float | None]] = {}
        self._changed: set[str] = set()
        self._witnesses = grouped(witnesses, lambda record: record.instance_id)

    def add(self, record: Record, limit: float | None) -> None:
        """`limit` is the user's time limit, which the run's own may undercut."""
        self.records[record.run_id] = record
        self._limits.setdefault(record.instance_id, {})[record.run_id] = limit
        self._changed.add(record.instance_id)

    def result(self, run_id: str) -> Result | None:
        while self._changed:
            self._judge(self._changed.pop())
        return self._results.get(run_id)

    def _judge(self, instance: str) -> None:
        limits = self._limits[instance]
        records = [self.records[run_id] for run_id in limits]
        others = (each for each in self._witnesses.get(instance, ()) if each.run_id not in limits)
        refuted = {found.claim.run_id for found in find_contradictions([*records, *others])}
        best = best_objective(records)
        longest = max(TIME_SHIFT, *(each.seconds or 0.0 for each in records))
        most_nodes = max(each.nodes or 0 for each in records)
        for record in records:
            limit, own = limits[record.run_id], record.config["limits"]["time"]
            failed = record.failed or record.run_id in refuted
            solved = record.status in PROVED and not failed
            capped = not (solved or failed) and own is not None and own != limit
            cut_short = capped and record.status == "time_limit"
            horizon = limit or longest
            run = RatedRun(record, solved, not failed, cut_short, horizon, best, most_nodes)
            cost = self.metric.cost(run)
            self._results[record.run_id] = Result(
                cost, record.seconds or 0.0, solved, failed, capped
            )
