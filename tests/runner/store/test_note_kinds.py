"""A note keeps its kind in the store, and a note that was stored without one gets it on reading."""

import gzip
import json
import shutil
from dataclasses import replace
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml

from coverlab import load_results, merge
from coverlab.core.notes import Note, NoteKind
from coverlab.runner.store import Store, schema
from coverlab.runner.store.unfinished import Try, Unfinished
from tests.runner.report.stores import made, store_of

# The words of each would suggest another kind, or none.
NOTES = [Note(f"This placement of run 0123 is note {n}.", kind) for n, kind in enumerate(NoteKind)]
NOTED = made("a", environment={"reused_from": "0123"}, notes=NOTES)
TEXTS = ["A target is out of range.", "This placement is odd.", "Reused from run 0123."]
OLDER = made("b", environment={"reused_from": "0123"}, notes=TEXTS)
INFERRED = [NoteKind.GENERAL, NoteKind.PLACEMENT, NoteKind.REUSED]


def kinds(record):
    return [note.kind for note in record.typed_notes()]


def stored_kinds(path, record):
    store = Store(path)
    (row,) = store.records([record.result_id], placements=False)
    assert kinds(row) == kinds(store.record(record.result_id))
    return kinds(row)


def add_with_kinds(store, record, stored):
    rows, field = schema.to_rows([record]), schema.NOTE_KINDS
    column = pa.array([stored], field.type)
    store.writer.put([rows.set_column(rows.column_names.index(field.name), field, column)])


def test_kinds_survive_every_move_a_merge_and_an_upgrade(tmp_path):
    store = store_of(tmp_path / "store", [made("plain"), NOTED])
    assert stored_kinds(store.path, NOTED) == list(NoteKind)
    store.add(replace(NOTED, seconds=2.0, notes=[]))
    store.tidy()  # which moves it to versions/
    old = shutil.copytree(Path(__file__).with_name("format1"), tmp_path / "old")
    merge(store.path, store=old)
    assert stored_kinds(store.path, NOTED) == stored_kinds(old, NOTED) == list(NoteKind)


def test_an_unfinished_try_keeps_them_and_an_older_one_gets_them(tmp_path):
    tries = Unfinished(store_of(tmp_path, []))
    for record in (NOTED, OLDER):
        tries.keep(Try("first", record, True))
    (path,) = tries.files(OLDER.run_id)
    content = json.loads(gzip.decompress(path.read_bytes()))
    del content["note_kinds"]
    path.write_bytes(gzip.compress(json.dumps(content).encode()))
    assert kinds(next(tries.tries(NOTED.run_id)).record) == list(NoteKind)
    assert kinds(next(tries.tries(OLDER.run_id)).record) == INFERRED


@pytest.mark.parametrize("order", [(OLDER, NOTED), (NOTED, OLDER)])
def test_files_with_and_without_kinds_are_one_dataset(tmp_path, order):
    store = store_of(tmp_path / "store", [], missing=order)
    for record in order:
        add_with_kinds(store, record, kinds(record) if record is NOTED else None)
        store.tidy()
    with duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 1}) as sql:
        rows = sql.execute(f"select * from '{store.path}/runs/*.parquet'").fetchall()
    notes = [dict(zip(schema.RUNS.names, row, strict=True))["notes"] for row in rows]
    assert notes == [record.notes for record in order]
    for table in (pq.read_table(store.path / "runs"), load_results(store.path)):
        assert table["notes"].to_pylist() == [record.notes for record in order]
        assert "note_kinds" not in table.column_names
    for path in (store.path, merge(store.path, store=tmp_path / "in one file").store):
        assert (stored_kinds(path, NOTED), stored_kinds(path, OLDER)) == (list(NoteKind), INFERRED)


def test_a_kind_of_a_later_release_reads_as_general(tmp_path):
    add_with_kinds(store_of(tmp_path, []), OLDER, ["general", "placement", "of the future"])
    assert stored_kinds(tmp_path, OLDER) == [NoteKind.GENERAL, NoteKind.PLACEMENT, NoteKind.GENERAL]


def test_a_kind_is_no_part_of_the_id_or_the_row():
    plain = replace(NOTED, note_kinds={})
    assert (plain.result_id, plain.to_dict()) == (NOTED.result_id, NOTED.to_dict())


def test_a_stored_record_is_plain_enough_for_yaml(tmp_path):
    record = store_of(tmp_path, [NOTED]).record(NOTED.result_id)
    row, notes = yaml.safe_load(yaml.safe_dump([record.to_dict(), record.notes]))
    assert row["notes"] == notes == NOTES
