"""A heterogeneous placement from a table."""

from dataclasses import replace

from coverlab.coverage.brought import Brought, Stands, facing
from coverlab.coverage.families.heterogeneous.instance import Instance
from coverlab.inputs.placements.matching import match_sites
from coverlab.inputs.placements.table import PlacementTable


def placement(instance: Instance, given: PlacementTable) -> Brought:
    """The pans stay the candidates' own. The evaluator takes only what is in reach from them."""
    stands = Stands(given, instance.sites, match_sites(given, instance.sites, instance.targets))
    sensors = facing(given, stands, instance.sectors)
    return stands.brought(replace(instance, sites=stands.sites), sensors)
