"""Searches whose runs are made in this process, one at a time, and kept in a real store."""

from dataclasses import replace
from pathlib import Path

from coverlab.api.tune import conclude
from coverlab.plugins.registry import plugged_in
from coverlab.runner.config.request import read_request
from coverlab.runner.driver.following import Listener
from coverlab.runner.driver.search import Search
from coverlab.runner.driver.tune_plan import plan_tuning
from coverlab.runner.execution.run import execute
from coverlab.runner.store.ledger import Ledger

DIAL = Path(__file__).with_name("dial.py")
SIXTEEN = ("problem=dial", "seed=range(16)", "limits.time=30")
_OPTIONS = dict.fromkeys(("name", "trials", "time", "metric", "held_out", "out", "rerun"))


def planned(*arguments, store="results", **options):
    """Uses the folder `conf` of the working directory, if there is one."""
    with plugged_in(DIAL):
        request = read_request(arguments, "conf" if Path("conf").is_dir() else None)
        return plan_tuning(request, store, **_OPTIONS | {"reuse_solved": False} | options)


def searched(*arguments, stop_after=None, **options):
    """Returns the search as it is stored, and the runs that were computed.

    With `stop_after`, it ends as if killed while the next run is under way.
    """
    plan, computed, listener = planned(*arguments, **options), [], Listener()
    name = plan.fresh.experiment
    plan.store.create()
    plan.store.add_listing(plan.listing)
    with plugged_in(DIAL):
        search = Search(plan, plan.so_far(), Ledger(plan.store.path, name), listener.notice)
        while spec := search.next_run():
            if len(computed) == stop_after:
                return plan.so_far(), computed
            computed.append(replace(execute(spec), experiment=name))
            plan.store.add(computed[-1])
            search.finished(spec.run_id)
        conclude(plan, search, listener)
    return plan.so_far(), computed


def winner(tuning):
    return tuning.trials[tuning.winner].values
