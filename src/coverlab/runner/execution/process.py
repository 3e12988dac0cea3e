# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.execution.solver.process import SolverProcess
