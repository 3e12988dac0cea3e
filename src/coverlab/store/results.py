"""Stored runs for people and for analysis: in the sweep's order, a column for each parameter."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from coverlab.contradictions import Contradiction, find_contradictions, involving
from coverlab.record import Record
from coverlab.store.store import Store
from coverlab.sweep.spec import flatten


def listed_runs(store: Store, experiment: str | None) -> list[str] | None:
    return None if experiment is None else store.listing(experiment).run_ids


def read_labels(store: Store, experiment: str | None) -> dict[str, Mapping[str, str]]:
    """The named options of each run that has some."""
    listings = store.listings() if experiment is None else [store.listing(experiment)]
    return {run_id: own for listing in listings for run_id, own in listing.labels.items()}


def read_records(store: Store, experiment: str | None, *, placements: bool = True) -> list[Record]:
    """An experiment's records under its name, or each record of the store once."""
    records = store.records(listed_runs(store, experiment), placements=placements)
    position = _positions(store, experiment)
    ordered = sorted(records, key=lambda record: position.get(record.run_id, len(position)))
    return [replace(record, experiment=experiment or record.experiment) for record in ordered]


def on_instances(
    store: Store, instances: Collection[str], apart_from: Collection[str] = ()
) -> list[Record]:
    """The records on these instances, without their placements."""
    rows = store.rows(None, ["run_id", "instance_id"])
    related = {row["run_id"] for row in rows if row["instance_id"] in instances}
    return list(store.records(related.difference(apart_from), placements=False))


def contradictions_of(store: Store, run_ids: Collection[str]) -> list[Contradiction]:
    """Those in which one of these runs has a part. Any run on its instance may have the other."""
    instances = {row["instance_id"] for row in store.rows(run_ids, ["run_id", "instance_id"])}
    return involving(run_ids, find_contradictions(on_instances(store, instances)))


def results_table(store: Store, experiment: str | None) -> pa.Table:
    table = store.table(listed_runs(store, experiment))
    position = _positions(store, experiment)
    ranks = [position.get(run_id, len(position)) for run_id in table["run_id"].to_pylist()]
    table = table.take(pa.array(sorted(range(len(ranks)), key=ranks.__getitem__), pa.int64()))
    if experiment is not None:
        names = pa.array([experiment] * len(table), pa.string())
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


def _positions(store: Store, experiment: str | None) -> dict[str, int]:
    listings = store.listings() if experiment is None else [store.listing(experiment)]
    ids = dict.fromkeys(run_id for listing in listings for run_id in listing.run_ids)
    return {run_id: position for position, run_id in enumerate(ids)}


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
