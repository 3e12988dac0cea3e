"""Checks a deployment and scores it from the geometry."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from coverlab.core.context import Placement, Sensor
from coverlab.core.problem import Evaluation, InvalidPlacement, checked_index
from coverlab.core.wording import count
from coverlab.coverage.broken import unless_broken
from coverlab.coverage.families.deployment.instance import Instance, Mask
from coverlab.coverage.families.deployment.mounting import Doubts, either, mounted
from coverlab.coverage.families.deployment.mounts import Mounts
from coverlab.coverage.families.deployment.reach import out_of_reach
from coverlab.coverage.families.deployment.sensor_type import type_names
from coverlab.coverage.families.deployment.sight import sightings
from coverlab.coverage.families.deployment.wording import named_targets
from coverlab.coverage.geometry.sightings import Sightings
from coverlab.coverage.geometry.view import View
from coverlab.inputs.tables.sheet import some
from coverlab.inputs.tables.table import compass_point
from coverlab.numerics.units import narrowest, widest

_SAME_ANGLE = 1e-6
_MOST_NAMED = 8


@dataclass(frozen=True)
class Effect:
    """What a placement does. In `seen` and `views` the installed sensors follow the new ones."""

    sensors: list[Sensor]
    mounts: Mounts
    doubts: Doubts
    views: list[View]
    seen: Sightings
    covered_before: Mask
    covered: Mask
    out_of_reach: Mask


def evaluate(instance: Instance, placement: Placement) -> Evaluation:
    params, weights = instance.params, instance.weights
    effect = effect_of(instance, placement)
    for number, choices in effect.doubts.items():
        raise InvalidPlacement(
            f"Site {effect.sensors[number].site} is on a thin wall, so a sensor there needs the "
            f"bearing of its side as its sector: {either(choices)}."
        )
    sensors = sorted(
        effect.sensors, key=lambda s: (s.site, s.type, s.bearing or 0, s.tilt or 0, s.sector or 0)
    )
    bought = Counter(sensor.type for sensor in sensors)
    broken = [*_angles_not_offered(instance, sensors), *_too_many(instance, sensors, bought)]
    broken += _required_but_empty(instance, sensors)
    prices = (instance.types[s.type or 0].cost + instance.site_costs[s.site] for s in sensors)
    cost, covered, total = math.fsum(prices), math.fsum(weights[effect.covered]), math.fsum(weights)
    if params.budget is not None and cost > widest(params.budget):
        broken.append(f"It costs {cost:.15g}, but the budget is {params.budget:.15g}.")
    if params.objective == "cheapest":
        broken += _short_of_share(instance, effect, covered)

    cost, covered = _tidy(cost), _tidy(covered)
    metrics = {"total_cost": cost, "sensors": len(sensors)}
    if not params.sets:
        names = enumerate(type_names(instance.types))
        metrics |= {f"sensors_of_type_{name}": bought[index] for index, name in names}
    if instance.installed:
        metrics["installed_sensors"] = len(instance.installed.views)
    metrics |= {
        "covered_weight": covered,
        "covered_share_before": math.fsum(weights[effect.covered_before]) / total,
        "covered_share": math.fsum(weights[effect.covered]) / total,
        "uncovered_targets": int((~effect.covered).sum()),
        "unreachable_targets": int(effect.out_of_reach.sum()),
    }
    cheapest = params.objective == "cheapest"
    scored = Evaluation(
        cost if cheapest else covered,
        [instance.sites.locate(sensor) for sensor in sensors],
        metrics,
        instance.money.tolerance(cost) if cheapest else instance.weight_units.tolerance(covered),
        [*instance.notes, *_notes(instance, effect)],
        instance.read_as,
        instance.sites.crs,
    )
    return unless_broken(broken, scored)


def reading(instance: Instance) -> tuple[Sequence[str], Sequence[str]]:
    return instance.read_as, instance.notes


def effect_of(instance: Instance, placement: Placement) -> Effect:
    posed = [_posed(instance, sensor) for sensor in instance.sites.decisions(placement)]
    sensors, views = [sensor for sensor, _ in posed], [view for _, view in posed]
    sites = np.array([sensor.site for sensor in sensors], dtype=np.int64)
    sides = np.array([sensor.sector for sensor in sensors], dtype=float)
    mounts, doubts = mounted(instance, instance.sites, sites, views, sides)
    sensors = [replace(sensor, sector=mounts.side(n)) for n, sensor in enumerate(sensors)]
    seen = sightings(instance, mounts, views)
    before = np.zeros(len(instance.targets), dtype=np.int64)
    if installed := instance.installed:
        old = sightings(instance, installed.mounts, installed.views)
        before += np.bincount(old.target, minlength=len(before))
        seen = Sightings(
            np.append(seen.sensor, old.sensor + len(sensors)),
            np.append(seen.target, old.target),
            np.append(seen.distance, old.distance),
        )
        views += installed.views
    needs = instance.requirements
    covered = np.bincount(seen.target, minlength=len(needs)) >= needs
    lost = out_of_reach(instance, needs - before, ~covered)
    return Effect(sensors, mounts, doubts, views, seen, before >= needs, covered, lost)


def _posed(instance: Instance, sensor: Sensor) -> tuple[Sensor, View]:
    """The sensor's decisions as the instance states them, and its view."""
    site = checked_index(sensor.site, len(instance.sites), "site")
    if (sensor.sector is not None and not instance.obstacles) or sensor.diameter is not None:
        raise InvalidPlacement("A sensor of this family has a bearing, and no sector or diameter.")
    only = 0 if len(instance.types) == 1 else None
    index = checked_index(only if sensor.type is None else sensor.type, len(instance.types), "type")
    kind = instance.types[index]
    bearing = _angle(sensor.bearing, kind.bearings, f"Type {index} has no bearing")
    tilt = _angle(sensor.tilt, kind.tilt_angles, f"Type {index} has no tilt")
    view, own = kind.view(bearing, tilt, flat=instance.flat), float(instance.site_ranges[site])
    view = view if math.isnan(own) else replace(view, range=own)
    cost = _tidy(kind.cost + float(instance.site_costs[site]))
    reach = None if instance.params.sets else view.range
    if any(isinstance(own.range, str) for own in instance.params.types or ()):
        reach = _tidy(view.range * (instance.unit.metres or 1))  # which tables call range_m
    posed = Sensor(site, sector=sensor.sector, type=index, bearing=bearing, tilt=tilt)
    return replace(posed, range=reach, cost=cost), view


