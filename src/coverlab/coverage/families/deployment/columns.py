"""The values in the columns of the sites, the targets and the installed sensors."""

from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.coverage.families.deployment.instance import Floats, Integers
from coverlab.coverage.families.deployment.sensor_type import MAX_AMOUNT, SensorType, type_names
from coverlab.coverage.geometry.view import View
from coverlab.inputs.maps.lengths import read_lengths
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.tables.table import Table, read_bearings

_MOST_REQUIRED = 1000


def read_costs(table: Table) -> Floats:
    costs = _filled(table, "cost", 0)
    table.refuse(costs < 0, "cost", "is negative")
    table.refuse(costs > MAX_AMOUNT, "cost", "is above 1e15")
    return costs


def read_ranges(table: Table, unit: Unit) -> Floats:
    """NaN where there is none."""
    ranges = read_lengths(table, "range", unit)
    fix = "Correct it, or leave the cell empty for the type's range."
    table.refuse((ranges < 0) | (ranges > MAX_AMOUNT), "range", "is negative or above 1e15", fix)
    return ranges


def read_requirements(table: Table) -> Integers:
    needs = _filled(table, "requirement", 1)
    wrong = (needs % 1 != 0) | (needs < 0) | (needs > _MOST_REQUIRED)
    table.refuse(wrong, "requirement", f"is not a whole number from 0 to {_MOST_REQUIRED:,}")
    return needs.astype(np.int64)


def read_required(table: Table, rows: Integers) -> list[Integers]:
    """The sets of sites that must each get a sensor. Site i comes from row `rows[i]`."""
    if not table.has("required"):
        return []
    marked = ~table.blank("required")
    marked[marked] = table.where(marked).flags("required", default=False)
    names = table.text("required_group") if table.has("required_group") else [""] * len(table)
    groups: dict[str | int, list[int]] = {}
    for site in np.flatnonzero(marked[rows]).tolist():
        groups.setdefault(names[rows[site]] or int(rows[site]), []).append(site)
    return [np.array(sites) for sites in groups.values()]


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
            "a column `type`, or name one in problem.columns.type."
        )
    return np.maximum(found, 0).tolist(), notes


def _filled(table: Table, role: str, default: int) -> Floats:
    """An empty cell may mean that the value is unknown, so it does not get the default."""
    if table.has(role):
        table.refuse(
            table.blank(role),
            role,
            f"is not a {role}",
            f"Fill it in. The usual value is {default}.",
        )
    return table.numbers(role, default)


def _needed(table: Table, role: str, needed: np.ndarray, reason: str) -> Floats:
    """The numbers in the rows that need them, and NaN in the others."""
    values = np.full(len(table), np.nan)
    if not needed.any():
        return values
    if not table.has(role):
        raise InputError(
            f"{table.name} needs a column for the {role}, since the sensor in "
            f"{table.place(int(needed.argmax()))} is of a type that {reason}. It has "
            f"{table.listing()}. Name one with problem.columns.{role}=NAME, or give another type."
        )
    fix = f"A sensor that {reason} needs its {role}, in degrees."
    table.refuse(needed & table.blank(role), role, f"is not a {role}", fix)
    if role == "bearing":
        return read_bearings(table, needed)
    values[needed] = table.where(needed).numbers(role)
    return values
