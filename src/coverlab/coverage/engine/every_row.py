# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.engine.set_cover import solve_set_cover as cover_every_row