def _angle(given: float | None, offered: list[float | None], refusal: str) -> float | None:
    """The offered angle that is meant. Any other has a view too, though it breaks a rule."""
    if given is None and len(offered) == 1:
        return offered[0]
    for angle in offered:
        if None not in (angle, given):
            gap = ((given or 0) - (angle or 0) + 180) % 360 - 180
            if abs(gap) <= _SAME_ANGLE:
                return angle
    if given is None or offered == [None] or not math.isfinite(given):
        raise InvalidPlacement(_not_offered(refusal, given, offered))
    return given


def _not_offered(refusal: str, given: float | None, offered: list[float | None]) -> str:
    choices = ", ".join("none" if angle is None else f"{angle:.10g}" for angle in offered[:24])
    return f"{refusal} {given!r}. It has {choices}."


def _angles_not_offered(instance: Instance, sensors: Sequence[Sensor]) -> Iterator[str]:
    for index, bearing, tilt in dict.fromkeys((s.type or 0, s.bearing, s.tilt) for s in sensors):
        kind = instance.types[index]
        if bearing not in kind.bearings:
            yield _not_offered(f"Type {index} has no bearing", bearing, kind.bearings)
        if tilt not in kind.tilt_angles:
            yield _not_offered(f"Type {index} has no tilt", tilt, kind.tilt_angles)


