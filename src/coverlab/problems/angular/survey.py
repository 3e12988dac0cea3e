"""Which sensors see each target, and how likely it is to be detected."""

import numpy as np

from coverlab.context import Placement
from coverlab.geometry.outlines import sector_views
from coverlab.geometry.sightings import Sightings, find_sightings
from coverlab.geometry.ties import widened
from coverlab.problems.angular.evaluate import miss_probabilities, unreachable
from coverlab.problems.angular.instance import Instance
from coverlab.problems.survey import Survey


def survey(instance: Instance, placement: Placement) -> Survey:
    sites = instance.sites
    placement = sites.decisions(placement)
    seen, miss = _sightings(instance, placement), miss_probabilities(instance, placement)
    certain = instance.sure_range == instance.max_range or instance.decay == 0
    reaches = sorted({instance.max_range, 0 if certain else instance.sure_range} - {0})
    view = sector_views(sites, placement, instance.sectors, reaches, instance.earth_radius)
    return Survey(
        sites,
        instance.targets,
        (seen.sensor, seen.target, seen.distance),
        covered=miss < 1,
        uncertain=(miss > 0) & (miss < 1),
        out_of_reach=unreachable(instance),
        columns={"weight": instance.weights} | ({} if certain else {"chance": 1 - miss}),
        view=None if instance.roads else view,  # a range along roads is no circle
    )


def _sightings(instance: Instance, placement: Placement) -> Sightings:
    if (roads := instance.roads) is None:
        return find_sightings(
            instance.sites,
            instance.targets,
            placement,
            instance.sectors,
            instance.max_range,
            instance.earth_radius,
        )
    sensor_at = np.full(len(instance.sites), -1)
    sensor_at[[sensor.site or 0 for sensor in placement]] = np.arange(len(placement))
    sensor = sensor_at[roads.site]
    used = (sensor >= 0) & (roads.distance <= widened(instance.max_range, 0.0))
    return Sightings(sensor[used], roads.target[used], roads.distance[used])
