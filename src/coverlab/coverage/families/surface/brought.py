"""A surface placement from a table."""

from dataclasses import replace

from coverlab.core.context import Sensor
from coverlab.coverage.brought import Brought, Stands
from coverlab.coverage.families.surface.instance import Instance
from coverlab.inputs.placements.matching import match_sites
from coverlab.inputs.placements.table import PlacementTable


def placement(instance: Instance, given: PlacementTable) -> Brought:
    """On a sensor plane it breaks no rule to stand between the sites."""
    layout = instance.layout
    stands = Stands(given, layout.sites, match_sites(given, layout.sites, layout.targets))
    if layout.height is None:
        extended = replace(instance, layout=replace(layout, sites=stands.sites))
        return stands.brought(extended, [Sensor(site) for site in stands.site])
    places = stands.sites.coordinates[stands.site].tolist()
    sensors = [
        Sensor(x=x, y=y, z=z) if is_free else Sensor(site)
        for site, (x, y, z), is_free in zip(stands.site, places, stands.elsewhere, strict=True)
    ]
    return Brought(instance, sensors)
