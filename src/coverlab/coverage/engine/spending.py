# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.engine.max_cover import BudgetSearch as Spending
