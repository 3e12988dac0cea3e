"""A deployment instance as tables and a mesh for `export`, and a table's sensors for `check`."""

from dataclasses import astuple, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from coverlab.core.placement import Sensor
from coverlab.coverage.export_tables import (
    Columns,
    ExportTables,
    map_keys,
    place_tables,
    point_columns,
    renumbering,
    scene_keys,
)
from coverlab.coverage.families.deployment.instance import Floats, Installed, Instance
from coverlab.coverage.families.deployment.mounts import precision_of
from coverlab.coverage.families.deployment.params import DeploymentParams
from coverlab.coverage.families.deployment.sensor_table import (
    aimed_views,
    near_walls,
    notes_on_moves,
    read_kinds,
    read_mounts,
    read_ranges,
)
from coverlab.coverage.families.deployment.sensor_type import SensorType, type_names
from coverlab.coverage.geometry.field_of_view import View
from coverlab.coverage.placements.matching import match_sites
from coverlab.coverage.placements.read_placement import NO_ROAD, ImportedPlacement, SiteMatch
from coverlab.coverage.placements.table import PlacementTable
from coverlab.inputs.maps.extent import DEGREE, last_decimals
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.systems import System
from coverlab.inputs.maps.units import written_length

if TYPE_CHECKING:
    from coverlab.coverage.geometry.obstacles import Obstacles

_SOURCES = "scene side pixel_density sets sets_layout n_sites n_targets n_obstacles"
# Enough for the shortest digits that give the same number back.
_WKT_DECIMALS = 40


def export_tables(instance: Instance, params: DeploymentParams) -> ExportTables:
    sites, targets = (_with_heights(instance, own) for own in (instance.sites, instance.targets))
    places = place_tables(sites, targets, instance.roads)
    system = None if instance.roads else sites.system
    places["sites"] |= _site_columns(instance, system)
    places["targets"] |= {"weight": instance.weights, "requirement": instance.requirements}
    views = [pose.view for pose in instance.poses]
    derived: Columns = {}
    if installed := instance.installed:
        places["existing"] = _existing(instance, installed, system)
        views += installed.views
    if obstacles := instance.obstacles:
        places["obstacles"] = _outlines(obstacles)
        lengths = [obstacles.rounding.slack, instance.snap_distance]
        derived["obstacles"] = np.append(obstacles.edges, lengths)
    derived["fields of view"] = np.array(list(map(astuple, views)), dtype=float)
    keys, meshes = map_keys(sites, targets), {}
    if scene := instance.scene:
        keys = scene_keys(scene.source.system, list(places), sites, targets)
        keys["up"], meshes["mesh"] = params.up or "z", scene.triangles
    keys |= _own_keys(instance, system)
    return ExportTables(places, keys, renumbering(sites), meshes, derived)


def _own_keys(instance: Instance, system: System | None) -> dict[str, Any]:
    steps = _rounding_steps(instance)
    snap = written_length(instance.snap_distance, system) if instance.obstacles else None
    return dict.fromkeys(_SOURCES.split()) | {
        "types": [
            kind.model_dump(exclude_none=True) | {"range": written_length(kind.reach, system)}
            for kind in instance.types
        ],
        "per_site": instance.params.per_site or instance.per_site,
        "precision": {k: written_length(own, system) for k, own in steps.items() if own} or None,
        "snap_distance": snap,
        "range_is_depth": instance.flat or None,
    }


def _rounding_steps(instance: Instance) -> dict[str, float]:
    """What problem.precision must say for each table, or 0 where its coordinates show it."""
    if not instance.obstacles:
        return {}
    tables = {"sites": instance.sites, "targets": instance.targets}
    if instance.installed:
        tables["existing"] = instance.installed.points
    steps = {}
    for key, points in tables.items():
        shown = last_decimals(points.coordinates[:, :2]) * (DEGREE if points.geographic else 1)
        own = precision_of(points)
        steps[key] = 0.0 if np.array_equal(shown, own) else float(own.min())
    return steps | {"obstacles": instance.obstacles.rounding.outlines}


def _site_columns(instance: Instance, system: System | None) -> Columns:
    columns: Columns = {"cost": instance.site_costs}
    if not np.isnan(instance.site_ranges).all():
        columns["range"] = _lengths(instance.site_ranges.tolist(), system)
    if instance.required:
        # The samples of a shape become rows of their own, which a group then keeps together.
        groups = np.full(len(instance.sites), None)
        for number, sites in enumerate(instance.required):
            groups[sites] = number
        columns["required"] = [int(group is not None) for group in groups]
        if max(map(len, instance.required)) > 1:
            columns["required_group"] = groups.tolist()
    return columns


