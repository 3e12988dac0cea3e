import json
import shutil
import socket
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from coverlab import run
from coverlab.core.context import TracePoint
from coverlab.core.errors import TrackingError
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Hold, Listing
from coverlab.runner.tracking.background import BackgroundMirror, synchronise
from coverlab.runner.tracking.destination import Destination, own_uri
from coverlab.testing import run_method

pytestmark = pytest.mark.xdist_group("mirror")


def make_store(path):
    store = Store(path)
    store.create()
    records = [run_method("angular", "greedy", {}, seed=seed) for seed in range(2)]
    trace = [TracePoint(0.1, 9.0, None), TracePoint(0.2, 8.0, 1.0), TracePoint(0.2, 7.0, 7.0)]
    records[0] = replace(records[0], objective=7.0, bound=7.0, seconds=0.2, trace=trace, log="log")
    records[1] = replace(records[1], status="error", error="boom", metrics={"odd (key)!": 1.0})
    for record in records:
        store.add(record)
    holds = {record.run_id: Hold(record.version) for record in records}
    store.add_listing(Listing("angular", run_ids=list(holds), holds=holds))
    return store, records


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    store, records = make_store(tmp_path_factory.mktemp("mirror") / "a store? é 100%")
    assert synchronise(store, None, ["angular"]) == 2
    return store, records


@pytest.fixture
def copy(original, tmp_path):
    return Store(shutil.copytree(original[0].path, tmp_path / "copy"))


def mirrored(store):
    from mlflow import MlflowClient

    client = MlflowClient(own_uri(store))
    runs = client.search_runs([client.get_experiment_by_name("angular").experiment_id])
    runs = [found for found in runs if "run_id" in found.data.tags]
    return client, sorted(runs, key=lambda found: found.data.params["seed"])


def test_a_run_has_params_metrics_histories_and_its_config(original, tmp_path):
    store, (record, _) = original
    client, (good, failed) = mirrored(store)
    assert {
        "problem": "angular",
        "method": "greedy",
        "problem.n_sites": "50",
    }.items() <= good.data.params.items()
    assert {"objective": 7, "bound": 7, "seconds": 0.2}.items() <= good.data.metrics.items()
    history = client.get_metric_history(good.info.run_id, "objective")
    assert [(point.step, point.value) for point in history] == [(100, 9), (200, 8), (201, 7)]
    config = client.download_artifacts(good.info.run_id, "config.json", str(tmp_path))
    assert json.loads(Path(config).read_text()) == record.config
    assert (good.info.status, good.data.tags["status"]) == ("FINISHED", "feasible")
    assert (failed.info.status, failed.data.tags["error"]) == ("FAILED", "boom")


def test_sync_mends_a_mirror_without_doubling_and_follows_a_copied_store(original, copy):
    client, (first, second) = mirrored(copy)
    client.update_run(first.info.run_id, status="RUNNING")  # as if its writer had been killed
    copy.add(replace(original[1][1], status="feasible", finished_at="2030-01-01T00:00:00+00:00"))
    assert synchronise(copy, None, ["angular", "angular"]) == 2
    client, runs = mirrored(copy)
    assert [found.info.status for found in runs] == ["FINISHED", "FINISHED"]
    assert client.get_run(second.info.run_id).info.artifact_uri.startswith(copy.path.as_uri())


@pytest.mark.slow
def test_a_deleted_experiment_comes_back(copy):
    client, runs = mirrored(copy)
    client.delete_experiment(runs[0].info.experiment_id)
    synchronise(copy, None, ["angular"])
    assert len(mirrored(copy)[1]) == 2


@pytest.mark.slow
def test_a_finished_sweep_rebuilds_a_deleted_database(copy):
    (copy.path / "mlflow.db").unlink()
    run("problem=angular", "method=greedy", "seed=0", store=copy.path)
    assert len(mirrored(copy)[1]) == 2


def test_a_server_that_is_down_costs_one_warning_without_the_password(copy, caplog):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        uri = f"http://me:secret@127.0.0.1:{closed.getsockname()[1]}"
        summary = run("problem=angular", "method=greedy", store=copy.path, tracking_uri=uri)
    assert summary.ok
    (warning,) = caplog.messages
    assert "coverlab sync" in warning
    assert "secret" not in warning


def test_a_server_that_never_answers_is_given_up(copy):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        uri = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with BackgroundMirror(copy, Destination(uri), ["angular"]) as mirror:
            for _ in range(10_000):  # more than a pipe holds
                mirror.add("0" * 16)
            with pytest.raises(TrackingError, match="too slow"):
                mirror.finish(patience=0.5)


@pytest.mark.slow
def test_the_bulk_writer_leaves_what_mlflows_own_client_would(original, copy):
    def contents(store):
        client, runs = mirrored(store)
        return [
            (
                (
                    found.info.run_name,
                    found.info.status,
                    found.info.start_time,
                    found.info.end_time,
                ),
                found.data.to_dictionary(),
                client.get_metric_history(found.info.run_id, "bound"),
                client.list_artifacts(found.info.run_id),
            )
            for found in runs
        ]

    client, runs = mirrored(copy)
    for found in runs:
        client.delete_run(found.info.run_id)
    with closing(sqlite3.connect(copy.path / "mlflow.db")) as database:
        database.execute("alter table params add column of_a_later_mlflow")
    assert synchronise(copy, None, ["angular"]) == 2
    assert contents(copy) == contents(original[0])
    assert synchronise(copy, None, ["angular"]) == 0


def test_a_run_that_a_later_sweep_names_is_renamed_in_place(copy):
    before = mirrored(copy)[1][0]
    labels = {before.data.tags["run_id"]: {"method": "fine"}}
    copy.add_listing(Listing("angular", labels=labels))
    assert synchronise(copy, None, ["angular"]) == 0
    named, other = mirrored(copy)[1]
    assert named.info.run_id == before.info.run_id
    assert named.info.run_name == "fine seed=0"
    assert (named.data.tags["label.method"], named.data.params["method"]) == ("fine", "greedy")
    assert "label.method" not in other.data.tags
