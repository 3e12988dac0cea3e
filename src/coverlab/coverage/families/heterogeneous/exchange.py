"""A heterogeneous instance as tables for `export`, and a placement from a table for `check`."""

from dataclasses import replace

from coverlab.coverage.export_tables import ExportTables, map_keys, place_tables, renumbering
from coverlab.coverage.families.heterogeneous.instance import Instance
from coverlab.coverage.families.heterogeneous.params import HeterogeneousParams
from coverlab.coverage.placements.matching import match_sites
from coverlab.coverage.placements.read_placement import ImportedPlacement, SiteMatch, facing
from coverlab.coverage.placements.table import PlacementTable
from coverlab.inputs.maps.units import written_length


def export_tables(instance: Instance, _: HeterogeneousParams) -> ExportTables:
    places = place_tables(instance.sites, instance.targets)
    places["targets"]["requirement"] = instance.requirement
    keys = map_keys(instance.sites, instance.targets) | {"penalty": instance.penalty}
    keys |= dict.fromkeys(("n_sites", "n_targets", "area", "layout", "requirement"))
    keys["max_range"] = written_length(instance.max_range, instance.sites.system)
    derived = {"pans": instance.options, "targets in view": instance.sees.indices}
    return ExportTables(places, keys, renumbering(instance.sites), derived=derived)


def read_placement(instance: Instance, given: PlacementTable) -> ImportedPlacement:
    """The pans stay the candidates' own. The evaluator takes only what is in reach from them."""
    match = SiteMatch(given, instance.sites, match_sites(given, instance.sites, instance.targets))
    sensors = facing(given, match, instance.sectors)
    return match.imported(replace(instance, sites=match.sites), sensors)
