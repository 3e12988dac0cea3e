"""What the user's own MLflow is sent, and where its files go."""

from pathlib import Path

import pytest

from coverlab import run
from coverlab.core.errors import InputError, TrackingError
from coverlab.plugins.registry import plugged_in
from coverlab.runner.tracking.destination import chosen_destination, sqlite_uri
from coverlab.runner.tracking.redaction import without_secrets
from coverlab.testing import run_method
from tests.commands import coverlab
from tests.runner.report.stores import command, made, store_of
from tests.runner.tracking.databases import contents, mirrored_runs, query

pytestmark = pytest.mark.xdist_group("database")


@pytest.fixture
def theirs(healthy, tmp_path, monkeypatch):
    """A database of the user's, without runs. The working folder is another."""
    from coverlab.runner.tracking.database import create_if_missing

    monkeypatch.chdir(tmp_path)
    (tmp_path / "team").mkdir()
    create_if_missing(healthy, sqlite_uri(tmp_path / "team/theirs.db"))
    return tmp_path / "team/theirs.db"


@pytest.mark.parametrize(
    "uri",
    [
        "http://127.0.0.1:1/?token=hush#/experiments/1/runs?a=b",
        r"http://127.0.0.1:1/\?token\=hush\#/experiments",
        "127.0.0.1:1/?token=hush",
        "http://127.0.0.1:port/?token=hush",
        "https://me:hush@127.0.0.1:1/mlflow",
        "postgresql://127.0.0.1:1/mlflow?password=hush",
    ],
)
def test_no_message_about_a_tracking_uri_has_its_secret(uri):
    assert "hush" not in without_secrets(uri)
    try:
        destination = chosen_destination(uri)
    except InputError as error:
        destination = error
    assert "127.0.0.1" in str(destination)
    assert "hush" not in f"{destination} {destination!r}"


@pytest.mark.parametrize("root", ["", "mlruns", "mlflow-artifacts:/"])
def test_a_database_on_the_network_needs_a_shared_place_for_files(root, monkeypatch, tmp_path):
    monkeypatch.setenv("MLFLOW_DEFAULT_ARTIFACT_ROOT", root)
    with pytest.raises(InputError, match="cannot hold the runs' files"):
        run("problem=angular", store=tmp_path / "new", tracking_uri="postgresql://127.0.0.1:1/db")
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_an_inherited_uri_is_named_and_gets_no_files_until_it_is_given(
    store, theirs, toy, monkeypatch, caplog
):
    with plugged_in([toy]):
        record = run_method("toy", "tuned", {})
    store.add_inputs(
        {sha256: toy.read_bytes() for sha256 in record.environment["plugins"].values()}
    )
    store_of(store.path, [record], name="plugged")
    private = {path.read_bytes() for path in (store.path / "inputs").iterdir()}
    uri, where = sqlite_uri(theirs), ["--store", store.path]
    inherited, given = {"MLFLOW_TRACKING_URI": uri}, ["--tracking-uri", uri]

    def sent():
        files = contents(theirs.parent).values()
        return {data for data in private if any(data in file for file in files)}

    assert f"go to {uri}. Input files" in coverlab("sync", *where, env=inherited).stderr
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", uri)
        points = Path("points.csv")
        points.write_text("x,y\n0,0\n1,0\n5,5\n")
        keys = {"problem.sites": points, "problem.targets": points, "problem.max_range": 2}
        run("problem=angular", "method=greedy", "problem.budget=1", keys, store=store.path)
    assert f"go to {uri}. Input files" in caplog.text
    assert mirrored_runs(theirs) == {"trial": 2, "other": 1, "plugged": 1, "angular": 1}
    assert (len(private), sent()) == (2, set())
    for name, missing in (("trial", "the input file 'points.csv'"), ("plugged", "the source")):
        refusal = command("reproduce", name, *given, code=2)
        assert f"does not have {missing}" in refusal
        assert f"coverlab sync --tracking-uri {uri}" in refusal

    assert coverlab("sync", *where, *given, env=inherited).stderr == ""
    assert sent() == private
    assert "2 reproduced" in command("reproduce", "trial", *given)
    assert "review the logged copy" in command("reproduce", "plugged", *given, code=2)
    assert not Path("mlruns").exists()


def mirror_of(store, database):
    from coverlab.runner.tracking.mirror import Mirror

    return Mirror(store, sqlite_uri(database), "trial", lambda: None)


def test_unwritable_artifact_storage_gets_no_run_however_often_it_is_tried(store, theirs):
    theirs.with_name("mlflow-artifacts").write_text("no folder")
    for _ in range(3):
        with pytest.raises(TrackingError, match=r"artifact storage .*team/mlflow-artifacts fails"):
            mirror_of(store, theirs).update(store.listing("trial").run_ids)
    assert query(theirs, "select name from runs") == [("summary",)]


@pytest.mark.parametrize("live", [False, True])
def test_a_run_that_fails_halfway_is_taken_up_again_and_not_made_anew(store, theirs, live):
    from coverlab.runner.events import Progress
    from coverlab.runner.store.sweep_status import RunningTry
    from coverlab.runner.tracking.sync import LiveRuns

    begun, runs = made("slow"), LiveRuns("sweep")
    progress = Progress("solving", "node", 9.0, 9.0, [])
    entry = RunningTry(
        begun.run_id, begun.instance_id, begun.config, {}, [], "task", None, progress
    )

    def attempt():
        mirror = mirror_of(store, theirs)
        return runs.follow(mirror, [entry]) if live else mirror.update(mirror.listing().run_ids[:1])

    query(
        theirs, "create trigger full before insert on params begin select raise(abort, 'no'); end"
    )
    for _ in range(2):
        with pytest.raises(Exception, match="no"):
            attempt()
    query(theirs, "drop trigger full")
    attempt()
    ((status, params),) = query(
        theirs,
        "select status, (select count(*) from params p where p.run_uuid = runs.run_uuid) "
        "from runs where name != 'summary'",
    )
    assert (status, params > 0) == ("RUNNING" if live else "FINISHED", True)