def _too_many(
    instance: Instance, sensors: Sequence[Sensor], bought: Counter[int | None]
) -> Iterator[str]:
    for sensor, copies in Counter(sensors).items():
        if copies > 1:
            yield f"Site {sensor.site} has the same sensor {copies} times."
    for site, amount in Counter(sensor.site for sensor in sensors).items():
        if amount > instance.per_site:
            yield f"Site {site} has more than {count(instance.per_site, 'sensor')}."
    for index, kind in enumerate(instance.types):
        if kind.limit is not None and bought[index] > kind.limit:
            yield (
                f"It has {bought[index]} sensors of type {index}, but the limit is {kind.limit}."
            )


def _required_but_empty(instance: Instance, sensors: Sequence[Sensor]) -> Iterator[str]:
    used, sites = {sensor.site for sensor in sensors}, instance.sites
    empty = [own[0] for own in instance.required if used.isdisjoint(own.tolist())]
    if empty and sites.origin:
        names = sites.origin.name_rows(np.isin(np.arange(len(sites)), empty), sites.ids)
        yield f"It has no sensor at {count(len(empty), 'required site')}: {names}."


def _short_of_share(instance: Instance, effect: Effect, covered: float) -> Iterator[str]:
    params, weights = instance.params, instance.weights
    counted = ~effect.out_of_reach if params.share_of == "reachable" else weights >= 0
    if params.coverage_share == 1:  # a sum could hide a light target
        if (missed := counted & ~effect.covered & (weights > 0)).any():
            yield f"It leaves {named_targets(instance, missed)} uncovered."
        return
    required = (params.coverage_share or 0) * math.fsum(weights[counted])
    if covered < narrowest(required):
        yield f"It covers a weight of {covered:.15g}, short of the required {required:.15g}."


def _tidy(amount: float) -> float:
    """0.3 for the sum of 0.1 and 0.2."""
    return float(f"{amount:.15g}") if amount % 1 else amount


def _notes(instance: Instance, effect: Effect) -> list[str]:
    notes, left = [], ~effect.covered & ~effect.out_of_reach
    if not instance.params.generated:
        if left.any():
            besides = ", besides the unreachable ones" if effect.out_of_reach.any() else ""
            notes.append(f"This placement does not cover {named_targets(instance, left)}{besides}.")
        if effect.out_of_reach.any():
            lost = named_targets(instance, effect.out_of_reach)
            notes.append(f"No placement can cover {lost}.")
    if instance.params.objective == "most" and effect.sensors and not (left @ instance.weights):
        notes.append(
            "This placement covers everything that can be covered. To find the cheapest placement "
            "that does so, set problem.objective=cheapest and problem.share_of=reachable."
        )
    notes += _notes_on_sides(instance, effect.sensors)
    if shared := _shared_sites(instance, effect.sensors):
        notes.append(
            f"This placement uses {count(shared, 'site')} where a sensor is already installed, "
            "since problem.per_site counts only new sensors. If a site has no room for another, "
            "remove it from the table of sites."
        )
    return notes


def _notes_on_sides(instance: Instance, sensors: Sequence[Sensor]) -> list[str]:
    on_walls = [instance.sites.locate(sensor) for sensor in sensors if sensor.sector is not None]
    names = [
        f"{repr(s.id) if s.id else f'site {s.site}'} on the {compass_point(s.sector or 0)} side"
        for s in sorted(on_walls, key=lambda s: (s.site, s.sector))
    ]
    if not names:
        return []
    return [
        "A sensor on a thin wall sees only its own side, which the column side gives as a compass "
        f"bearing: {some(names, _MOST_NAMED)}."
    ]


def _shared_sites(instance: Instance, sensors: Sequence[Sensor]) -> int:
    """How many of the chosen sites hold more than per_site, with what is installed there."""
    if not (installed := instance.installed) or instance.params.per_site is None:
        return 0
    by_name = instance.roads is not None
    old = installed.mounts.owner[:, None] if by_name else installed.points.coordinates
    there = Counter(map(tuple, old.tolist()))
    return sum(
        new + there[(site,) if by_name else tuple(instance.sites.coordinates[site].tolist())]
        > instance.params.per_site
        for site, new in Counter(sensor.site or 0 for sensor in sensors).items()
    )
