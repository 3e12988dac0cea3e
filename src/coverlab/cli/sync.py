"""coverlab sync"""

from coverlab.cli import display
from coverlab.cli.options import DEFAULT_STORE, ExperimentArgument, StoreOption, TrackingOption


def command(
    experiment: ExperimentArgument = None,
    store: StoreOption = DEFAULT_STORE,
    tracking_uri: TrackingOption = None,
) -> None:
    """Update MLflow from the results in the store.

    A sweep does this by itself. Use this command if MLflow was unreachable at the time, or to copy
    the store's runs to another MLflow server.
    """
    from coverlab.runner.store import Store
    from coverlab.runner.tracking.background import synchronise
    from coverlab.runner.tracking.destination import chosen_destination

    opened = Store.open(store)
    listings = opened.listings() if experiment is None else [opened.listing(experiment)]
    names = [listing.name for listing in listings]
    written = synchronise(opened, chosen_destination(tracking_uri), names, display.note)
    print(f"MLflow is up to date: {display.count(written, 'run')} written.")
