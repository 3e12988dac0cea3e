"""Checks a deployment and scores it from the geometry."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from coverlab.core.notes import Note, NoteKind
from coverlab.core.placement import InvalidPlacement, Placement, Sensor
from coverlab.core.problem import Evaluation
from coverlab.core.wording import count
from coverlab.coverage.families.deployment.instance import Instance, Mask
from coverlab.coverage.families.deployment.mounts import Mounts
from coverlab.coverage.families.deployment.sensor_type import type_names
from coverlab.coverage.families.deployment.sight import (
    Doubts,
    mount_sensors,
    name_sides,
    out_of_reach,
    sightings,
)
from coverlab.coverage.geometry.field_of_view import View
from coverlab.coverage.geometry.sightings import Sightings
from coverlab.coverage.rules import BrokenRule, checked_index, unless_broken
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
    effect = effect_of(instance, placement)
    for number, choices in effect.doubts.items():
        raise InvalidPlacement(
            f"Site {effect.sensors[number].site} is on a thin wall, so a sensor there needs the "
            f"bearing of its side as its sector: {name_sides(choices)}."
        )
    sensors = sorted(
        effect.sensors, key=lambda s: (s.site, s.type, s.bearing or 0, s.tilt or 0, s.sector or 0)
    )
    prices = (instance.types[s.type or 0].cost + instance.site_costs[s.site] for s in sensors)
    cost, covered = math.fsum(prices), math.fsum(instance.weights[effect.covered])
    broken = [
        *_angles_not_offered(instance, sensors),
        *_too_many(instance, sensors),
        *_required_but_empty(instance, sensors),
    ]
    if (budget := instance.params.budget) is not None and cost > widest(budget):
        broken.append(f"It costs {cost:.15g}, but the budget is {budget:.15g}.")
    if instance.params.objective == "cheapest":
        broken += _short_of_share(instance, effect, covered)
        objective, units = _tidy(cost), instance.money
    else:
        objective, units = _tidy(covered), instance.weight_units
    scored = Evaluation(
        objective,
        [instance.sites.locate(sensor) for sensor in sensors],
        _metrics(instance, effect, cost, covered),
        units.tolerance(objective),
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
    mounts, doubts = mount_sensors(instance, instance.sites, sites, views, sides)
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
    bearing = _angle(index, "bearing", sensor.bearing, kind.bearings)
    tilt = _angle(index, "tilt", sensor.tilt, kind.tilt_angles)
    view, own = kind.view(bearing, tilt, flat=instance.flat), float(instance.site_ranges[site])
    view = view if math.isnan(own) else replace(view, range=own)
    cost = _tidy(kind.cost + float(instance.site_costs[site]))
    reach = None if instance.params.sets else view.range
    if any(isinstance(own.range, str) for own in instance.params.types or ()):
        reach = _tidy(view.range * (instance.unit.metres or 1))  # which tables call range_m
    posed = Sensor(site, sector=sensor.sector, type=index, bearing=bearing, tilt=tilt)
    return replace(posed, range=reach, cost=cost), view


def _angle(kind: int, name: str, given: float | None, offered: list[float | None]) -> float | None:
    """The offered angle that is meant. Any other has a view too, though it breaks a rule."""
    if given is None and len(offered) == 1:
        return offered[0]
    for angle in offered:
        if None not in (angle, given):
            gap = ((given or 0) - (angle or 0) + 180) % 360 - 180
            if abs(gap) <= _SAME_ANGLE:
                return angle
    if given is None or offered == [None] or not math.isfinite(given):
        raise InvalidPlacement(_not_offered(kind, name, given, offered))
    return given


def _not_offered(kind: int, name: str, given: float | None, offered: list[float | None]) -> str:
    choices = ", ".join("none" if angle is None else f"{angle:.10g}" for angle in offered[:24])
    return f"Type {kind} has no {name} {given!r}. It has {choices}."


def _angles_not_offered(instance: Instance, sensors: Sequence[Sensor]) -> Iterator[str]:
    for index, bearing, tilt in dict.fromkeys((s.type or 0, s.bearing, s.tilt) for s in sensors):
        kind = instance.types[index]
        angles = ("bearing", bearing, kind.bearings), ("tilt", tilt, kind.tilt_angles)
        for name, given, offered in angles:
            if given not in offered:
                # A type with more or fewer angles gets a line of its own, which lists them.
                rule = f"{name} among {len(offered)}"
                yield BrokenRule(_not_offered(index, name, given, offered), rule)


def _too_many(instance: Instance, sensors: Sequence[Sensor]) -> Iterator[str]:
    for sensor, copies in Counter(sensors).items():
        if copies > 1:
            yield BrokenRule(f"Site {sensor.site} has the same sensor {copies} times.", "copies")
    for site, amount in Counter(sensor.site for sensor in sensors).items():
        if amount > instance.per_site:
            room = count(instance.per_site, "sensor")
            yield BrokenRule(f"Site {site} has more than {room}.", "per_site")
    bought = Counter(sensor.type for sensor in sensors)
    for index, kind in enumerate(instance.types):
        if kind.limit is not None and bought[index] > kind.limit:
            text = f"It has {bought[index]} sensors of type {index}, but the limit is {kind.limit}."
            yield BrokenRule(text, "limit")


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
            yield f"It leaves {instance.name_targets(missed)} uncovered."
        return
    required = (params.coverage_share or 0) * math.fsum(weights[counted])
    if covered < narrowest(required):
        yield f"It covers a weight of {covered:.15g}, short of the required {required:.15g}."


def _metrics(instance: Instance, effect: Effect, cost: float, covered: float) -> dict[str, float]:
    metrics = {"total_cost": _tidy(cost), "sensors": len(effect.sensors)}
    if not instance.params.sets:
        bought = Counter(sensor.type for sensor in effect.sensors)
        names = enumerate(type_names(instance.types))
        metrics |= {f"sensors_of_type_{name}": bought[index] for index, name in names}
    if instance.installed:
        metrics["installed_sensors"] = len(instance.installed.views)
    total = math.fsum(instance.weights)
    return metrics | {
        "covered_weight": _tidy(covered),
        "covered_share_before": math.fsum(instance.weights[effect.covered_before]) / total,
        "covered_share": covered / total,
        "uncovered_targets": int((~effect.covered).sum()),
        "unreachable_targets": int(effect.out_of_reach.sum()),
    }


def _tidy(amount: float) -> float:
    """0.3 for the sum of 0.1 and 0.2."""
    return float(f"{amount:.15g}") if amount % 1 else amount


def _notes(instance: Instance, effect: Effect) -> Iterator[str]:
    lost, left = effect.out_of_reach, ~effect.covered & ~effect.out_of_reach
    if left.any() and not instance.params.generated:
        besides = ", besides the unreachable ones" if lost.any() else ""
        yield Note(
            f"This placement does not cover {instance.name_targets(left)}{besides}.",
            NoteKind.PLACEMENT,
        )
    if lost.any() and not instance.params.generated:
        yield f"No placement can cover {instance.name_targets(lost)}."
    if instance.params.objective == "most" and effect.sensors and not (left @ instance.weights):
        yield Note(
            "This placement covers everything that can be covered. To find the cheapest placement "
            "that does so, set problem.objective=cheapest and problem.share_of=reachable.",
            NoteKind.PLACEMENT,
        )
    if sides := _sides_taken(instance, effect.sensors):
        yield (
            "A sensor on a thin wall sees only its own side, which the column side gives as a "
            f"compass bearing: {some(sides, _MOST_NAMED)}."
        )
    if shared := _shared_sites(instance, effect.sensors):
        yield Note(
            f"This placement uses {count(shared, 'site')} where a sensor is already installed, "
            "since problem.per_site counts only new sensors. If a site has no room for another, "
            "remove it from the table of sites.",
            NoteKind.PLACEMENT,
        )


def _sides_taken(instance: Instance, sensors: Sequence[Sensor]) -> list[str]:
    on_walls = [instance.sites.locate(sensor) for sensor in sensors if sensor.sector is not None]
    return [
        f"{repr(s.id) if s.id else f'site {s.site}'} on the {compass_point(s.sector or 0)} side"
        for s in sorted(on_walls, key=lambda s: (s.site, s.sector))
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
