"""A surface instance as tables and a mesh for `export`, and a table's sensors for `check`."""

from dataclasses import replace

import numpy as np

from coverlab.core.placement import Sensor
from coverlab.coverage.export_tables import ExportTables, place_tables, renumbering, scene_keys
from coverlab.coverage.families.surface.instance import Instance
from coverlab.coverage.families.surface.params import NORMAL, SurfaceParams
from coverlab.coverage.placements.matching import match_sites
from coverlab.coverage.placements.read_placement import ImportedPlacement, SiteMatch
from coverlab.coverage.placements.table import PlacementTable

_NO_PLANE = (
    "In this folder the sites come from a table, so sensors can be placed only at those sites. "
    "That leaves the optimum as it is, but farthest_point and coarse_refine cannot move along the "
    "sensor plane."
)


def export_tables(instance: Instance, params: SurfaceParams) -> ExportTables:
    layout = instance.layout
    places = place_tables(layout.sites, layout.targets)
    if layout.normals is not None:
        places["targets"] |= dict(zip(NORMAL, layout.normals.T, strict=True))
    triangles = layout.scene.triangles
    system = layout.targets.system if triangles is None else layout.scene.source.system
    keys = scene_keys(system, list(places), layout.sites, layout.targets)
    # The default dose depends on the sky above a terrain, which a mesh does not have.
    keys |= {"up": params.up or "z", "threshold": instance.threshold or None}
    derived = {
        "number of required targets": instance.required,
        "lines of sight": np.packbits(instance.visible) if instance.occlusion else None,
    }
    notes = renumbering(layout.sites)
    if layout.height is not None:
        notes = [*notes, _NO_PLANE]
    return ExportTables(
        places, keys, notes, {} if triangles is None else {"mesh": triangles}, derived
    )


def read_placement(instance: Instance, given: PlacementTable) -> ImportedPlacement:
    """On a sensor plane it breaks no rule to stand between the sites."""
    layout = instance.layout
    match = SiteMatch(given, layout.sites, match_sites(given, layout.sites, layout.targets))
    if layout.height is None:
        extended = replace(instance, layout=replace(layout, sites=match.sites))
        return match.imported(extended, [Sensor(site) for site in match.site])
    places = match.sites.coordinates[match.site].tolist()
    sensors = [
        Sensor(x=x, y=y, z=z) if is_free else Sensor(site)
        for site, (x, y, z), is_free in zip(match.site, places, match.elsewhere, strict=True)
    ]
    return ImportedPlacement(instance, sensors)
