"""A line placement from a table."""

import numpy as np

from coverlab.core.context import Placement, Sensor
from coverlab.coverage.families.line.instance import Instance
from coverlab.inputs.maps.points import Points
from coverlab.inputs.placements.matching import match_sites
from coverlab.inputs.placements.table import PlacementTable


def placement(instance: Instance, given: PlacementTable) -> Placement:
    """A sensor has no place of its own, so an x is not read. One of diameter 0 is off."""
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
