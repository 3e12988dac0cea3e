# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.engine.row_weighting.exchange import Exchange
