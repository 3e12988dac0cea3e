# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.geometry.tolerances import SAME_PLACE
from coverlab.coverage.geometry.range_search import MAX_PAIRS
from coverlab.coverage.geometry.range_search import Reach
from coverlab.coverage.geometry.range_search import find_reach
from coverlab.coverage.geometry.range_search import check_reach
from coverlab.coverage.geometry.range_search import straight_ranges
from coverlab.coverage.geometry.range_search import _trees
