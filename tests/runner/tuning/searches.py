"""Searches whose runs are made in this process, one at a time, and kept in a real store."""

from dataclasses import fields, replace
from pathlib import Path

from coverlab.api.tune import open_tuner
from coverlab.plugins.registry import plugged_in
from coverlab.runner.driver.plan import SweepOptions
from coverlab.runner.driver.search import Search
from coverlab.runner.driver.tuning_plan import SearchOptions
from coverlab.runner.events import log_notices
from coverlab.runner.execution.solver.run import execute
from coverlab.runner.store.history import RunHistory

DIAL = Path(__file__).with_name("dial.py")
SIXTEEN = ("problem=dial", "seed=range(16)", "limits.time=30")
_SEARCH_OPTIONS = {field.name for field in fields(SearchOptions)}


def planned(*arguments, store="results", **options):
    """Uses the folder `conf` of the working directory, if there is one."""
    search = SearchOptions(**{key: options.pop(key) for key in _SEARCH_OPTIONS & options.keys()})
    folder = "conf" if Path("conf").is_dir() else None
    with open_tuner(arguments, SweepOptions(store, **options), search, [DIAL], folder) as tuner:
        return tuner.plan


def searched(*arguments, stop_after=None, **options):
    """Returns the search as it is stored, and the runs that were computed.

    With `stop_after`, it ends as if killed while the next run is under way.
    """
    plan, computed = planned(*arguments, **options), []
    name = plan.fresh.experiment
    plan.store.create()
    plan.store.add_listing(plan.listing)
    with plugged_in(DIAL):
        search = Search(plan, plan.so_far(), RunHistory(plan.store.path, name), log_notices)
        while spec := search.next_run():
            if len(computed) == stop_after:
                return plan.so_far(), computed
            computed.append(replace(execute(spec), experiment=name))
            plan.store.add(computed[-1])
            search.finished(spec.run_id)
        search.conclude()
    return plan.so_far(), computed


def winner(tuning):
    return tuning.trials[tuning.winner].values
