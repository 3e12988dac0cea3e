"""A line instance as a table for `export`, and a placement from a table for `check`."""

import numpy as np

from coverlab.core.placement import Placement, Sensor
from coverlab.coverage.export_tables import Columns, ExportTables
from coverlab.coverage.families.line.instance import Instance
from coverlab.coverage.families.line.params import LineParams
from coverlab.coverage.placements.table import PlacementTable
from coverlab.inputs.maps.points import Points


def export_tables(instance: Instance, _: LineParams) -> ExportTables:
    sites: Columns = {"number": np.arange(len(instance))}
    if instance.ids:
        sites["id"] = list(instance.ids)
    sites |= {"fixed_cost": instance.fixed, "quadratic_cost": instance.quadratic}
    if (limited := np.isfinite(instance.limit)).any():
        sites["max_diameter"] = np.where(limited, instance.limit, np.nan)
    keys = dict.fromkeys(("n_sites", "costs", "columns", "layer", "max_diameter"))
    return ExportTables({"sites": sites}, keys)


def read_placement(instance: Instance, given: PlacementTable) -> Placement:
    """A sensor has no place of its own, so an x is not read. One of diameter 0 is off."""
    # Matching needs SciPy, which is slow to load, and `export` does not.
    from coverlab.coverage.placements.matching import match_sites

    sites = match_sites(given, Points(np.empty((len(instance), 0)), ids=instance.ids)).site
    diameters = given.table.numbers("diameter")
    given.table.refuse(diameters < 0, "diameter", "is negative")
    if (off := (diameters == 0) & (not given.is_our_own)).any():
        given.notes.append(
            f"A sensor of diameter 0 was treated as switched off, at no cost: {given.table.name}, "
            f"{given.rows(off)}."
        )
    pairs = zip(sites[~off].tolist(), diameters[~off].tolist(), strict=True)
    return [Sensor(site, diameter=diameter) for site, diameter in pairs]
