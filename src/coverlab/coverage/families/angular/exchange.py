"""An angular instance as tables for `export`, and a placement from a table for `check`."""

from dataclasses import replace

from coverlab.coverage.export_tables import ExportTables, map_keys, place_tables, renumbering
from coverlab.coverage.families.angular.instance import Instance
from coverlab.coverage.families.angular.params import AngularParams
from coverlab.coverage.placements.matching import match_sites
from coverlab.coverage.placements.read_placement import (
    NO_ROAD,
    ImportedPlacement,
    SiteMatch,
    facing,
)
from coverlab.coverage.placements.table import PlacementTable
from coverlab.inputs.maps.units import is_metric


def export_tables(instance: Instance, params: AngularParams) -> ExportTables:
    places = place_tables(instance.sites, instance.targets, instance.roads)
    places["targets"]["weight"] = instance.weights
    keys = map_keys(instance.sites, instance.targets)
    keys |= {"budget": instance.budget, "budget_share": None, "n_sites": None, "n_targets": None}
    if isinstance(params.max_range, str) and (instance.roads or is_metric(instance.sites.system)):
        keys |= {key: getattr(instance, key) for key in ("sure_range", "max_range", "decay")}
    return ExportTables(places, keys, renumbering(instance.sites))


def read_placement(instance: Instance, given: PlacementTable) -> ImportedPlacement:
    match = SiteMatch(given, instance.sites, match_sites(given, instance.sites, instance.targets))
    if instance.roads:
        match.require_candidates(NO_ROAD)
    sensors = facing(given, match, instance.sectors)
    return match.imported(replace(instance, sites=match.sites), sensors)
