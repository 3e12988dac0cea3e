"""Instances from the user's tables: on a map or in a scene, or along roads."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.coverage.families.deployment.instance import Floats, Installed, Instance, Integers
from coverlab.coverage.families.deployment.mounts import Mounts, precision_of
from coverlab.coverage.families.deployment.params import ROLES, TABLES, DeploymentParams
from coverlab.coverage.families.deployment.sensor_table import (
    near_walls,
    read_mounts,
    read_ranges,
    read_views,
)
from coverlab.coverage.families.deployment.sensor_type import MAX_AMOUNT, SensorType
from coverlab.coverage.geometry.field_of_view import View
from coverlab.inputs.maps.keys import for_file, key_for_file
from coverlab.inputs.maps.places import Needs, Places, read_places
from coverlab.inputs.maps.points import Points, input_notes, input_reading
from coverlab.inputs.maps.roads import read_roads, read_weights, sites_named
from coverlab.inputs.maps.shapes import kinds_of
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.problem_tables import describe_table, open_tables
from coverlab.inputs.tables.table import OFF, Table

if TYPE_CHECKING:
    from coverlab.coverage.geometry.obstacles import Obstacles
    from coverlab.coverage.geometry.scene import Scene

_USUAL_SNAP = "2m"
_MOST_REQUIRED = 1000


@dataclass(frozen=True)
class MapTables:
    """The tables by their keys, read into one frame. `types` have their ranges in its `unit`.

    `points` are those of the `places`, with the heights that the problem needs. In a scene or the
    hall there may be no sites or no targets among them.
    """

    params: DeploymentParams
    types: list[SensorType]
    scene: "Scene | None"
    unit: Unit
    places: dict[str, Places]
    points: dict[str, Points]
    read_as: list[str]
    notes: list[str]


def read_map(
    params: DeploymentParams, types: list[SensorType], scene: "Scene | None" = None
) -> MapTables:
    in_space = bool(params.mesh or params.scene)
    tilting = any(kind.vertical_field_of_view for kind in types)
    unit = scene.source.unit if scene else Unit(1.0)  # the hall is in metres
    needs = Needs(
        ROLES,
        [kind.range for kind in types],
        with_z=True,
        ground="as stated" if in_space else "plane" if tilting else "globe",
        scene=scene.source.system if scene else None,
        scene_stated=scene.source.own_system if scene else None,
        scene_unit=unit if in_space else None,
        weighs=params.coverage_share != 1,
        unsampled=["existing"],
        outlines=["obstacles"],
    )
    places = read_places(params, _open(params), needs)
    places = {key: _with_precision(own, params, key) for key, own in places.items()}
    unit = next((own.unit for own in places.values()), unit)
    types = [kind.in_unit(unit) for kind in types]
    located = {key: own for key, own in places.items() if key != "obstacles"}
    points, on_heights = _points(params, located, scene, flatten=not (in_space or tilting))
    everything = list(points.values())
    if outlines := places.get("obstacles"):
        everything.append(outlines.points)
    read_as = input_reading(*everything[:2])
    read_as += [line for own in everything[2:] for line in input_reading(own)]
    notes = [*(note for own in everything for note in input_notes(own)), *on_heights]
    return MapTables(params, types, scene, unit, places, points, read_as, notes)


def instance_on_map(tables: MapTables, sites: Points, targets: Points) -> Instance:
    """The sites and the targets are those of the tables, where there are such tables."""
    params, places, unit, notes = tables.params, tables.places, tables.unit, list(tables.notes)
    instance = Instance.plain(params, tables.types, sites, targets)
    if own := places.get("sites"):
        instance = _with_site_columns(instance, own.table, own.rows, unit)
    if own := places.get("targets"):
        weights = own.weights(read_weights(own.table))
        requirements = own.each(_read_requirements(own.table))
        instance = replace(instance, weights=weights, requirements=requirements)
        if for_file(params.spacing, "targets") is None:
            notes += _notes_on_unsampled(own.table)
    if existing := places.get("existing"):
        views, assumed = read_views(existing.table, tables.types, unit)
        notes += assumed
    if own := places.get("obstacles"):
        obstacles, ignored = _read_obstacles(own)
        instance = replace(instance, obstacles=obstacles, snap_distance=_snap(params, unit))
        notes += ignored
    notes = list(dict.fromkeys(notes))
    instance = replace(instance, scene=tables.scene, unit=unit, read_as=tables.read_as, notes=notes)
    if not existing:
        return instance
    installed = _installed_on_map(instance, existing, tables.points["existing"], views)
    return replace(instance, installed=installed)


def instance_along_roads(params: DeploymentParams, types: list[SensorType]) -> Instance:
    tables = _open(params)
    network = read_roads(params, tables, {"sites": ROLES["sites"], "targets": ["requirement"]})
    sites, targets, unit = network.sites, network.targets, network.unit
    instance = replace(
        Instance.plain(params, [kind.in_unit(unit) for kind in types], sites, targets),
        weights=network.weights,
        roads=network.roads,
        unit=unit,
        read_as=input_reading(sites, targets),
        notes=[*input_notes(sites, targets), *_notes_on_road_columns(tables)],
    )
    if table := network.tables.get("sites"):
        instance = _with_site_columns(instance, table, np.arange(len(table)), unit)
    if table := network.tables.get("targets"):
        instance = replace(instance, requirements=_read_requirements(table))
    if table := tables.get("existing"):
        instance = _with_installed_at_sites(instance, table)
    return instance


def _open(params: DeploymentParams) -> dict[str, Table]:
    """A named column must be in a table that has a use for it."""
    tables = open_tables(params, *TABLES)
    for role, name in (params.columns or {}).items():
        users = [key for key, roles in ROLES.items() if role in roles]
        if role == "weight":
            users.append("distances")
        if (
            users
            and name != OFF
            and not any(key in tables and tables[key].has_named(role) for key in users)
        ):
            raise InputError(
                f"problem.columns.{role}: the column {name!r} must be in problem.{users[0]}."
            )
    return tables


def _with_precision(places: Places, params: DeploymentParams, key: str) -> Places:
    stated: Any = for_file(params.precision, key)
    if stated is None:
        return places
    name = key_for_file(params, "precision", key)
    precision = np.full(len(places.points), places.unit.length(stated, name))
    return replace(places, points=replace(places.points, precision=precision))


def _points(
    params: DeploymentParams,
    places: Mapping[str, Places],
    scene: "Scene | None",
    *,
    flatten: bool,
) -> tuple[dict[str, Points], list[str]]:
    """With `flatten`, the points lie in a plane unless a table has heights."""
    points = {key: own.points for key, own in places.items()}
    if scene:
        from coverlab.coverage.geometry.scene_points import points_in

        return points_in(scene, places), []
    if params.scene and any(own.system for own in points.values()):
        raise InputError(
            "The hall has no geographic position. Give x, y and z in metres, in the hall's own "
            "coordinates."
        )
    if any(own.geographic for own in points.values()):
        return points, []
    level = list(dict.fromkeys(own.table.name for own in places.values() if not own.table.has("z")))
    if flatten and not any(own.coordinates[:, 2].any() for own in points.values()):
        flat = {k: replace(own, coordinates=own.coordinates[:, :2]) for k, own in points.items()}
        return flat, []
    note = (
        f"This problem uses heights, but the points in {' and '.join(level)} have no z, so they "
        "were placed at z = 0."
    )
    return points, [note] if level else []


def _with_site_columns(instance: Instance, table: Table, rows: Integers, unit: Unit) -> Instance:
    """Site i comes from row `rows[i]`."""
    costs = _filled(table, "cost", 0)
    table.refuse(costs < 0, "cost", "is negative")
    table.refuse(costs > MAX_AMOUNT, "cost", "is above 1e15")
    ranges, required = read_ranges(table, unit), _read_required(table, rows)
    return replace(instance, site_costs=costs[rows], site_ranges=ranges[rows], required=required)


def _read_required(table: Table, rows: Integers) -> list[Integers]:
    """The sets of sites that must each get a sensor."""
    if not table.has("required"):
        return []
    marked = ~table.blank("required")
    marked[marked] = table.where(marked).flags("required", default=False)
    names = table.text("required_group") if table.has("required_group") else [""] * len(table)
    groups: dict[str | int, list[int]] = {}
    for site in np.flatnonzero(marked[rows]).tolist():
        groups.setdefault(names[rows[site]] or int(rows[site]), []).append(site)
    return [np.array(sites) for sites in groups.values()]


def _read_requirements(table: Table) -> Integers:
    needs = _filled(table, "requirement", 1)
    wrong = (needs % 1 != 0) | (needs < 0) | (needs > _MOST_REQUIRED)
    table.refuse(wrong, "requirement", f"is not a whole number from 0 to {_MOST_REQUIRED:,}")
    return needs.astype(np.int64)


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


def _installed_on_map(
    instance: Instance, places: Places, points: Points, row_views: list[View]
) -> Installed:
    views = [row_views[row] for row in places.rows.tolist()]
    views = [replace(view, flat=instance.flat and view.is_pyramid) for view in views]
    each = np.arange(len(views))
    near = near_walls(instance, points, each, places.table, places.rows)
    mounts = read_mounts(instance, near, each, views, places.table, places.rows)
    return Installed(points, views, mounts)


def _with_installed_at_sites(instance: Instance, table: Table) -> Instance:
    """Along roads, each installed sensor names the site that it stands at."""
    table, sites = sites_named(table, instance.sites)
    views, assumed = read_views(table, instance.types, instance.unit)
    facing = np.array([view.horizontal < 360 for view in views])
    table.refuse(facing, "field_of_view", "is below 360, and roads have no directions")
    points = Points(instance.sites.coordinates[sites], instance.sites.geographic, table.text("id"))
    lines = describe_table("existing", count(len(table), "sensor"), table, ["id", "type", "range"])
    return replace(
        instance,
        installed=Installed(points, views, replace(Mounts.plain(points), owner=sites)),
        read_as=[*instance.read_as, *lines],
        notes=[*instance.notes, *table.notes, *assumed],
    )


def _read_obstacles(outlines: Places) -> "tuple[Obstacles, list[str]]":
    import shapely

    from coverlab.coverage.geometry.obstacles import Obstacles

    shapes, table, points = outlines.shapes, outlines.table, outlines.points
    if shapes is None or not (blocking := shapely.length(shapes) > 0).any():
        raise InputError(
            f"{table.name} has only points, and problem.obstacles needs polygons or lines. "
            "Give a GIS layer, or a table with a column of WKT."
        )
    notes = []
    if not blocking.all():
        notes.append(
            f"Points do not block sight, so these obstacles in {table.name} have no effect: "
            f"{table.origin.name_rows(~blocking)}."
        )
    return Obstacles.of(shapes[blocking], points.system, precision_of(points).min()), notes


def _snap(params: DeploymentParams, unit: Unit) -> float:
    snap = params.snap_distance
    if snap is None:
        snap = _USUAL_SNAP if unit.metres else 0.0
    return unit.length(snap or 0.0, "problem.snap_distance")


def _notes_on_unsampled(table: Table) -> list[str]:
    geometry = table.sheet.geometry
    if geometry is None or geometry.shapes is None:
        return []
    kinds = kinds_of(geometry.shapes[table.rows])
    shapes = " and ".join(kind for kind in ("polygon", "line") if kind in kinds)
    if not shapes:
        return []
    return [
        f"Each {shapes} in {table.name} is treated as one target, which is covered when a point "
        "in its middle is seen. To cover the whole shape, set problem.spacing, the distance "
        "between sample points."
    ]


def _notes_on_road_columns(tables: Mapping[str, Table]) -> list[str]:
    distances = tables["distances"]
    homes = dict.fromkeys(ROLES["sites"], "sites") | {"requirement": "targets"}
    return [
        f"The {role} in {distances.name} is ignored. Give it in the table problem.{key} instead."
        for role, key in homes.items()
        if distances.has(role) and not (key in tables and tables[key].has(role))
    ]