def _with_heights(instance: Instance, points: Points) -> Points:
    """For cameras that tilt, a generated plane is read back as lying at height 0."""
    tilting = any(kind.vertical_field_of_view for kind in instance.types)
    if not tilting or points.coordinates.shape[1] != 2:
        return points
    return replace(points, coordinates=np.pad(points.coordinates, ((0, 0), (0, 1))))


def _existing(instance: Instance, installed: Installed, system: System | None) -> Columns:
    columns, views = point_columns(installed.points), installed.views
    if instance.roads:  # each is named by its site
        columns = {name: columns[name] for name in ("number", "id")}
    if any(installed.mounts.sides):
        columns["side"] = [installed.mounts.side(number) for number in range(len(views))]
    names = type_names(instance.types)
    return columns | {
        "type": [names[_type_of(instance, view)] for view in views],
        "range": _lengths([view.range for view in views], system),
        "field_of_view": [view.horizontal for view in views],
        "bearing": [view.bearing for view in views],
        "tilt": [view.tilt for view in views],
    }


def _lengths(values: list[float], system: System | None) -> list[float | str | None]:
    return [None if np.isnan(value) else written_length(value, system) for value in values]


def _type_of(instance: Instance, view: View) -> int:
    """The type most like the view. Only its vertical angle counts, which has no column."""
    likeness = [
        (own.vertical == view.vertical, own.horizontal == view.horizontal, own.range == view.range)
        for own in (kind.view(None, None) for kind in instance.types)
    ]
    return likeness.index(max(likeness))


def _outlines(obstacles: "Obstacles") -> Columns:
    import shapely

    texts = shapely.to_wkt(obstacles.shapes, _WKT_DECIMALS, output_dimension=2)
    return {"number": np.arange(len(texts)), "geometry": texts}


def read_placement(instance: Instance, given: PlacementTable) -> ImportedPlacement:
    match = SiteMatch(given, instance.sites, match_sites(given, instance.sites, instance.targets))
    if instance.roads:
        match.require_candidates(NO_ROAD)
    numbers = _read_types(given, instance.types)
    kinds = [instance.types[number] for number in numbers]
    ranges = read_ranges(given.table, instance.unit)
    angles = np.array([kind.field_of_view or 360.0 for kind in kinds])
    views, assumed = aimed_views(given.table, kinds, ranges, angles)
    given.notes += assumed
    at, rows = np.array(match.site), np.arange(len(views))
    extended = _with_added_sites(instance, given, match, ranges)
    reaches = extended.site_ranges[at]
    reaches = np.where(np.isnan(reaches), [kind.reach for kind in kinds], reaches)
    _note_ignored(given, "range", ranges, reaches)
    _note_ignored(given, "field_of_view", given.table.optional_numbers("field_of_view"), angles)
    views = [
        replace(view, range=reach, flat=instance.flat)
        for view, reach in zip(views, reaches.tolist(), strict=True)
    ]
    mounts = read_mounts(extended, extended.sites, at, views, given.table, rows)
    moves = mounts.moved * match.elsewhere  # the instance tells of its own sites
    given.notes += notes_on_moves(instance, "sensor", moves, given.table.origin, None)
    sensors = [
        Sensor(site, sector=mounts.side(row), type=number, bearing=view.bearing, tilt=view.tilt)
        for row, (site, number, view) in enumerate(zip(match.site, numbers, views, strict=True))
    ]
    return match.imported(extended, sensors)


def _with_added_sites(
    instance: Instance, given: PlacementTable, match: SiteMatch, ranges: Floats
) -> Instance:
    """A sensor that is at no candidate site gets a site of its own, with its row's range."""
    if match.added and instance.site_costs.any():
        given.notes.append(
            "A sensor that is not at a candidate site costs only the price of its type."
        )
    at = np.array(match.site)
    return replace(
        instance,
        sites=near_walls(instance, match.sites, at, given.table, np.arange(len(at))),
        site_costs=np.pad(instance.site_costs, (0, match.added)),
        site_ranges=np.append(instance.site_ranges, ranges[match.elsewhere]),
        adjective="checked",
    )


def _read_types(given: PlacementTable, types: list[SensorType]) -> list[int]:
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


def _note_ignored(given: PlacementTable, role: str, stated: Floats, used: Floats) -> None:
    if (differs := np.abs(stated - used) > 1e-6 * used).any():
        given.notes.append(
            f"The {role} in {given.table.name}, {given.rows(differs)}, was ignored, because the "
            f"instance sets each sensor's {role}. To use another value, add a type that has it to "
            "problem.types."
        )
