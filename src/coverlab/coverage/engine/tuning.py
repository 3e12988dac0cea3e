# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.engine.params import Tuning
