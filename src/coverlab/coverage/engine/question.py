# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.engine.search import group_rows
from coverlab.coverage.engine.search import limit_blocks
