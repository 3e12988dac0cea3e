"""The files of runs and traces, as they grow and as other programs read them."""

import itertools
import signal
import subprocess
import sys
import tempfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from coverlab import Sensor
from coverlab.runner.store import Store, reader, schema, writer
from tests.commands import PATIENCE
from tests.runner.report.stores import made
from tests.runner.store.faults import (
    Killed,
    all_results,
    an_hour_later,
    assert_tidy,
    contents,
    killed_at,
    plain,
)


@pytest.fixture
def small_files(monkeypatch):
    monkeypatch.setattr(writer, "MOST_RUNS", 3)


def run(number, version=0):
    trace = [(0.5, 11 + version, None)] * version
    return made(
        "a", number, seconds=1.0 + version, trace=trace, log=f"Log {version}" * (number % 2)
    )


def filled(path, records):
    store = Store(path)
    store.create()
    store.add_new(records)
    return store


def held(store):
    return {record.run_id: record for record in store.whole_records(store.run_ids())}


def assert_holds(store, records):
    """For coverlab, and after tidying for a program that reads the folders as plain datasets."""
    assert held(store) == {record.run_id: record for record in records}
    store.tidy()
    assert held(Store(store.path)) == {record.run_id: record for record in records}
    assert_tidy(store.path)


def test_new_runs_only_add_files_to_the_datasets_and_few_of_them(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_PAUSE_SECONDS", (3600, 3600))
    monkeypatch.setattr(writer, "MOST_RUNS", 16)
    store, records, seen = filled(tmp_path, []), list(map(run, range(60))), {}
    for count, record in enumerate(records, 1):
        store.add_new([record])
        assert seen.items() <= (seen := contents(tmp_path / "runs")).items()
        assert count - len(list(tmp_path.glob("incoming/*"))) == (
            count if count < 8 else count - (count - 8) % 16
        )
    assert_holds(store, records)
    assert seen.items() < contents(tmp_path / "runs").items()
    assert len(contents(tmp_path / "runs")) == 8 + 4


def test_a_run_that_waits_is_published_after_a_pause_though_no_other_comes(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_PROMPT_WRITES", 0)
    monkeypatch.setattr(writer, "_PAUSE_SECONDS", (3600, 3600))
    store = filled(tmp_path, [run(0)])
    assert plain(tmp_path, "runs") == []
    monkeypatch.setattr(writer, "_PAUSE_SECONDS", (0, 0))
    store.publish()
    assert plain(tmp_path, "runs") == [run(0).run_id]


def test_reruns_wait_in_few_files_and_leave_each_run_once_in_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MOST_RUNS", 8)
    store = filled(tmp_path, list(map(run, range(40))))
    before = contents(tmp_path / "runs")
    for number in range(40):
        store.add(run(number, 1))
    assert contents(tmp_path / "runs") == before
    assert len(contents(tmp_path / "incoming")) < 16
    assert_holds(store, [run(number, 1) for number in range(40)])
    after = contents(tmp_path / "runs")
    assert all(after[name].startswith(data) for name, data in before.items())


def test_the_small_files_of_many_commands_are_joined(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "MOST_SMALL_FILES", 5)
    for number in range(14):
        filled(tmp_path, [run(number % 9, number // 9)]).tidy(compact=True)
        assert len(list(tmp_path.glob("runs/*"))) <= 5
    assert_holds(Store(tmp_path), list(map(run, range(9))))
    assert sum(map(len, all_results(tmp_path).values())) == 14


def test_large_placements_fill_a_file_sooner(tmp_path):
    placement = [Sensor(site, x=1.0, y=2.0) for site in range(25_000)]
    store = filled(tmp_path, [made("a", seed, placement=placement) for seed in range(5)])
    assert list(map(len, store.by_file(None))) == [2, 2, 1]


@pytest.mark.slow
@pytest.mark.usefixtures("small_files")
@given(st.lists(st.tuples(st.booleans(), st.booleans(), st.sets(st.integers(0, 11))), max_size=6))
def test_two_writers_see_each_others_additions_reruns_and_removals(steps):
    with tempfile.TemporaryDirectory() as folder:
        stores, expected = (filled(folder, [run(12)]), Store(folder)), {12: run(12)}
        for version, (who, removes, numbers) in enumerate(steps):
            store, records = stores[who], {number: run(number, version) for number in numbers}
            if removes:
                found = store.results([record.run_id for record in records.values()])
                store.writer.delete({result.result_id for own in found.values() for result in own})
                expected = {n: record for n, record in expected.items() if n not in numbers}
            else:
                store.add(*records.values())
                expected |= records
            assert held(stores[not who]) == {each.run_id: each for each in expected.values()}
        assert_holds(stores[0], list(expected.values()))


@pytest.mark.parametrize("number", [lambda: 1, itertools.count().__next__])
def test_a_file_system_without_lasting_inode_numbers_does_no_harm(tmp_path, monkeypatch, number):
    listed = reader.list_folder
    monkeypatch.setattr(
        reader, "list_folder", lambda *given: dict.fromkeys(listed(*given), number())
    )
    ours, theirs = filled(tmp_path, [run(0), run(1)]), Store(tmp_path)
    for version in (1, 2):
        assert len(held(theirs)) == 2
        ours.add(run(0, version))
        assert_holds(ours, [run(0, version), run(1)])
    assert_holds(theirs, [run(0, 2), run(1)])


def test_traces_stay_whose_rows_arrive_while_orphans_are_sought(tmp_path, monkeypatch):
    store, decode = filled(tmp_path, [run(0)]), writer.decode
    store.writer.put([schema.to_rows([run(0)])])
    (rows,) = tmp_path.glob("runs/*")
    on_its_way = rows.rename(tmp_path / "on its way")

    def as_they_arrive(*arguments, **options):
        on_its_way.rename(rows)
        return decode(*arguments, **options)

    monkeypatch.setattr(writer, "decode", as_they_arrive)
    store.writer.drop_orphans()
    assert plain(tmp_path, "traces") == plain(tmp_path, "runs") == [run(0).run_id]


def test_of_two_records_of_a_run_in_one_write_the_second_is_kept_apart(tmp_path):
    store = filled(tmp_path, [])
    store.add_new([run(0), run(0, 1)])
    assert store.record(run(0, 1).result_id) == run(0, 1)
    assert_holds(store, [run(0)])


@pytest.mark.usefixtures("small_files")
def test_a_kill_at_any_step_of_a_write_leaves_each_result_complete(tmp_path, monkeypatch):
    an_hour_later(monkeypatch)
    old, new = [run(number) for number in range(3)], [run(number, 2) for number in range(1, 5)]
    for step in itertools.count():
        store = filled(tmp_path / str(step), old)
        try:
            with killed_at(step):
                store.add(*new)
                store.tidy()
            break
        except Killed:
            store = Store(store.path)
        found = [record for own in all_results(store.path).values() for record in own]
        assert all(record in found for record in old)
        assert all(record in old + new for record in found)
        store.add(*(record for record in new if record not in found))
        assert_holds(store, [old[0], *new])
        assert sum(map(len, all_results(store.path).values())) == len(old + new)
    assert step > 15


@pytest.mark.slow
def test_ctrl_c_anywhere_in_a_write_and_a_second_try_store_each_run_once(tmp_path):
    def interrupt_at(step):
        steps = itertools.count()

        def trace(frame, event, _):
            if not frame.f_code.co_filename.endswith("reader.py"):
                return None
            if event == "line" and next(steps) == step:
                raise KeyboardInterrupt
            return trace

        return trace

    for step in itertools.count(0, 3):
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
from tests.runner.store.test_segments import filled, run, writer
writer.MOST_RUNS = 8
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
    kept = Store(tmp_path).run_ids()
    assert int(counts[-1]) <= len(kept) <= int(counts[-1]) + 3
    assert_holds(Store(tmp_path), list(map(run, range(len(kept)))))
