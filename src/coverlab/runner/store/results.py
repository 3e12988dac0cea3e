"""Stored runs for people and for analysis: in the sweep's order, a column for each parameter."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from coverlab.core.record import Record
from coverlab.runner.config.spec import flatten
from coverlab.runner.contradictions import Contradiction, find_contradictions
from coverlab.runner.store.store import Store


def held_results(store: Store, experiment: str | None) -> dict[str, str | None]:
    """The ids of the results that one experiment holds, or that any does, in the sweeps' order.

    Each has the name of its experiment. Of several, that is the one which computed it.
    """
    listings = store.listings() if experiment is None else [store.listing(experiment)]
    holders: dict[str, str | None] = {}
    for listing in listings:
        for result in store.held(listing).values():
            if result.result_id not in holders or result.experiment == listing.name:
                holders[result.result_id] = listing.name
    if experiment is None:
        strays = store.run_ids().difference(*(listing.all_runs() for listing in listings))
        holders |= {own[0].result_id: own[0].experiment for own in store.results(strays).values()}
    return holders


def read_labels(store: Store, experiment: str | None) -> dict[str, Mapping[str, str]]:
    """The named options of each run that has some."""
    listings = store.listings() if experiment is None else [store.listing(experiment)]
    return {run_id: own for listing in listings for run_id, own in listing.labels.items()}


def read_records(store: Store, experiment: str | None, *, placements: bool = True) -> list[Record]:
    holders = held_results(store, experiment)
    found = {record.result_id: record for record in store.records(holders, placements=placements)}
    return [replace(found[i], experiment=name) for i, name in holders.items() if i in found]


def results_of_run(store: Store, run_id: str) -> list[tuple[Record, list[str]]]:
    """The newest first, each with the experiments that hold it."""
    results = store.results([run_id]).get(run_id, ())
    records = [*store.records([each.result_id for each in results]), *store.replaced(run_id)]
    listings = (listing for listing in store.listings() if run_id in listing.run_ids)
    held = {listing.name: store.held_ids(listing, [run_id]) for listing in listings}
    distinct = {record.result_id: record for record in records}.values()
    return [
        (record, [name for name, result_ids in held.items() if record.result_id in result_ids])
        for record in sorted(distinct, key=lambda record: record.finished_at or "", reverse=True)
    ]


def on_instances(
    store: Store, instances: Collection[str], apart_from: Collection[str] = ()
) -> list[Record]:
    """All results on these instances but those with the given ids, without their placements."""
    rows = store.rows(None, ["run_id", "instance_id"])
    results = store.results([row["run_id"] for row in rows if row["instance_id"] in instances])
    related = {result.result_id for own in results.values() for result in own}
    return list(store.records(related.difference(apart_from), placements=False))


def contradictions_of(store: Store, records: Sequence[Record]) -> list[Contradiction]:
    """Those in which one of these results has a part. The other may be any in the store.

    That one counts only if the same code built and evaluated the instance. Its own claims do not
    count once it has been computed again, or its method has been corrected in ours.
    """
    ours = {record.result_id for record in records}
    instances = {(record.instance_id, record.family_version) for record in records}
    others = on_instances(store, {instance for instance, _ in instances}, apart_from=ours)
    others = [each for each in others if (each.instance_id, each.family_version) in instances]
    latest = {own[0].result_id for own in store.results([r.run_id for r in others]).values()}
    methods = {(record.problem, record.method) for record in records}
    versions = {record.version for record in records}

    def counts(found: Contradiction) -> bool:
        claim = found.claim
        is_corrected = (claim.problem, claim.method) in methods and claim.version not in versions
        is_current = claim.result_id in latest and not is_corrected
        return claim.result_id in ours or (is_current and found.witness.result_id in ours)

    return list(filter(counts, find_contradictions([*records, *others])))


def results_table(store: Store, experiment: str | None) -> pa.Table:
    holders = held_results(store, experiment)
    table = store.table(holders)
    row_of = {result_id: row for row, result_id in enumerate(table["result_id"].to_pylist())}
    found = [result_id for result_id in holders if result_id in row_of]
    table = table.take(pa.array([row_of[result_id] for result_id in found], pa.int64()))
    names = pa.array([holders[result_id] for result_id in found], pa.string())
    table = table.set_column(table.column_names.index("experiment"), "experiment", names)
    labels = read_labels(store, experiment)
    columns = (table[name].to_pylist() for name in ("run_id", "config", "metrics"))
    rows = (
        flatten(json.loads(config))
        | {f"label.{group}": name for group, name in labels.get(run_id, {}).items()}
        | {f"metrics.{name}": value for name, value in metrics}
        for run_id, config, metrics in zip(*columns, strict=True)
    )
    for name, values in _columns(rows, len(table)).items():
        if name not in table.column_names:
            table = table.append_column(name, _array(values))
    return table


def _columns(rows: Iterable[Mapping[str, Any]], length: int) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    for index, row in enumerate(rows):
        for name, value in row.items():
            if name not in columns:
                columns[name] = [None] * length
            columns[name][index] = value
    sections = ("problem", "method", "solver", "limits", "metrics")
    rank = {section: index for index, section in enumerate(sections)}
    return dict(sorted(columns.items(), key=lambda item: rank.get(item[0].partition(".")[0], 0)))


def _array(values: Sequence[Any]) -> pa.Array:
    """A key whose values are lists, or of several kinds, becomes text."""
    kinds = {type(value) for value in values if value is not None}
    if kinds in ({bool}, {str}, {int}):
        return pa.array(values)
    if kinds <= {int, float}:
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    return pa.array([v if v is None or isinstance(v, str) else json.dumps(v) for v in values])
