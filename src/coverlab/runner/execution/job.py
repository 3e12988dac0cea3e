# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.execution.solver.messages import Job
