# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.engine.row_weighting.fractional import Weighting
