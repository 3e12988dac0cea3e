"""Reads a table of sensors that are given and not chosen: installed ones, or a placement to check.

Each row has a type, a view and, on a thin wall, a side.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.coverage.families.deployment.instance import Floats, Instance, Integers
from coverlab.coverage.families.deployment.mounts import Mounts, precision_of, unnamed
from coverlab.coverage.families.deployment.sensor_type import MAX_AMOUNT, SensorType, type_names
from coverlab.coverage.families.deployment.sight import mount_sensors, name_sides
from coverlab.coverage.geometry.field_of_view import View
from coverlab.inputs.maps.coordinates import read_lengths
from coverlab.inputs.maps.points import Points, unit_suffix
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.tables.sheet import Origin, some
from coverlab.inputs.tables.table import Table, read_bearings

_MOST_NAMED = 8


def read_views(table: Table, types: list[SensorType], unit: Unit) -> tuple[list[View], list[str]]:
    """What each installed sensor sees, and notes on what was assumed."""
    numbers, notes = read_kinds(table, types)
    kinds = [types[number] for number in numbers]
    ranges, angles = read_ranges(table, unit), table.optional_numbers("field_of_view")
    table.refuse(
        (angles < 0.001) | (angles > 360),
        "field_of_view",
        "is not an angle from 0.001 to 360 degrees",
    )
    angles = np.where(np.isnan(angles), [kind.field_of_view or 360 for kind in kinds], angles)
    views, assumed = aimed_views(table, kinds, ranges, angles)
    return views, notes + assumed


def read_kinds(table: Table, types: list[SensorType]) -> tuple[list[int], list[str]]:
    """Each row's type, which it gives by name or by number, and notes on what was assumed."""
    names = type_names(types)
    known = {spelling: n for n in range(len(types)) for spelling in (str(n), f"{n}.0")}
    known |= {name.strip().casefold(): number for number, name in enumerate(names)}
    cells = table.text("type") if table.has("type") else [""] * len(table)
    found = np.array([known.get(cell.strip().casefold(), -1) for cell in cells])
    untyped = (found < 0) & (table.blank("type") if table.has("type") else True)
    listed = ", ".join(f"{n} ({own.name})" if own.name else str(n) for n, own in enumerate(types))
    fix = (
        f"The types are {listed}. For a model that is installed but can no longer be bought, add "
        "a type with limit:0."
    )
    table.refuse((found < 0) & ~untyped, "type", "is not in problem.types", fix)
    notes = []
    if untyped.any() and len(types) > 1:
        which = table.origin.name_rows(untyped) if table.has("type") else "any sensor"
        notes.append(
            f"{table.name} gives no type for {which}, so type {names[0]} was assumed. State it in "
            f"a column `type`, or name one in {table.options.column('type')}."
        )
    return np.maximum(found, 0).tolist(), notes


def read_ranges(table: Table, unit: Unit) -> Floats:
    """NaN where there is none."""
    ranges = read_lengths(table, "range", unit)
    fix = "Correct it, or leave the cell empty for the type's range."
    table.refuse((ranges < 0) | (ranges > MAX_AMOUNT), "range", "is negative or above 1e15", fix)
    return ranges


