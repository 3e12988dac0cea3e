"""How far a store's sweeps are, as another process sees it."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from coverlab.core.paths import PathLike
from coverlab.core.record import FAILED
from coverlab.runner.events import (
    Running,
)
from coverlab.runner.store import Store
from coverlab.runner.store.sweep_status import RunningTry, SweepStatus, read_statuses
from coverlab.runner.store.unfinished import Unfinished


def status(experiment: str | None = None, *, store: PathLike = "results") -> dict[str, Any]:
    """Returns what `coverlab status --json` prints, for one experiment or for all.

    `done`, `running` and `waiting` count runs. `runs` describes the running ones. `sweeps`
    describes the processes that drive the sweeps, including any that died. `experiments` has the
    counts for each experiment.
    """
    opened = Store.open(store)
    # Boards first: a run that finishes in between is then known to be done.
    boards = [b for b in read_statuses(opened) if experiment in (None, b.experiment)]
    listings = opened.listings() if experiment is None else [opened.listing(experiment)]
    listed = {run_id for listing in listings for run_id in listing.run_ids}
    held = {listing.name: opened.held(listing) for listing in listings}
    runs = [
        describe(entry) | {"experiment": board.experiment}
        for board in boards
        for entry in board.running
        if board.driver != "dead" and entry.is_due(held.get(board.experiment, {}))
    ]
    running, cut_off = {run["run_id"] for run in runs}, Unfinished(opened).run_ids()
    # A run is done only if every experiment that lists it has its result.
    lacking = {i for each in listings for i in each.run_ids if i not in held[each.name]}

    def counts(names: Sequence[str], run_ids: set[str], waiting: set[str]) -> dict[str, int]:
        done, waiting = run_ids - waiting - running, waiting - running
        failed = {
            i for name in names for i, result in held[name].items() if result.status in FAILED
        }
        return {
            "done": len(done),
            "failed": len(done & failed),
            "running": len(run_ids & running),
            "waiting": len(waiting),
            "interrupted": len(waiting & cut_off),
        }

    def of_experiment(name: str, run_ids: set[str]) -> dict[str, Any]:
        return {"name": name, **counts([name], run_ids, run_ids - held[name].keys())}

    return {
        **counts(list(held), listed, lacking),
        "experiments": [of_experiment(each.name, set(each.run_ids)) for each in listings],
        "sweeps": list(map(_sweep, boards)),
        "runs": sorted(runs, key=lambda run: -run["seconds"]),
        "interrupted_runs": sorted((lacking & cut_off) - running),
    }


def describe(entry: RunningTry | Running) -> dict[str, Any]:
    """Objective and bound are the method's word. Until it starts, `seconds` is the run's age."""
    progress, best = entry.progress, entry.progress.best
    run = entry.spec if isinstance(entry, Running) else entry
    return {
        "run_id": run.run_id,
        "problem": run.config["problem"]["name"],
        "method": run.config["method"]["name"],
        "seed": run.config["seed"],
        "stage": progress.stage,
        "seconds": progress.age if progress.seconds is None else progress.seconds,
        "objective": best.objective,
        "bound": best.bound,
        "gap": best.gap,
        "host": progress.host,
        "labels": entry.labels,
        "swept": entry.swept,
        "config": run.config,
    }


def _sweep(board: SweepStatus) -> dict[str, Any]:
    heard = datetime.fromtimestamp(board.heard, UTC).isoformat(timespec="seconds")
    facts = ("experiment", "driver", "host", "pid", "stage", "due", "finished")
    return {name: getattr(board, name) for name in facts} | {"last_heard": heard}
