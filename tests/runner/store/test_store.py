import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pyarrow.parquet as pq
import pytest

from coverlab import InputError, load_results
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing
from coverlab.testing import run_method
from tests.runner.report.stores import command


@pytest.fixture(scope="module")
def record():
    found = run_method("angular", "greedy", {"n_sites": 8, "n_targets": 9, "budget": 2})
    return replace(found, experiment="first", log="a log é\n")


@pytest.fixture
def store(tmp_path):
    store = Store(tmp_path / "store")
    store.create()
    return store


def test_a_record_comes_back_whole_from_a_moved_store(store, record, tmp_path):
    store.add(record)
    moved = Store.open(shutil.move(store.path, tmp_path / "elsewhere"))
    assert moved.record(record.run_id[:5]) == record


def test_runs_are_a_plain_dataset_with_one_row_each(store, record):
    ids = [f"{first}{rest:014x}" for first in ("00", "ff") for rest in range(3)]
    for run_id in [*ids, ids[0]]:
        store.add(replace(record, run_id=run_id))
    store.tidy()
    assert sorted(pq.read_table(store.path / "runs")["run_id"].to_pylist()) == ids
    traces = pq.read_table(store.path / "traces")
    assert traces.column_names == ["run_id", "seconds", "objective", "bound"]
    assert len(traces) == len(ids) * len(record.trace)


def test_a_replaced_record_is_set_aside_and_not_lost(store, record):
    store.add(record)
    worse = replace(record, status="crashed", objective=None, log="", trace=[])
    store.add_new([worse])
    assert store.record(record.run_id) == record
    store.add(worse)
    assert (store.record(record.run_id), store.record(record.result_id)) == (worse, record)
    store.tidy()
    assert pq.read_table(store.path / "versions")["objective"].to_pylist() == [record.objective]


def test_writers_and_readers_at_once_lose_and_double_nothing(store, record):
    ids = [f"00{index:014x}" for index in range(15)]

    def write(order):
        own = Store(store.path)
        for run_id in order:
            own.add_new([replace(record, run_id=run_id)])

    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(write, order) for order in (ids, ids[::-1], ids)]
        while not all(writer.done() for writer in writers):
            seen = store.table()["run_id"].to_pylist()
            assert len(seen) == len(set(seen))
    assert [writer.exception() for writer in writers] == [None] * 3
    assert sorted(store.table()["run_id"].to_pylist()) == ids


def test_a_failed_write_is_a_clear_error_and_leaves_no_half_file(store, record):
    store.add(record)
    script = """
import resource, signal, sys
from dataclasses import replace
from coverlab.core.errors import StoreError
from coverlab.runner.store import Store
store = Store(sys.argv[1])
record = next(store.records())
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
try:
    store.add(replace(record, run_id=record.run_id[:2] + "0" * 14))
except StoreError as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script, store.path], capture_output=True, text=True
    )
    assert "Cannot write" in done.stdout, done.stderr
    assert pq.read_table(store.path / "runs")["run_id"].to_pylist() == [record.run_id]
    assert not any(store.path.glob(".scratch/*"))


def test_results_have_a_column_for_each_parameter_and_metric(store, record):
    other = run_method("angular", "rlt", {"n_sites": 4, "n_targets": 3})
    for each in (record, other):
        store.add(each)
    store.add_listing(Listing("../a name", run_ids=[other.run_id, record.run_id, "f" * 16]))
    table = load_results(store.path, "../a name").to_pydict()
    assert table["experiment"] == ["../a name"] * 2
    assert (table["problem.n_sites"], table["method.tangents"]) == ([4, 8], [10, None])
    assert table["metrics.sites_used"] == [1, 2]


def test_an_empty_store_gives_an_empty_table(store):
    assert load_results(store.path).num_rows == 0


def test_what_is_not_there_is_named(store, record, tmp_path):
    for run_id in ("ab" + "0" * 14, "ab" + "1" * 14):
        store.add(replace(record, run_id=run_id))
    store.add_listing(Listing("demo"))
    with pytest.raises(InputError, match="no store"):
        load_results(tmp_path / "nowhere")
    with pytest.raises(InputError, match=r"Did you mean demo\?"):
        load_results(store.path, "dem")
    with pytest.raises(InputError, match="2 run ids start with"):
        store.record("ab")
    with pytest.raises(InputError, match="no run"):
        store.record("cd")


def test_a_later_format_is_refused(store):
    (store.path / "store.json").write_text('{"format": 5}')
    with pytest.raises(InputError, match="Upgrade coverlab"):
        Store(store.path)


@pytest.mark.parametrize("url", ["s3://bucket/results", "gs://b", "file:///tmp/x", "s3:/bucket"])
def test_a_url_is_refused_wherever_a_folder_is_written(store, record, tmp_path, monkeypatch, url):
    monkeypatch.chdir(tmp_path)
    store.add(record)
    for words in (
        ["run", "problem=line", "--store", url],
        ["tune", "problem=angular", "method=rlt", "method.tangents=3,4", "--store", url],
        ["merge", store.path, "--store", url],
        ["merge", url, "--store", store.path],
        ["report", "--store", store.path, "--out", url],
        ["export", "problem=line", "--out", url],
        ["solve", "problem=line", "--out", f"{url}/answer.csv"],
    ):
        assert "is a URL" in command(*words, code=2)
    assert list(tmp_path.iterdir()) == [store.path]
