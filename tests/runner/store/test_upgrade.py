"""A store of format 1 is read as it is, and upgraded by the first write."""

import itertools
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import duckdb
import pyarrow.parquet as pq
import pytest

from coverlab import InputError, Sensor, load_results, merge, remove
from coverlab.core.errors import StoreError
from coverlab.runner.store import Store
from coverlab.runner.store.schema import RUNS
from coverlab.runner.store.unfinished import Try, Unfinished
from coverlab.runner.tracking.mirror import store_tag
from coverlab.testing import run_method
from tests.runner.report.stores import command, made, store_of
from tests.runner.store.faults import (
    Killed,
    an_hour_later,
    assert_tidy,
    contents,
    fill,
    killed_at,
    small_disk,
)

FORMAT1 = Path(__file__).with_name("format1")
# In the last file, whose fields a reader of mixed files would drop.
AIMED = replace(made("a", placement=[Sensor(0, type=1, bearing=0.0, tilt=7.5)]), run_id="f" * 16)


@pytest.fixture
def old(tmp_path):
    return Store(shutil.copytree(FORMAT1, tmp_path / "old"))


@pytest.fixture(scope="module")
def sql():
    with duckdb.connect(config={"autoinstall_known_extensions": False, "threads": 1}) as connection:
        yield connection


def whole(store):
    return {record.run_id: record for record in store.whole_records(store.run_ids())}


def format_of(store):
    return json.loads((store.path / "store.json").read_text())["format"]


def is_upgraded(store):
    schemas = map(pq.read_schema, (store.path / "runs").iterdir())
    return format_of(store) == 4 and all(schema.names == RUNS.names for schema in schemas)


def assert_one_dataset(store, records, sql):
    assert whole(store) == records
    expected = [(run_id, records[run_id].placement) for run_id in sorted(records)]
    table = pq.read_table(store.path / "runs", columns=["run_id", "placement"]).sort_by("run_id")
    query = "select run_id, placement from read_parquet(?) order by run_id"
    for rows in (
        zip(*table.to_pydict().values(), strict=True),
        sql.execute(query, [f"{store.path}/runs/*.parquet"]).fetchall(),
    ):
        assert [(run_id, [Sensor(**s) for s in sensors]) for run_id, sensors in rows] == expected


def test_reading_and_mirroring_leave_it_as_it_is(old):
    assert load_results(old.path)["placement"].type == RUNS.field("placement").type
    assert contents(old.path, every=True) == contents(FORMAT1, every=True)
    store_tag(old)
    assert contents(old.path) == contents(FORMAT1)


@pytest.mark.slow
def test_a_kill_at_any_step_leaves_one_whole_dataset_and_the_next_write_goes_on(
    tmp_path, sql, monkeypatch
):
    an_hour_later(monkeypatch)
    before = whole(Store(FORMAT1))
    for step in itertools.count():
        store = Store(shutil.copytree(FORMAT1, tmp_path / str(step)))
        try:
            with killed_at(step):
                store.create()
            break
        except Killed:
            assert_one_dataset(store, before, sql)
        if format_of(store) == 1:  # the first release may still write to it
            assert contents(store.path) == contents(FORMAT1)
        Store(store.path).add(AIMED)
        assert is_upgraded(store)
        assert_one_dataset(store, before | {AIMED.run_id: AIMED}, sql)
        store.tidy()
        assert_tidy(store.path)
    assert step > 2 * len(before)


def test_merging_into_it_and_removing_from_it_upgrade_it(old, tmp_path, sql):
    merge(store_of(tmp_path / "new", [AIMED]).path, store=old.path)
    assert_one_dataset(old, whole(Store(FORMAT1)) | {AIMED.run_id: AIMED}, sql)
    other = Store(shutil.copytree(FORMAT1, tmp_path / "other"))
    remove("a71d270d36aeb26f", store=other.path)
    assert is_upgraded(old)
    assert is_upgraded(other)


def test_old_files_that_are_copied_in_are_converted_by_the_next_write(tmp_path, sql):
    store = store_of(tmp_path, [AIMED])
    shutil.copytree(FORMAT1, tmp_path, dirs_exist_ok=True, ignore=lambda *_: ["store.json"])
    Store(tmp_path).create()
    assert_one_dataset(store, whole(Store(FORMAT1)) | {AIMED.run_id: AIMED}, sql)


def test_a_run_of_format_2_can_be_redone(tmp_path, sql):
    store = Store(shutil.copytree(FORMAT1.with_name("format2"), tmp_path / "old"))
    (old,) = whole(store).values()
    store.add(AIMED)
    assert is_upgraded(store)
    store.add(redone := replace(old, seconds=99.0))
    store.tidy()
    assert_one_dataset(store, {old.run_id: redone, AIMED.run_id: AIMED}, sql)


def test_a_damaged_file_is_named_and_nothing_changes(old):
    (old.path / "traces" / "e6.parquet").write_bytes(b"half")
    before = contents(old.path)
    with pytest.raises(InputError, match=r"traces/e6\.parquet is damaged"):
        old.add(AIMED)
    assert contents(old.path) == before


def test_an_upgrade_that_runs_out_of_space_changes_nothing(tmp_path):
    with small_disk(tmp_path / "disk", "200k") as disk:
        path = shutil.copytree(FORMAT1, disk / "old")
        (disk / "spare").write_bytes(bytes(30_000))
        fill(disk)
        (disk / "spare").unlink()
        with pytest.raises(StoreError, match="No space"):
            Store(path).add(AIMED)
        assert contents(path, every=True) == contents(FORMAT1, every=True)


def test_a_writer_notices_that_a_later_release_has_upgraded_the_store(old):
    old.create()
    (old.path / "store.json").write_text('{"format": 5}')
    with pytest.raises(InputError, match="Upgrade coverlab"):
        old.add(AIMED)


def test_an_interrupted_run_keeps_bearing_and_tilt(old):
    Unfinished(old).keep(Try("first", AIMED, True))
    assert next(Unfinished(old).tries(AIMED.run_id)).record == AIMED


def test_the_experiments_of_format_3_keep_their_results_when_new_code_computes_them(tmp_path):
    """`second` has replaced a result of `first`, whose third run was never computed."""
    store = Store(shutil.copytree(FORMAT1.with_name("format3_experiments"), tmp_path / "old"))
    stored = pq.read_table(store.path / "runs")
    before = {name: load_results(store.path, name) for name in ("first", "second")}
    assert before["first"]["version"].to_pylist() == ["b" * 16, "a" * 16]
    old = list(store.whole_records(before["first"]["result_id"].to_pylist()))
    store.create()
    assert is_upgraded(store)
    assert pq.read_table(store.path / "runs").select(stored.column_names) == stored

    store.add(
        *(replace(run_method("line", "greedy", {}, seed=n), experiment="new") for n in range(3))
    )

    for path in (store.path, merge(store.path, store=tmp_path / "all").store):
        assert {name: load_results(path, name) for name in before} == before
        assert [Store(path).record(record.result_id) for record in old] == old
        listed = command("show", before["second"]["run_id"][0], "--store", path)
        replaced = re.search(rf"(\S+) +{'a' * 16} .* no experiment", listed)[1]
        assert command("show", replaced, "--log", "--store", path).startswith(f"Log of {'a' * 16}")
