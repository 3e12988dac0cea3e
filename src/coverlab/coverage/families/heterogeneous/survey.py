"""Which cameras see each target, and whether they meet its requirement."""

import numpy as np

from coverlab.core.context import Placement
from coverlab.coverage.families.heterogeneous.evaluate import cameras_in_range, sightings
from coverlab.coverage.families.heterogeneous.instance import Instance
from coverlab.coverage.geometry.outlines import sector_views
from coverlab.coverage.survey import Survey


def survey(instance: Instance, placement: Placement) -> Survey:
    sites, required = instance.sites, instance.requirement
    placement = sites.decisions(placement)
    seen, in_range = sightings(instance, placement), cameras_in_range(instance)
    reaches = [instance.max_range]
    return Survey(
        sites,
        instance.targets,
        (seen.sensor, seen.target, seen.distance),
        covered=np.bincount(seen.target, minlength=len(required)) >= required,
        out_of_reach=in_range == 0,
        columns={"requirement": required, "sites_in_range": in_range},
        view=sector_views(sites, placement, instance.sectors, reaches),
    )
