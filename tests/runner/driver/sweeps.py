"""Sweeps that are planned, and entered in their store, but not given to Ray."""

from coverlab.api.run import open_sweep
from coverlab.runner.driver.driver import register
from coverlab.runner.driver.plan import SweepOptions
from coverlab.runner.events import log_notices


def planned(arguments, store, **options):
    with open_sweep(arguments, SweepOptions(store, **options)) as sweep:
        return sweep.plan


def registered(arguments, store, **options):
    plan = planned(arguments, store, **options)
    register(plan, log_notices)
    return plan
