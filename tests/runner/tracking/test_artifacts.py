"""The files of the store's own mirror: after a copy, after `remove` and on a full disk."""

import json
import shutil
from pathlib import Path
from urllib.parse import unquote

import pytest

from coverlab.inputs.files import InputFile
from coverlab.runner.store import Store
from coverlab.runner.store.removal import plan_removal
from coverlab.runner.tracking.artifacts import free_artifacts
from coverlab.runner.tracking.background import Stamp
from coverlab.testing import run_method
from tests.commands import coverlab
from tests.runner.report.stores import made, store_of
from tests.runner.store.faults import fill, small_disk
from tests.runner.tracking.databases import mirrored_runs, query

pytestmark = pytest.mark.xdist_group("database")
POINTS, OTHER_POINTS = b"x,y\n0,0\n1,0\n5,5\n", b"x,y\n7,7\n8,8\n"


def sync(store):
    from coverlab.runner.tracking.sync import Synchroniser

    names = [listing.name for listing in store.listings()]
    Synchroniser(store, None, names, lambda **_: None).catch_up()


def add_run_on_another_file(store, name="trial"):
    path = store.path.with_name("other points.csv")
    path.write_bytes(OTHER_POINTS)
    record = run_method(
        "angular", "greedy", {"sites": path, "targets": path, "budget": 1, "max_range": 2}
    )
    store_of(store.path, [record], name=name, inputs=[InputFile.read(path)])
    return record.run_id


def on_disk(store):
    """The ids of the runs that have a record among the artifacts, and the input files there."""
    root = store.path / "mlflow-artifacts"
    records = (json.loads(path.read_bytes()) for path in root.rglob("record.json"))
    inputs = {path.read_bytes() for path in root.glob("*/artifacts/inputs/*")}
    return {record["run_id"] for record in records}, inputs


def assert_every_run_has_its_files(store):
    active = "select name, artifact_uri from runs where lifecycle_stage = 'active'"
    for name, uri in query(store.path / "mlflow.db", active):
        folder = Path(unquote(uri.removeprefix("file://")))
        assert folder.is_relative_to(store.path)
        assert (folder / ("report.html" if name == "summary" else "record.json")).is_file()


def test_a_copy_without_the_files_gets_them_again_in_the_same_runs(store):
    before = query(store.path / "mlflow.db", "select run_uuid from runs order by 1")
    Stamp(store, "trial").renew()
    shutil.rmtree(store.path / "mlflow-artifacts")
    assert not Stamp(store, "trial").holds()
    sync(store)
    assert_every_run_has_its_files(store)
    assert on_disk(store) == (store.run_ids(), {POINTS})
    assert query(store.path / "mlflow.db", "select run_uuid from runs order by 1") == before


@pytest.mark.slow
def test_the_mirror_of_a_store_that_another_was_copied_over_becomes_the_union(store, tmp_path):
    other = store_of(tmp_path / "another", [])
    add_run_on_another_file(other)
    sync(other)
    shutil.copytree(other.path, store.path, dirs_exist_ok=True)
    shutil.rmtree(other.path)
    sync(store)
    assert mirrored_runs(store.path / "mlflow.db") == {"trial": 3, "other": 1}
    assert_every_run_has_its_files(store)

    free_artifacts(store, plan_removal(store, "trial"))  # also those of the replaced database
    assert on_disk(store) == ({made("a").run_id}, set())


def test_a_removal_frees_its_runs_and_only_the_inputs_that_no_other_run_uses(store):
    from coverlab.runner.tracking.mirror import Mirror

    first, *_ = store.listing("trial").run_ids
    lone = add_run_on_another_file(store)
    Mirror(store, None, "trial", lambda: None).update([lone])
    assert on_disk(store) == (store.run_ids(), {POINTS, OTHER_POINTS})
    for run_id in (first, lone):
        free_artifacts(store, plan_removal(store, run_id))
    assert on_disk(store) == (store.run_ids() - {first, lone}, {POINTS})


def test_a_failed_write_leaves_no_files_of_runs_that_are_not_listed(store):
    from coverlab.runner.tracking.mirror import Mirror

    before, run_id = on_disk(store), store_of(store.path, [made("b")]).listing("trial").run_ids[-1]
    mirror = Mirror(store, None, "trial", lambda: None)
    refuse = "create trigger full before insert on params begin select raise(abort, 'full'); end"
    query(store.path / "mlflow.db", refuse)
    with pytest.raises(Exception, match="full"):
        mirror.update([run_id])
    assert on_disk(store) == before


@pytest.fixture
def disk(tmp_path):
    with small_disk(tmp_path / "disk", "4m") as folder:
        yield folder


@pytest.mark.slow
def test_remove_frees_the_mirror_on_a_full_disk(store, disk):
    store = Store(shutil.copytree(store.path, disk / "store"))
    lone, (other,) = add_run_on_another_file(store), store.listing("other").run_ids
    sync(store)
    for reference, mirrored, left in (
        (lone, {"trial": 2, "other": 1}, (store.run_ids() - {lone}, {POINTS})),
        ("trial", {"other": 1}, ({other}, set())),
    ):
        fill(disk)
        assert shutil.disk_usage(disk).free == 0
        assert coverlab("remove", reference, "--yes", "--store", store.path).stderr == ""
        assert (mirrored_runs(store.path / "mlflow.db"), on_disk(store)) == (mirrored, left)
