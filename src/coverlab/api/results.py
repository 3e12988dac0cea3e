"""Reads a store: its results, and how far its sweeps are."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from coverlab.core.paths import PathLike
from coverlab.core.record import FAILED, Record
from coverlab.runner.config.spec import Labels
from coverlab.runner.events import Running
from coverlab.runner.store import Store
from coverlab.runner.store.listing import Listing, Result
from coverlab.runner.store.results import read_labels, read_records, results_table
from coverlab.runner.store.unfinished import Unfinished

if TYPE_CHECKING:
    from coverlab.runner.store.sweep_status import RunningTry, SweepStatus


def load_results(store: PathLike = "results", experiment: str | None = None) -> pa.Table:
    """Returns the stored runs as a PyArrow table, with one row per result.

    Besides the record's fields there is a column for each parameter and metric, named as in
    `problem.n_sites` and `metrics.covered_share`. If a run used a named config option, that name is
    in `label.method`, `label.problem` and so on.

    Args:
        store: The folder where results are kept.
        experiment: The name of one experiment. Default: all of them.

    Raises:
        InputError: If there is no such store or experiment.
    """
    return results_table(Store.open(store), experiment)


class Results(NamedTuple):
    """`labels` go by the run's id. `waiting` counts one experiment's runs that have no result."""

    records: list[Record]
    labels: Mapping[str, Labels]
    waiting: int


def read_results(store: PathLike, experiment: str | None, *, placements: bool) -> Results:
    opened = Store.open(store)
    records = read_records(opened, experiment, placements=placements)
    planned = len(opened.listing(experiment).run_ids) if experiment else 0
    return Results(records, read_labels(opened, experiment), max(planned - len(records), 0))


def status(experiment: str | None = None, *, store: PathLike = "results") -> dict[str, Any]:
    """Returns how far the sweeps in a store are, as `coverlab status --json` prints it.

    Args:
        experiment: The name of one experiment. Default: all of them.
        store: The folder where results are kept.

    Returns:
        A dictionary. `done`, `running` and `waiting` count runs. `failed` counts those of the done
        runs that failed, and `interrupted` those of the waiting runs that were cut off, whose ids
        are in `interrupted_runs`. `experiments` has the `name` and the same counts for each
        experiment. `runs` describes the running runs, each with its `seconds`, `objective`, `bound`
        and `gap` so far. `sweeps` describes the processes that drive the sweeps, each with a
        `driver` that is "alive", "silent" or "dead".

    Raises:
        InputError: If there is no such store or experiment.
    """
    from coverlab.runner.store.sweep_status import read_statuses  # it loads psutil

    opened = Store.open(store)
    # The sweeps first: a run that finishes in between is then known to be done.
    sweeps = [each for each in read_statuses(opened) if experiment in (None, each.experiment)]
    listings = opened.listings() if experiment is None else [opened.listing(experiment)]
    held = {listing.name: opened.held(listing) for listing in listings}
    runs = [
        describe_run(run) | {"experiment": sweep.experiment}
        for sweep in sweeps
        for run in sweep.running
        if sweep.driver != "dead" and run.is_due(held.get(sweep.experiment, {}))
    ]
    tally = _Tally(held, {run["run_id"] for run in runs}, Unfinished(opened).run_ids())
    return {
        **tally.counts(listings),
        "experiments": [{"name": each.name, **tally.counts([each])} for each in listings],
        "sweeps": list(map(_describe_sweep, sweeps)),
        "runs": sorted(runs, key=lambda run: -run["seconds"]),
        "interrupted_runs": sorted(tally.waiting(listings) & tally.cut_off),
    }


def describe_run(run: "RunningTry | Running") -> dict[str, Any]:
    """Objective and bound are the method's word. Until it starts, `seconds` is the run's age."""
    progress, best = run.progress, run.progress.best
    spec = run.spec if isinstance(run, Running) else run
    return {
        "run_id": spec.run_id,
        "problem": spec.config["problem"]["name"],
        "method": spec.config["method"]["name"],
        "seed": spec.config["seed"],
        "stage": progress.stage,
        "seconds": progress.age if progress.seconds is None else progress.seconds,
        "objective": best.objective,
        "bound": best.bound,
        "gap": best.gap,
        "host": progress.host,
        "labels": run.labels,
        "swept": run.swept,
        "config": spec.config,
    }


def _describe_sweep(sweep: "SweepStatus") -> dict[str, Any]:
    heard = datetime.fromtimestamp(sweep.heard, UTC).isoformat(timespec="seconds")
    facts = ("experiment", "driver", "host", "pid", "stage", "due", "finished")
    return {name: getattr(sweep, name) for name in facts} | {"last_heard": heard}


class _Tally(NamedTuple):
    """Sorts runs by their state. `held` has each experiment's results, by its name."""

    held: Mapping[str, Mapping[str, Result]]
    running: set[str]
    cut_off: set[str]

    def waiting(self, listings: Sequence[Listing]) -> set[str]:
        """A run is done only if every experiment that lists it has its result."""
        lacking = {i for each in listings for i in each.run_ids if i not in self.held[each.name]}
        return lacking - self.running

    def counts(self, listings: Sequence[Listing]) -> dict[str, int]:
        listed, waiting = {i for each in listings for i in each.run_ids}, self.waiting(listings)
        done = listed - waiting - self.running
        results = (item for each in listings for item in self.held[each.name].items())
        failed = {run_id for run_id, result in results if result.status in FAILED}
        return {
            "done": len(done),
            "failed": len(done & failed),
            "running": len(listed & self.running),
            "waiting": len(waiting),
            "interrupted": len(waiting & self.cut_off),
        }
