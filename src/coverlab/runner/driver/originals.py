# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.driver.logged_runs import rebuild_spec as runnable
from coverlab.runner.driver.logged_runs import stored_run as stored_original
from coverlab.runner.driver.logged_runs import find_logged_runs as find_originals
