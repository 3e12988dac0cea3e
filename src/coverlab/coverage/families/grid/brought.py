"""A grid placement from a table."""

from coverlab.core.context import Placement, Sensor
from coverlab.coverage.brought import Stands
from coverlab.coverage.families.grid.instance import Instance
from coverlab.inputs.placements.matching import match_sites
from coverlab.inputs.placements.table import PlacementTable


def placement(instance: Instance, given: PlacementTable) -> Placement:
    stands = Stands(given, instance.cells, match_sites(given, instance.cells))
    stands.require_candidates("The grid family scores only sensors that are placed on cells.")
    types = given.indices("type", len(instance.costs))
    return [Sensor(site, type=kind) for site, kind in zip(stands.site, types, strict=True)]
