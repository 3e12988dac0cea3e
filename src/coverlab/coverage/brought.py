# FORWARD
# ruff: noqa
# fmt: off
from coverlab.coverage.placements.read_placement import ImportedPlacement as Brought
from coverlab.coverage.placements.read_placement import SiteMatch as Stands
from coverlab.coverage.placements.read_placement import facing as facing
from coverlab.coverage.placements.read_placement import NO_ROAD as NO_ROAD
