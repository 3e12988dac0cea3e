"""Checks a placement, prices it, and lays its discs end to end in the order of their sites."""

import math
from collections.abc import Sequence

import numpy as np

from coverlab.core.placement import InvalidPlacement, Placement, Sensor
from coverlab.core.problem import Evaluation
from coverlab.coverage.families.line.instance import Instance
from coverlab.coverage.rules import BrokenRule, checked_index, unless_broken

# Both are relative. The second is as close as SCIP's bounds can be trusted.
_LENGTH_TOLERANCE = 1e-9
_COST_TOLERANCE = 1e-6

# So many lengths wide, a disc is not scored, since sums and squares could overflow.
_UNSCORED = 1e9
_REAL = (float, np.floating, int, np.integer)


def evaluate(instance: Instance, placement: Placement) -> Evaluation:
    diameters: dict[int, float] = {}
    broken: list[str] = []
    for sensor in placement:
        site, diameter = _decision(instance, sensor)
        limit = min(instance.limit[site], instance.length)
        if diameter > limit * (1 + _LENGTH_TOLERANCE):
            broken.append(
                BrokenRule(
                    f"Site {site} has the diameter {diameter:.12g}, above its limit of "
                    f"{limit:.12g}.",
                    "diameter",
                )
            )
            if diameter > _UNSCORED * instance.length:
                raise InvalidPlacement(broken[0])
        if site in diameters:
            raise InvalidPlacement(f"Site {site} is used twice.")
        diameters[site] = diameter
    covered = math.fsum(diameters.values())
    if abs(covered - instance.length) > _LENGTH_TOLERANCE * instance.length:
        broken.append(
            f"The diameters add up to {covered:.12g}, not to the length {instance.length:.12g}."
        )
    sites, sizes = list(diameters), np.array(list(diameters.values()))
    fixed = math.fsum(instance.fixed[sites])
    quadratic = math.fsum(instance.quadratic[sites] * sizes**2)
    cost = fixed + quadratic
    metrics = {
        "sensors": len(diameters),
        "fixed_cost": fixed,
        "quadratic_cost": quadratic,
        "cost_per_sensor": cost / max(len(diameters), 1),
    }
    sensors = _lay_out(instance, diameters)
    tolerance = _COST_TOLERANCE * cost
    scored = Evaluation(cost, sensors, metrics, tolerance, instance.notes, instance.read_as)
    return unless_broken(broken, scored)


def reading(instance: Instance) -> tuple[Sequence[str], Sequence[str]]:
    return instance.read_as, instance.notes


def _decision(instance: Instance, sensor: Sensor) -> tuple[int, float]:
    site, diameter = checked_index(sensor.site, len(instance), "site"), sensor.diameter
    if sensor.sector is not None or sensor.type is not None:
        raise InvalidPlacement(f"Site {site} has a sector or a type, which discs do not have.")
    if (
        isinstance(diameter, bool)
        or not isinstance(diameter, _REAL)
        or not 0 <= diameter < math.inf
    ):
        raise InvalidPlacement(f"Site {site} needs a diameter of 0 or more, not {diameter!r}.")
    return site, float(diameter)


def _lay_out(instance: Instance, diameters: dict[int, float]) -> list[Sensor]:
    sensors, start = [], 0.0
    for site in sorted(diameters):
        diameter = diameters[site]
        name = instance.ids[site] if instance.ids else None
        sensors.append(Sensor(site, name, x=start + diameter / 2, diameter=diameter))
        start += diameter
    return sensors
