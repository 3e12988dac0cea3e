"""An angular placement from a table."""

from dataclasses import replace

from coverlab.coverage.brought import NO_ROAD, Brought, Stands, facing
from coverlab.coverage.families.angular.instance import Instance
from coverlab.inputs.placements.matching import match_sites
from coverlab.inputs.placements.table import PlacementTable


def placement(instance: Instance, given: PlacementTable) -> Brought:
    stands = Stands(given, instance.sites, match_sites(given, instance.sites, instance.targets))
    if instance.roads:
        stands.require_candidates(NO_ROAD)
    sensors = facing(given, stands, instance.sectors)
    return stands.brought(replace(instance, sites=stands.sites), sensors)
