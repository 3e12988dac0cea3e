import shutil

import pytest

from coverlab.runner.store import Store
from coverlab.runner.tracking.destination import mlflow_environment
from tests.runner.report.stores import made, store_of, store_on_a_file
from tests.runner.tracking.databases import AWKWARD, make_old_schema


@pytest.fixture(scope="session")
def healthy(tmp_path_factory):
    """A mirrored store: `trial` has two real runs on a file, and `other` one run."""
    from coverlab.runner.tracking.mirror import Mirror

    store, _ = store_on_a_file(tmp_path_factory.mktemp("healthy"), AWKWARD)
    store_of(store.path, [made("a")], name="other")
    with pytest.MonkeyPatch.context() as patch:
        for name, value in mlflow_environment().items():
            patch.setenv(name, value)
        for listing in store.listings():
            Mirror(store, None, listing.name, lambda: None).update(listing.run_ids)
    return store


@pytest.fixture
def store(healthy, tmp_path):
    from mlflow.tracking._tracking_service.utils import _artifact_repos_cache

    _artifact_repos_cache.clear()  # MLflow remembers a run's folder by its id, which copies share
    return Store(shutil.copytree(healthy.path, tmp_path / AWKWARD))


@pytest.fixture(scope="session")
def old_schema(healthy, tmp_path_factory):
    """The bytes of the healthy mirror, as an early MLflow would have held it."""
    path = tmp_path_factory.mktemp("old") / "old.db"
    make_old_schema(path, healthy.path / "mlflow.db")
    return path.read_bytes()
