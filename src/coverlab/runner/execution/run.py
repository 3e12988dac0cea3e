# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.execution.solver.run import execute
from coverlab.runner.execution.solver.records import Attempt
from coverlab.runner.execution.solver.records import verdict_record
