# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.geometry.range_search import kd_tree
