"""The files of runs and traces, as they grow and as other programs read them."""

import itertools
import shutil
import signal
import subprocess
import sys
import tempfile
from dataclasses import replace

import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coverlab import InputError, Sensor
from coverlab.store import Store, datasets
from tests.commands import PATIENCE
from tests.report.stores import made
from tests.store.faults import Killed, contents, killed_at


@pytest.fixture
def small_files(monkeypatch):
    monkeypatch.setattr(datasets, "MOST_RUNS", 3)


def run(number, version=0):
    return made("a", number, seconds=1.0 + version, trace=[(0.5, 11 + version, None)] * version)


def filled(path, records):
    store = Store(path)
    store.create()
    store.add_new(records)
    return store


def held(store):
    return {record.run_id: record for record in store.whole_records(store.run_ids())}


def assert_holds(store, records):
    """For coverlab, and for a program that reads the two folders as plain datasets."""
    assert held(store) == {record.run_id: record for record in records}
    for folder, ids in (
        ("runs", [record.run_id for record in records]),
        ("traces", [record.run_id for record in records for _ in record.trace]),
    ):
        assert sorted(pq.read_table(store.path / folder)["run_id"].to_pylist()) == sorted(ids)


def test_a_new_run_changes_only_the_last_file_and_full_files_are_never_read_again(tmp_path):
    records = list(map(run, range(2 * datasets.MOST_RUNS + 5)))
    store = filled(tmp_path, records[:-2])
    before = contents(tmp_path)
    Store(tmp_path).add(records[-2])
    after = contents(tmp_path)
    changed = {str(name) for name in after if after[name] != before.get(name)}
    assert changed == {"runs/part-00000002.parquet", "traces/part-00000002.parquet"}
    assert_holds(store, records[:-1])

    (tmp_path / "runs/part-00000000.parquet").write_bytes(b"reading this would fail")
    store.add(records[-1])
    assert store.has(records[-1].run_id)


def test_large_placements_fill_a_file_sooner(tmp_path):
    placement = [Sensor(site, x=1.0, y=2.0) for site in range(10_000)]
    records = [made("a", seed, placement=placement) for seed in range(5)]
    store = filled(tmp_path, [])
    for record in records:
        store.add(record)
    assert list(map(len, store.by_file(None))) == [2, 2, 1]


@pytest.mark.usefixtures("small_files")
@given(st.lists(st.tuples(st.booleans(), st.booleans(), st.sets(st.integers(0, 11))), max_size=8))
def test_two_writers_see_each_others_additions_reruns_and_removals(steps):
    with tempfile.TemporaryDirectory() as folder:
        stores, expected = (filled(folder, [run(12)]), Store(folder)), {12: run(12)}
        for version, (who, removes, numbers) in enumerate(steps):
            store, records = stores[who], {number: run(number, version) for number in numbers}
            if removes:
                with store.writing():
                    found = store.results([record.run_id for record in records.values()])
                    store.delete([result.result_id for own in found.values() for result in own])
                expected = {n: record for n, record in expected.items() if n not in numbers}
            else:
                store.add(*records.values())
                expected |= records
            assert_holds(stores[not who], list(expected.values()))


def test_of_two_records_of_a_run_in_one_write_the_second_is_kept_apart(tmp_path):
    store = filled(tmp_path, [])
    store.add_new([run(0), run(0, 1)])
    assert store.record(run(0, 1).result_id) == run(0, 1)
    assert_holds(store, [run(0)])


@pytest.mark.usefixtures("small_files")
def test_a_kill_at_any_step_of_a_write_leaves_each_listed_run_complete(tmp_path):
    records = [replace(run(number, 2), log="A log.") for number in range(8)]
    for step in itertools.count():
        store = filled(tmp_path / str(step), records[:2])
        try:
            with killed_at(step):
                store.add_new(records[2:])
            break
        except Killed:
            store = Store(store.path)
        kept = pq.read_table(store.path / "runs")["run_id"].to_pylist()
        assert held(store) == {record.run_id: record for record in records[: len(kept)]}
        store.add_new(records[::-1])
        assert_holds(store, records)
    assert step == 6 + 2 * 3  # the logs, then three pairs of files


def test_ctrl_c_at_any_line_of_a_write_and_a_second_try_store_each_run_once(tmp_path):
    def interrupt_at(step):
        steps = itertools.count()

        def trace(frame, event, _):
            if not frame.f_code.co_filename.endswith(("index.py", "datasets.py", "versions.py")):
                return None
            if event == "line" and next(steps) == step:
                raise KeyboardInterrupt
            return trace

        return trace

    for step in itertools.count():
        store, usual = filled(tmp_path / str(step), [run(0)]), sys.gettrace()
        try:
            sys.settrace(interrupt_at(step))
            store.add_new([run(1)])
            break
        except KeyboardInterrupt:
            store.add_new([run(1)])
        finally:
            sys.settrace(usual)
        assert_holds(store, [run(0), run(1)])
    assert step > 50


def test_every_run_that_was_reported_as_stored_survives_a_real_kill(tmp_path):
    script = """
import itertools, sys
from tests.store.test_datasets import datasets, filled, run
datasets.MOST_RUNS = 8
store = filled(sys.argv[1], [])
for first in itertools.count(0, 3):
    store.add_new([run(first + more) for more in range(3)])
    print(first + 3, flush=True)
"""
    command = [sys.executable, "-c", script, tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as writer:
        counts = [writer.stdout.readline() for _ in range(20)]
        writer.kill()
        counts += writer.stdout.readlines()
        assert writer.wait(PATIENCE) == -signal.SIGKILL
    kept = pq.read_table(tmp_path / "runs")["run_id"].to_pylist()
    assert int(counts[-1]) <= len(kept) <= int(counts[-1]) + 3
    assert held(Store(tmp_path)) == {run(n).run_id: run(n) for n in range(len(kept))}


@pytest.mark.usefixtures("small_files")
def test_a_run_that_copying_has_doubled_is_read_once_and_removed_twice(tmp_path):
    ours = filled(tmp_path / "ours", list(map(run, range(4))))
    theirs = filled(tmp_path / "theirs", [run(3, 1)])
    shutil.copytree(theirs.path, ours.path, dirs_exist_ok=True)
    store = Store(ours.path)
    assert list(store.whole_records(store.run_ids())) == [run(3)]
    assert len(store.table()) == 1
    store.delete([run(3).result_id])
    assert_holds(store, [])


@pytest.mark.usefixtures("small_files")
def test_a_damaged_file_is_named_for_any_run_that_it_may_hold_until_it_is_restored(tmp_path):
    filled(tmp_path, list(map(run, range(5))))
    first, store = tmp_path / "runs/part-00000000.parquet", Store(tmp_path)
    good = first.read_bytes()
    first.write_bytes(good[:100])
    assert store.has(run(4).run_id)
    for ask in (store.run_ids, lambda: store.has(run(0).run_id), lambda: store.add(run(9))):
        with pytest.raises(InputError, match=f"{first.name} is damaged"):
            ask()
    first.write_bytes(good)
    assert_holds(store, list(map(run, range(5))))
