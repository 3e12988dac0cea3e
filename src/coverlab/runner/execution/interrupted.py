# FORWARD
# ruff: noqa
# fmt: off
from coverlab.runner.execution.solver.records import claimed_record
from coverlab.runner.execution.solver.supervisor import checked_record
