"""A deployment from a table."""

from dataclasses import replace

import numpy as np

from coverlab.core.context import Sensor
from coverlab.coverage.brought import NO_ROAD, Brought, Stands
from coverlab.coverage.families.deployment.columns import aimed_views, read_kinds, read_ranges
from coverlab.coverage.families.deployment.instance import Floats, Instance
from coverlab.coverage.families.deployment.mounting import near_walls, notes_on_moves, read_mounts
from coverlab.coverage.families.deployment.sensor_type import SensorType
from coverlab.inputs.placements.matching import match_sites
from coverlab.inputs.placements.table import PlacementTable


def placement(instance: Instance, given: PlacementTable) -> Brought:
    stands = Stands(given, instance.sites, match_sites(given, instance.sites, instance.targets))
    if instance.roads:
        stands.require_candidates(NO_ROAD)
    numbers = _types(given, instance.types)
    kinds = [instance.types[number] for number in numbers]
    ranges = read_ranges(given.table, instance.unit)
    angles = np.array([kind.field_of_view or 360.0 for kind in kinds])
    views, assumed = aimed_views(given.table, kinds, ranges, angles)
    given.notes += assumed
    at, rows = np.array(stands.site), np.arange(len(views))
    extended = replace(
        instance,
        sites=near_walls(instance, stands.sites, at, given.table, rows),
        site_costs=np.pad(instance.site_costs, (0, stands.added)),
        site_ranges=np.append(instance.site_ranges, ranges[stands.elsewhere]),
        adjective="checked",
    )
    if stands.added and instance.site_costs.any():
        given.notes.append(
            "A sensor that is not at a candidate site costs only the price of its type."
        )
    reaches = extended.site_ranges[stands.site]
    reaches = np.where(np.isnan(reaches), [kind.reach for kind in kinds], reaches)
    _note_others(given, "range", ranges, reaches)
    _note_others(given, "field_of_view", given.table.optional_numbers("field_of_view"), angles)
    views = [
        replace(view, range=reach, flat=instance.flat)
        for view, reach in zip(views, reaches.tolist(), strict=True)
    ]
    mounts = read_mounts(extended, extended.sites, at, views, given.table, rows)
    moves = mounts.moved * stands.elsewhere  # the instance tells of its own sites
    given.notes += notes_on_moves(instance, "sensor", moves, given.table.origin, None)
    sensors = [
        Sensor(site, sector=mounts.side(row), type=number, bearing=view.bearing, tilt=view.tilt)
        for row, (site, number, view) in enumerate(zip(stands.site, numbers, views, strict=True))
    ]
    return stands.brought(extended, sensors)


def _types(given: PlacementTable, types: list[SensorType]) -> list[int]:
    """--out gives a type's number and its name. A name may be another type's number."""
    table = given.table
    if not table.has("type_name") or table.has_named("type"):
        numbers, assumed = read_kinds(table, types)
        cells = set(table.text("type")) if table.has("type") else set()
        if min(numbers) > 0 and not cells & {kind.name for kind in types} and min(cells).isdigit():
            assumed.append(f"The types in {table.name} were assumed to be numbered from 0.")
    elif not table.has("type"):
        names = {**table.named_columns, "type": table.header[table.require("type_name")]}
        numbers, assumed = read_kinds(replace(table, named_columns=names), types)
    else:
        numbers, assumed = given.indices("type", len(types)), []
        own = ((types[number].name or "").strip() for number in numbers)
        wrong = [
            cell not in ("", name, f"'{name}")
            for cell, name in zip(table.text("type_name"), own, strict=True)
        ]
        fix = "Correct it, or remove one of the two columns."
        table.refuse(np.array(wrong), "type_name", "is not the name of that row's type", fix)
    given.notes += assumed
    return numbers


def _note_others(given: PlacementTable, role: str, stated: Floats, used: Floats) -> None:
    if (differs := np.abs(stated - used) > 1e-6 * used).any():
        given.notes.append(
            f"The {role} in {given.table.name}, {given.rows(differs)}, was ignored, because the "
            f"instance sets each sensor's {role}. To use another value, add a type that has it to "
            "problem.types."
        )
