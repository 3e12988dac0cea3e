"""The mounts of sensors that are given and not chosen, and what the user is told of them."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.coverage.families.deployment.instance import Floats, Instance, Integers
from coverlab.coverage.families.deployment.mounts import Mounts, bare
from coverlab.coverage.families.deployment.precision import precision_of
from coverlab.coverage.families.deployment.sight import sightings
from coverlab.coverage.geometry.view import View
from coverlab.inputs.maps.points import Points
from coverlab.inputs.placements.matching import unit_of
from coverlab.inputs.tables.sheet import Origin, some
from coverlab.inputs.tables.table import Table, compass_point, read_bearings

_MOST_NAMED = 8

# The sides that a sensor could be on, by its number.
Doubts = dict[int, list[int]]


def mounted(
    instance: Instance, points: Points, at: Integers, views: Sequence[View], sides: Floats
) -> tuple[Mounts, Doubts]:
    """A mount for each sensor at the points `at`, and the doubts that change what one sees.

    On a thin wall it is on the side that holds its bearing in `sides`, or else that of its view.
    One in doubt stays on the wall itself, so that a stored answer without sides can be drawn.
    """
    bearings = np.array([view.bearing for view in views], dtype=float)
    places = bare(points, at)
    mounts = Mounts.of(places, bearings[:, None], instance.obstacles, instance.snap_distance)
    if not (obstacles := instance.obstacles):
        return replace(mounts, owner=at), {}
    firsts, doubts = np.searchsorted(mounts.owner, np.arange(len(at) + 1)), {}
    chosen, hints = firsts[:-1].copy(), np.where(np.isnan(sides), bearings, sides)
    for sensor in np.flatnonzero(np.diff(firsts) > 1).tolist():
        own = np.arange(firsts[sensor], firsts[sensor + 1])
        fitting = [m for m in own if (side := mounts.sides[m]) and side.holds(hints[sensor])]
        if fitting:
            chosen[sensor] = fitting[0]
            continue
        seen = sightings(instance, mounts.take(own), [views[sensor]] * len(own))
        if not np.isin(np.bincount(seen.target), (0, len(own))).all():
            doubts[sensor] = [mounts.side(mount) or 0 for mount in own]
            mounts.standpoints[own] = obstacles.plane.of(mounts.points.coordinates[own])
    return replace(mounts.take(chosen), owner=at), doubts


def near_walls(
    instance: Instance, points: Points, at: Integers, table: Table, rows: Integers
) -> Points:
    """A sensor that states its side is on a wall nearby, however many decimals it has."""
    if not ((obstacles := instance.obstacles) and obstacles.rounding.slack and table.has("side")):
        return points
    stated, precision = at[~table.blank("side")[rows]], precision_of(points).copy()
    mounts = Mounts.of(bare(points, stated), np.full((1, 1), np.nan), obstacles, 0)
    on_walls = mounts.owner[[side is not None for side in mounts.sides]]
    precision[np.delete(stated, on_walls)] = obstacles.rounding.coarsest
    return replace(points, precision=precision)


def read_mounts(
    instance: Instance,
    points: Points,
    at: Integers,
    views: Sequence[View],
    table: Table,
    rows: Integers,
) -> Mounts:
    """Sensor i is in row `rows[i]` of the table, which gives its side, or else its bearing.

    Away from thin walls these cells are not read, since a `side` may then be anything.
    """
    mounts, doubts = mounted(instance, points, at, views, np.full(len(at), np.nan))
    on_walls = [side is not None for side in mounts.sides]
    wanted, sides = np.isin(np.arange(len(table)), rows[on_walls]), np.full(len(table), np.nan)
    for role in filter(table.has, ("side", "bearing")):
        given = wanted & np.isnan(sides) & ~table.blank(role)
        sides[given] = read_bearings(table, given, role)[given]
    if not np.isnan(sides).all():
        mounts, doubts = mounted(instance, points, at, views, sides[rows])
    if not doubts:
        return mounts
    (sensor, choices), *others = doubts.items()
    also = np.isin(np.arange(len(table)), rows[[other for other, _ in others]])
    raise InputError(
        f"{table.name}, {table.place(rows[sensor])}: the sensor is on a thin wall of "
        "problem.obstacles, and what it sees depends on the side. Give the direction from the "
        f"wall to the sensor in a column named side: {either(choices)}."
        + (f" The same applies to {table.origin.name_rows(also)}." if others else "")
    )


def either(sides: Sequence[int]) -> str:
    return " or ".join(f"{side} ({compass_point(side)})" for side in sides)


def notes_on_moves(
    instance: Instance, noun: str, moves: Floats, origin: Origin | None, ids: Sequence[str] | None
) -> list[str]:
    """`moves` has a distance for each point. Those within the rounding are not worth a note."""
    if not (obstacles := instance.obstacles) or origin is None:
        return []
    if not len(moved := np.flatnonzero(moves > obstacles.rounding.unnoticed)):
        return []
    farthest, unit = moved[np.argsort(-moves[moved], kind="stable")], unit_of(instance.sites)
    names = [
        f"{origin.name_rows(np.arange(len(moves)) == point, ids)} by {_rounded(moves[point])}{unit}"
        for point in farthest[:_MOST_NAMED]
    ]
    return [
        f"{count(len(moved), noun)} in {origin.file} {'lies' if len(moved) == 1 else 'lie'} just "
        f"inside an obstacle, and {'was' if len(moved) == 1 else 'were'} moved onto its wall: "
        f"{some(names, _MOST_NAMED, len(moved))}. problem.snap_distance sets the longest move."
    ]


def _rounded(length: float) -> str:
    return f"{length:,.{max(1 - math.floor(math.log10(length)), 0)}f}"
