# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.tuning.metrics import Result
from coverlab.runner.tuning.metrics import Evidence
