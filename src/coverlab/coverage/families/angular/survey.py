"""Which sensors see each target, and how likely it is to be detected."""

from coverlab.core.context import Placement
from coverlab.coverage.families.angular.evaluate import miss_probabilities, sightings, unreachable
from coverlab.coverage.families.angular.instance import Instance
from coverlab.coverage.geometry.outlines import sector_views
from coverlab.coverage.survey import Survey


def survey(instance: Instance, placement: Placement) -> Survey:
    sites = instance.sites
    placement = sites.decisions(placement)
    seen, miss = sightings(instance, placement), miss_probabilities(instance, placement)
    reaches = sorted({instance.max_range, 0 if instance.certain else instance.sure_range} - {0})
    view = sector_views(sites, placement, instance.sectors, reaches)
    return Survey(
        sites,
        instance.targets,
        (seen.sensor, seen.target, seen.distance),
        covered=miss < 1,
        uncertain=(miss > 0) & (miss < 1),
        out_of_reach=unreachable(instance),
        columns={"weight": instance.weights} | ({} if instance.certain else {"chance": 1 - miss}),
        view=None if instance.roads else view,  # a range along roads is no circle
    )
