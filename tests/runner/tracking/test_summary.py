"""The summary run, in a real MLflow database."""

import json
from pathlib import Path

import pytest

from coverlab.runner.tracking.destination import mlflow_environment, own_uri
from tests.runner.report.stores import command, made, store_of, store_on_a_file


@pytest.fixture(scope="module", autouse=True)
def quiet_mlflow():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in mlflow_environment().items():
            patch.setenv(name, value)
        yield


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return store_on_a_file(tmp_path_factory.mktemp("summary"))


def mirrored(store, name="trial"):
    """The client, the real runs, and the folder of the one summary's artifacts."""
    from coverlab.runner.tracking.mirror import Mirror

    mirror = Mirror(store, None, name, lambda: None)
    mirror.update(store.listing(name).run_ids)
    mirror.summarise()
    search = mirror.client.search_runs
    (summary,) = search([mirror.experiment_id], "tags.kind = 'summary'")
    assert (summary.data.params, summary.data.metrics, summary.info.status) == ({}, {}, "FINISHED")
    assert "run_id" not in summary.data.tags
    runs = search([mirror.experiment_id], "tags.kind = 'run'")
    return mirror.client, runs, Path(summary.info.artifact_uri.removeprefix("file://"))


def test_it_has_the_config_the_report_and_each_input_once(stored):
    store, records = stored
    _, runs, folder = mirrored(store)
    assert len(runs) == 2
    sweep = json.loads((folder / "sweep.json").read_text())
    assert sweep["commands"] == [["seed=0"]]
    assert sweep["values"]["angular"]["problem.budget"] == [1, 2]
    assert "quality of the placements" in (folder / "report.html").read_text()
    sha256 = records[0].config["problem"]["sites"]["sha256"]
    assert list((store.path / "mlflow-artifacts").rglob(sha256)) == [folder / "inputs" / sha256]


def test_it_is_written_again_only_when_the_sweep_has_changed(stored):
    store = store_of(stored[0].path, [made("a")], name="growing")
    page = mirrored(store, "growing")[2] / "report.html"
    page.write_text("untouched")
    mirrored(store, "growing")
    assert page.read_text() == "untouched"
    mirrored(store_of(store.path, [made("b", 0, 1, "error")], name="growing"), "growing")
    assert "Failed runs" in page.read_text()


def test_a_deleted_summary_comes_back_with_the_inputs(stored):
    client, _, folder = mirrored(stored[0])
    client.delete_run(folder.parent.name)
    again = mirrored(stored[0])[2]
    assert again != folder
    assert len(list((again / "inputs").iterdir())) == 1


def test_a_report_that_is_too_large_or_fails_does_not_stop_the_mirror(stored, monkeypatch):
    store = store_of(stored[0].path, [made("a")], name="broken", report={"tabels": []})
    assert "Did you mean tables?" in (mirrored(store, "broken")[2] / "report.html").read_text()
    monkeypatch.setattr("coverlab.runner.tracking.summary.MOST_REPORTED", 0)
    store = store_of(store.path, [made("a")], name="huge")
    assert "more than 0 runs" in (mirrored(store, "huge")[2] / "report.html").read_text()


def test_mlflow_alone_is_enough_to_reproduce(stored, tmp_path, monkeypatch):
    store, records = stored
    _, runs, _ = mirrored(store)
    monkeypatch.chdir(tmp_path)
    uri = ["--tracking-uri", own_uri(store)]
    assert ": reproduced" in command("reproduce", runs[0].info.run_id, *uri)
    assert ": reproduced" in command("reproduce", runs[0].info.run_id, "--store", store.path)
    assert ": reproduced" in command("reproduce", records[0].run_id[:8], *uri)
    assert "2 runs: 2 reproduced." in command("reproduce", "trial", *uri)
    for absent in ("0" * 32, "x' or '1"):
        assert "no finished run" in command("reproduce", absent, *uri, code=2)
