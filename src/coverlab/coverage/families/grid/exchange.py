"""A field of cells as a table for `export`, and a placement from a table for `check`."""

from coverlab.core.placement import Placement, Sensor
from coverlab.coverage.export_tables import ExportTables, map_keys, point_columns, renumbering
from coverlab.coverage.families.grid.instance import Instance
from coverlab.coverage.families.grid.params import GridParams
from coverlab.coverage.placements.matching import match_sites
from coverlab.coverage.placements.read_placement import SiteMatch
from coverlab.coverage.placements.table import PlacementTable
from coverlab.inputs.maps.units import written_length


def export_tables(instance: Instance, params: GridParams) -> ExportTables:
    field = point_columns(instance.cells) | {"demand": instance.demand, "allowed": instance.allowed}
    keys = map_keys(instance.cells) | dict.fromkeys(("size", "width", "height"))
    # A reader of the folder does not know the published sets by their letters.
    keys["types"] = [
        {"cost": kind.cost, "range": written_length(reach, instance.cells.system)}
        for kind, reach in zip(params.sensor_types(), instance.ranges.tolist(), strict=True)
    ]
    return ExportTables({"field": field}, keys, renumbering(instance.cells))


def read_placement(instance: Instance, given: PlacementTable) -> Placement:
    match = SiteMatch(given, instance.cells, match_sites(given, instance.cells))
    match.require_candidates("The grid family scores only sensors that are placed on cells.")
    types = given.indices("type", len(instance.costs))
    return [Sensor(site, type=kind) for site, kind in zip(match.site, types, strict=True)]
