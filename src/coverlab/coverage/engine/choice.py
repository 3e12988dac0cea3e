# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.engine.greedy import Greedy as Choice
