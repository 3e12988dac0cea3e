"""The results of a search's runs. A new run can change the others on its instance."""

from collections.abc import Iterable
from typing import NamedTuple

from coverlab.core.record import PROVED, Record
from coverlab.runner.contradictions import find_contradictions
from coverlab.runner.report.runs import grouped
from coverlab.runner.report.scores import best_objective
from coverlab.runner.report.statistics import TIME_SHIFT
from coverlab.runner.tuning.metrics import Metric, Standing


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
            standing = Standing(record, solved, not failed, cut_short, horizon, best, most_nodes)
            cost = self.metric.cost(standing)
            self._results[record.run_id] = Result(
                cost, record.seconds or 0.0, solved, failed, capped
            )
