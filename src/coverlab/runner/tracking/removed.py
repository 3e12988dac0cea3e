"""Takes experiments that were removed from the store out of MLflow too."""

from collections.abc import Callable

from mlflow import MlflowClient

from coverlab.runner.store import Store
from coverlab.runner.store.removal import removed_runs
from coverlab.runner.tracking import summary
from coverlab.runner.tracking.database import create_if_missing
from coverlab.runner.tracking.location import own_uri
from coverlab.runner.tracking.lock import MirrorLock
from coverlab.runner.tracking.ownership import logged_by
from coverlab.runner.tracking.writer import Writer


def drop_removed_experiments(store: Store, uri: str | None, beat: Callable[[], None]) -> None:
    """An experiment that also has other people's runs loses only those of this store."""
    listed = {listing.name for listing in store.listings()}
    removed = {name: set(ids) for name, ids in removed_runs(store).items() if name not in listed}
    if not removed:
        return
    with MirrorLock(store, uri):
        create_if_missing(store, uri)
        client = MlflowClient(uri or own_uri(store))
        for name, run_ids in removed.items():
            found = client.get_experiment_by_name(name)
            if found is None or found.lifecycle_stage != "active":
                continue
            number, writer = found.experiment_id, Writer(client, found.experiment_id, beat)
            listed_once = (held for held in writer.holdings() if held.run_id in run_ids)
            ours = [held for held in listed_once if logged_by(store, held, own_database=not uri)]
            if uri and not ours:  # another store may have begun an experiment of that name
                continue
            summaries = len(client.search_runs([number], summary.FILTER))
            page = client.search_runs([number], max_results=min(50_000, len(ours) + summaries + 1))
            if len(page) > len(ours) + summaries or page.token:
                writer.delete(ours)
                continue
            writer.cut_off(held for held in ours if held.status == "RUNNING")
            # A deleted experiment keeps its name, and a new sweep would bring its runs back.
            client.rename_experiment(number, f"{name} (removed, {number})")
            client.delete_experiment(number)
