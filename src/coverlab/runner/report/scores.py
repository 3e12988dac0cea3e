"""Adds to each run the values that depend on the other runs of its instance, or on its trace."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from coverlab.core.context import TracePoint
from coverlab.core.record import Record
from coverlab.runner.report.runs import Run, grouped
from coverlab.runner.report.statistics import Floats, gap_integral, gaps
from coverlab.runner.store import Store

_NO_TRACE = np.empty((3, 0))


def add_scores(store: Store, runs: Sequence[Run]) -> None:
    """Sets `solved`, `primal_gap`, `primal_integral` and `primal_dual_integral`."""
    for run in runs:
        run.values["solved"] = int(run.solved)
    stored = [(run, run.record) for run in runs if run.record]
    references = {
        instance: (
            best_objective([record for _, record in own]),
            max(_span(record) for _, record in own),
        )
        for instance, own in grouped(stored, lambda pair: pair[1].instance_id).items()
    }
    # One file of traces at a time, since all of them may not fit in memory.
    by_id = grouped(stored, lambda pair: pair[1].result_id)
    batches = store.by_file(by_id)
    # Runs that have been removed meanwhile are scored without their traces.
    for ids in [*batches, list(set(by_id).difference(*batches))]:
        traces = _traces(store, ids)
        for run, record in (pair for result_id in ids for pair in by_id[result_id]):
            trace = traces.get(record.result_id, _NO_TRACE)
            _score(run, record, trace, *references[record.instance_id])


def _traces(store: Store, result_ids: Sequence[str]) -> dict[str, Floats]:
    """Each run's rows of times, objectives and bounds. An object per point would be slow."""
    table = store.trace_table(result_ids)
    runs = pc.run_end_encode(table["run_id"].combine_chunks())
    points = np.array([table[name].to_numpy() for name in TracePoint._fields])
    parts = np.split(points, runs.run_ends.to_numpy(), axis=1)
    return dict(zip(runs.values.to_pylist(), parts, strict=False))


def best_objective(records: Sequence[Record]) -> float | None:
    objectives = [record.objective for record in records if record.objective is not None]
    return (min if records[0].sense == "min" else max)(objectives, default=None)


def _span(record: Record) -> float:
    return float(record.config["limits"]["time"] or record.seconds or 0.0)


def _score(run: Run, record: Record, trace: Floats, best: float | None, horizon: float) -> None:
    # What a method said on the way to an answer that was refused or refuted earns nothing.
    trusted = record.status != "invalid" and not run.refuted
    times, objectives, bounds = trace if trusted else _NO_TRACE
    if record.objective is None:
        objectives = np.full_like(times, np.nan)
    if run.solved:
        horizon = min(horizon, record.seconds or 0.0)
    tolerance = record.tolerance or 0.0
    open_gap = gaps(objectives, bounds, tolerance)
    run.values["primal_dual_integral"] = gap_integral(times, open_gap, horizon)
    if best is not None:
        final = np.nan if record.objective is None else record.objective
        run.values["primal_gap"] = float(gaps(final, best, tolerance))
        primal = gaps(objectives, best, tolerance)
        run.values["primal_integral"] = gap_integral(times, primal, horizon)
