# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.config.plan import Sources
from coverlab.runner.config.plan import DistinctRuns
