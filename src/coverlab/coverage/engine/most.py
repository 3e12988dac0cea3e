# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.engine.max_cover import MaxCoverSearch as Most
from coverlab.coverage.engine.max_cover import solve_max_cover as cover_most
