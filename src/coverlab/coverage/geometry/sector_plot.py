# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.geometry.plotting import COLOUR
from coverlab.coverage.geometry.plotting import map_positions
from coverlab.coverage.geometry.plotting import draw_sectors
from coverlab.coverage.geometry.plotting import draw_sites
from coverlab.coverage.geometry.plotting import set_up_map
