"""Goes back to single stored runs, to show them or to compute them again."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from coverlab.core.errors import InputError
from coverlab.core.paths import PathLike
from coverlab.core.record import Record, run_of
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.spec import RunSpec
from coverlab.runner.driver.logged_runs import (
    best_unfinished,
    find_logged_runs,
    rebuild_spec,
    stored_run,
)
from coverlab.runner.driver.reproduction import Reproduction, reproduce
from coverlab.runner.events import log_notices
from coverlab.runner.store import Store
from coverlab.runner.store.results import results_of_run
from coverlab.runner.store.store import full_id
from coverlab.runner.store.unfinished import Unfinished
from coverlab.runner.tracking.destination import chosen_destination

_LOG = logging.getLogger("coverlab")


@dataclass(frozen=True)
class FoundRun:
    store: Store
    record: Record
    plugins: Sequence[PathLike]

    def results(self) -> list[tuple[Record, list[str]]]:
        """All of the run's results, the newest first, each with the experiments that hold it."""
        return results_of_run(self.store, self.record.run_id)

    @contextmanager
    def open_spec(self, *, required: bool) -> Iterator[RunSpec | None]:
        """None if it is not required and cannot be rebuilt, as when its plug-in is not loaded."""
        with plugged_in(self.plugins):
            try:
                spec = rebuild_spec(stored_run(self.store, self.record))
            except InputError:
                if required:
                    raise
                spec = None
            yield spec


def find_run(
    prefix: str, store: PathLike, plugins: Sequence[PathLike], *, interrupted: bool
) -> FoundRun:
    """A run with no stored result, or one asked for as `interrupted`, gives its best attempt."""
    opened = Store.open(store)
    cut_off, stored = Unfinished(opened).run_ids(), opened.run_ids()
    run_id = full_id(run_of(prefix), stored | cut_off)
    if interrupted or run_id not in stored:
        with plugged_in(plugins):
            return FoundRun(opened, best_unfinished(opened, run_id), plugins)
    if run_id in cut_off:
        _LOG.warning(
            "Another attempt at this run has not finished. Add --interrupted to see its best "
            "result."
        )
    return FoundRun(opened, opened.record(prefix), plugins)


@contextmanager
def open_reproductions(
    reference: str, store: PathLike | None, tracking_uri: str | None, plugins: Sequence[PathLike]
) -> Iterator[tuple[int, Iterator[Reproduction]]]:
    """How many runs `reference` names, and their reproductions, each computed as it is read.

    The default store need not exist, and comes after an MLflow server that is given.
    """
    path = Path("results") if store is None else Store.open(store).path
    mlflow_first = bool(tracking_uri) and store is None
    with plugged_in(plugins):
        mlflow = chosen_destination(tracking_uri, to_read=True)
        runs = find_logged_runs(reference, path, mlflow, mlflow_first=mlflow_first)
        yield len(runs), reproduce(runs, log_notices)
