# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.execution.solver.memory import in_units
