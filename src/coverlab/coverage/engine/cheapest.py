# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.engine.min_cost import solve_min_cost as cover_cheapest