def aimed_views(
    table: Table, kinds: list[SensorType], ranges: Floats, angles: Floats
) -> tuple[list[View], list[str]]:
    """Views so far and so wide, with the table's bearings and tilts."""
    notes = []
    bearings = _needed(table, "bearing", angles < 360, "has a limited field of view")
    if table.has("bearing") and (aimless := (angles == 360) & ~table.blank("bearing")).any():
        notes.append(
            f"The bearing in {table.name} does not narrow the view for "
            f"{table.origin.name_rows(aimless)}, where the sensor type sees in all directions. "
            "Give a type that has a field_of_view, or add a field_of_view column."
        )
    # A type with one tilt can have no other.
    tilts = np.array([kind.tilt_angles[0] or 0 for kind in kinds], dtype=np.float64)
    tilting = np.array([kind.vertical_field_of_view is not None for kind in kinds])
    given = table.where(tilting).optional_numbers("tilt") if tilting.any() else np.empty(0)
    tilts[tilting] = np.where(np.isnan(given), tilts[tilting], given)
    _needed(table, "tilt", np.array([len(kind.tilt_angles) > 1 for kind in kinds]), "can tilt")
    table.refuse(np.abs(tilts) > 90, "tilt", "is not a downward tilt from -90 to 90 degrees")
    views = [
        replace(
            kind.view(bearing % 360 if angle < 360 else None, tilt if has_tilt else None),
            horizontal=angle,
            range=kind.reach if np.isnan(reach) else reach,
        )
        for kind, reach, angle, bearing, tilt, has_tilt in zip(
            kinds,
            *(own.tolist() for own in (ranges, angles, bearings, tilts, tilting)),
            strict=True,
        )
    ]
    return views, notes


def _needed(table: Table, role: str, needed: np.ndarray, reason: str) -> Floats:
    """The numbers in the rows that need them, and NaN in the others."""
    values = np.full(len(table), np.nan)
    if not needed.any():
        return values
    if not table.has(role):
        raise InputError(
            f"{table.name} needs a column for the {role}, since the sensor in "
            f"{table.place(int(needed.argmax()))} is of a type that {reason}. It has "
            f"{table.listing()}. Name one with {table.options.column(role)}=NAME, or give "
            "another type."
        )
    fix = f"A sensor that {reason} needs its {role}, in degrees."
    table.refuse(needed & table.blank(role), role, f"is not a {role}", fix)
    if role == "bearing":
        return read_bearings(table, needed)
    values[needed] = table.where(needed).numbers(role)
    return values


def near_walls(
    instance: Instance, points: Points, at: Integers, table: Table, rows: Integers
) -> Points:
    """A sensor that states its side is on a wall nearby, however many decimals it has."""
    if not ((obstacles := instance.obstacles) and obstacles.rounding.slack and table.has("side")):
        return points
    stated, precision = at[~table.blank("side")[rows]], precision_of(points).copy()
    mounts = Mounts.of(unnamed(points, stated), np.full((1, 1), np.nan), obstacles, 0)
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
    mounts, doubts = mount_sensors(instance, points, at, views, np.full(len(at), np.nan))
    on_walls = [side is not None for side in mounts.sides]
    wanted, sides = np.isin(np.arange(len(table)), rows[on_walls]), np.full(len(table), np.nan)
    for role in filter(table.has, ("side", "bearing")):
        given = wanted & np.isnan(sides) & ~table.blank(role)
        sides[given] = read_bearings(table, given, role)[given]
    if not np.isnan(sides).all():
        mounts, doubts = mount_sensors(instance, points, at, views, sides[rows])
    if not doubts:
        return mounts
    (sensor, choices), *others = doubts.items()
    also = np.isin(np.arange(len(table)), rows[[other for other, _ in others]])
    raise InputError(
        f"{table.name}, {table.place(rows[sensor])}: the sensor is on a thin wall of "
        "problem.obstacles, and what it sees depends on the side. Give the direction from the "
        f"wall to the sensor in a column named side: {name_sides(choices)}."
        + (f" The same applies to {table.origin.name_rows(also)}." if others else "")
    )


def notes_on_moves(
    instance: Instance, noun: str, moves: Floats, origin: Origin | None, ids: Sequence[str] | None
) -> list[str]:
    """`moves` has a distance for each point. Those within the rounding are not worth a note."""
    if not (obstacles := instance.obstacles) or origin is None:
        return []
    if not len(moved := np.flatnonzero(moves > obstacles.rounding.unnoticed)):
        return []
    farthest, unit = moved[np.argsort(-moves[moved], kind="stable")], unit_suffix(instance.sites)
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
