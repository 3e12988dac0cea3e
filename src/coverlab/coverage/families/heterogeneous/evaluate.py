"""Checks a placement, and works out its objective and metrics from the coordinates."""

import math
from collections.abc import Sequence

import numpy as np

from coverlab.core.placement import Placement, Sensor
from coverlab.core.problem import Evaluation
from coverlab.coverage.families.heterogeneous.instance import Instance, Integers
from coverlab.coverage.geometry.sightings import Sightings, find_sightings
from coverlab.coverage.rules import crowding, unless_broken
from coverlab.inputs.maps.points import input_notes, input_reading

# Watts drawn by a Panoptes video sensor. A camera that is not needed sleeps; none idles.
_ACTIVE_POWER, _SLEEP_POWER = 5.268, 0.058
_NOTHING_IN_RANGE = "No camera reaches any target. Check problem.max_range and its unit."


def evaluate(instance: Instance, placement: Placement) -> Evaluation:
    placement = instance.sites.decisions(placement)
    broken = crowding(placement, len(instance.sites), instance.sectors, per_site=1)
    seen = sightings(instance, placement)
    required = instance.requirement
    achieved = np.minimum(np.bincount(seen.target, minlength=len(required)), required)
    missing = required - achieved
    groups = {int(k): required == k for k in np.unique(required)}
    variance = math.fsum(achieved[group].var() for group in groups.values())

    active = len(placement)
    cost = instance.penalty * active
    objective = {
        "linear": int(achieved.sum()) - cost,
        "quadratic": int((missing**2).sum()) + cost,
        "prioritized": int((required * missing**2).sum()) + cost,
        "balanced": int((missing**2).sum()) + variance + cost,
    }[instance.objective]

    in_range = cameras_in_range(instance)
    metrics = {
        "distance_index": _distance_index(required, missing),
        **{
            f"distance_index_k{k}": _distance_index(required[group], missing[group])
            for k, group in groups.items()
        },
        "active_sensors": active,
        "variance": variance,
        "power": _ACTIVE_POWER * active + _SLEEP_POWER * (len(instance.sites) - active),
        "coverage_quality": math.fsum(np.maximum(0, 1 - (seen.distance / instance.max_range) ** 2)),
        "total_coverage": achieved.sum(),
        "met_targets": (missing == 0).sum(),
        "unreachable_targets": (in_range == 0).sum(),
        "unmeetable_targets": (in_range < required).sum(),
    }
    located = [instance.sites.locate(Sensor(one.site, sector=one.sector)) for one in placement]
    notes = [] if in_range.any() else [_NOTHING_IN_RANGE]
    scored = Evaluation(
        objective,
        located,
        {name: float(value) for name, value in metrics.items()},
        _tolerance(instance, objective),
        notes=[*notes, *input_notes(instance.sites, instance.targets, in_range == 0)],
        read_as=input_reading(instance.sites, instance.targets),
        crs=instance.sites.crs,
    )
    return unless_broken(broken, scored)


def reading(instance: Instance) -> tuple[Sequence[str], Sequence[str]]:
    both = instance.sites, instance.targets
    return input_reading(*both), input_notes(*both)


def sightings(instance: Instance, placement: Placement) -> Sightings:
    return find_sightings(
        instance.sites, instance.targets, placement, instance.sectors, instance.max_range
    )


def cameras_in_range(instance: Instance) -> Integers:
    """For each target, the cameras that could turn to it."""
    entries = np.bincount(instance.sees.indices, minlength=len(instance.targets))
    # A camera at the target's own position has an entry for every sector.
    own = np.bincount(instance.sees.indices[instance.distance == 0], minlength=len(entries))
    return entries - own + own // instance.sectors


def _distance_index(required: Integers, missing: Integers) -> float:
    return 1 - int((missing**2).sum()) / int((required**2).sum())


def _tolerance(instance: Instance, objective: float) -> float:
    """Less than one camera's penalty, as far as the arithmetic can tell it apart.

    The other objectives are a whole number and the penalty, but variances take any value, so
    there the solver's own tolerance remains.
    """
    if instance.objective == "balanced":
        return max(min(1e-5, instance.penalty / 4), 1e-6, 1e-12 * abs(objective))
    return max(min(1e-6, (instance.penalty or 1) / 4), 8 * math.ulp(objective))
