"""One family's runs arranged for comparison: by variant and by case, missing ones included.

Each run is scored against the other runs of its instance, and by its trace.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow.compute as pc

from coverlab.core.context import TracePoint
from coverlab.core.errors import InputError
from coverlab.core.record import MEASURES, Record
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.spec import content_id, shown_keys
from coverlab.runner.report.names import InputNames, short_version
from coverlab.runner.report.runs import (
    DEFAULT,
    TAG,
    UNTAGGED,
    Case,
    Holder,
    Run,
    linked,
    varying,
)
from coverlab.runner.report.selection import ReportedResults
from coverlab.runner.report.variants import name_variants, split_versions
from coverlab.runner.statistics import Floats, best_objective, gap_integral, gaps, grouped
from coverlab.runner.store import Store

_MOST_GUESSES = 100_000
_NO_TRACE = np.empty((3, 0))


class Family:
    """`refuted` has result ids. `warnings` say where versions or files of one name differ."""

    def __init__(
        self, records: Sequence[Record], refuted: Collection[str], results: ReportedResults
    ) -> None:
        self.name = records[0].problem
        files = InputNames(records, results.labels)
        runs = [
            _stored(r, results.holders[r.result_id], r.result_id in refuted, files) for r in records
        ]
        name_variants(runs)
        self.runs, self.warnings = split_versions(runs, results.names)
        self.warnings += files.warnings()
        if results.missing:
            self.runs += _missing(self.runs, results.missing, files)
        self.variants = grouped(self.runs, lambda run: run.variant)
        self.cases = grouped(self.runs, lambda run: run.case)
        self.exact = [name for name, runs in self.variants.items() if self._is_exact(runs)]
        self.repeats: dict[str, str] = {}  # see `repeated_instances`
        self._charge()

    def instance_of(self, run: Run) -> str:
        return self.repeats.get(run.case[0], run.case[0])

    @cached_property
    def swept(self) -> list[str]:
        """The keys that the sweep varies, apart from the method and the seeds."""
        options = ("method", "solver")
        within = varying(self.runs, lambda run: tuple(run.values[group] for group in options))
        others = [k for k in within if k.startswith(("method.", "solver.", "limits."))]
        keys = [*self.instance_keys, *others]
        if len({run.values["problem"] for run in self.runs}) == 1 and "problem" in keys:
            keys.remove("problem")
        return [key for key in keys if key != "solver.seed"]

    @cached_property
    def axes(self) -> dict[str, list[str]]:
        """Of each set of swept keys that change together: the first, and the others."""
        return {first: others for first, *others in linked(self.runs, self.swept)}

    @cached_property
    def instance_keys(self) -> list[str]:
        """What tells the instances apart, but for the seed. A named problem stands for its keys."""
        named = any(run.values["problem"] != self.name for run in self.runs)
        within = varying(self.runs, lambda run: run.values["problem"])
        keys = [key for key in within if key.startswith("problem.")]
        return ["problem", *keys] if named else keys

    @cached_property
    def naming_keys(self) -> list[str]:
        """Enough of the instance's keys to name it: one of each set that changes together."""
        return [first for first, *_ in linked(self.runs, self.instance_keys)]

    def _charge(self) -> None:
        """Giving up on a proof gains nothing: it costs the limit, or else the longest time."""
        exact = set(self.exact)
        for runs in self.cases.values():
            longest = max(run.values.get("seconds") or 0.0 for run in runs)
            for run in (run for run in runs if run.record):
                gave_up = run.variant in exact and not run.solved
                least = run.keys["limits.time"] or longest if gave_up else 0.0
                run.values["charged_seconds"] = max(run.values["seconds"] or 0.0, least)

    def _is_exact(self, runs: Sequence[Run]) -> bool:
        try:
            return get_problem(self.name).method(runs[0].keys["method"]).exact
        except InputError:  # a plug-in that is not loaded: only a heuristic ends as "feasible"
            return all(run.status != "feasible" for run in runs)


def _values(keys: Mapping[str, Any], labels: Mapping[str, str]) -> dict[str, Any]:
    """A group has the name of its chosen option, as on the command line."""
    code = {f"{group}.name": keys[group] for group in ("problem", "method")}
    return {**keys, **code, "solver": DEFAULT, "limits": DEFAULT, **labels}


def _stored(record: Record, holders: Sequence[Holder], refuted: bool, files: InputNames) -> Run:
    labels = files.labels(record.run_id, record.config)
    keys = shown_keys(record.config, labels)
    values = _values(keys, labels) | {name: getattr(record, name) for name in (*MEASURES, "status")}
    values |= {f"metrics.{name}": value for name, value in record.metrics.items()}
    values["version"] = short_version(record.version)
    return Run(record, (record.instance_id, keys["solver.seed"]), keys, values, holders, refuted)


def _missing(
    runs: Sequence[Run], missing: Mapping[tuple[str, str], Sequence[Holder]], files: InputNames
) -> list[Run]:
    """The store keeps only the id of a planned run, so try each variant on each case it lacks."""
    planned = grouped(missing, lambda pair: pair[0])
    variants = grouped(runs, lambda run: run.variant)
    held = {name: {h for run in own for h in run.holders} for name, own in variants.items()}
    found: dict[tuple[str, str], Run] = {}
    for _, (variant, case, config) in zip(range(_MOST_GUESSES), _unrun(runs), strict=False):
        run_id, like = content_id(config), variants[variant][0].values
        holders = [holder for pair in planned.get(run_id, ()) for holder in missing[pair]]
        if holders := [holder for holder in holders if holder in held[variant]]:
            labels = files.labels(run_id, config)
            keys = shown_keys(config, labels)
            values = _values(keys, labels) | {k: like[k] for k in ("variant", TAG, UNTAGGED)}
            values |= {"experiment": holders[0].experiment, "version": like["version"]}
            found[run_id, variant] = Run(None, case, keys, values | {"status": "missing"}, holders)
    return list(found.values())


def _unrun(runs: Sequence[Run]) -> Iterator[tuple[str, Case, dict[str, Any]]]:
    cases = {run.case: run.record.config for run in runs if run.record}
    for variant, own in grouped(runs, lambda run: run.variant).items():
        done = {run.case for run in own}
        configs = (run.record.config for run in own if run.record)
        shapes = {str([c["method"], c["limits"], {**c["solver"], "seed": 0}]): c for c in configs}
        for case, other in cases.items():
            for shape in () if case in done else shapes.values():
                instance = {"problem": other["problem"], "seed": other["seed"]}
                solver = {**shape["solver"], "seed": case[1]}
                yield variant, case, {**shape, **instance, "solver": solver}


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
