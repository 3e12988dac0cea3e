# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.engine.incumbent import Incumbent as Standing
