"""Instances from the user's tables, with or without a scene, or from road distances."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.coverage.families.deployment.columns import (
    read_costs,
    read_ranges,
    read_required,
    read_requirements,
    read_views,
)
from coverlab.coverage.families.deployment.instance import Installed
from coverlab.coverage.families.deployment.mounts import Mounts
from coverlab.coverage.families.deployment.params import ROLES, TABLES, DeploymentParams
from coverlab.coverage.families.deployment.precision import precision_of, with_precision
from coverlab.coverage.families.deployment.sensor_type import SensorType
from coverlab.inputs.maps.keys import for_file
from coverlab.inputs.maps.places import Needs, Places, read_places
from coverlab.inputs.maps.points import Points, input_notes, input_reading
from coverlab.inputs.maps.roads import read_roads, read_weights, sites_named
from coverlab.inputs.maps.shapes import kinds_of
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.opening import describe_table, open_tables
from coverlab.inputs.tables.table import OFF, Table

if TYPE_CHECKING:
    from coverlab.coverage.geometry.obstacles import Obstacles
    from coverlab.coverage.geometry.scene import Scene
    from coverlab.coverage.geometry.scene_files import Source

# Fields of an instance, and in `existing` the places and views of sensors that lack their mounts.
Parts = dict[str, Any]

_USUAL_SNAP = "2m"


def along_roads(params: DeploymentParams, types: list[SensorType]) -> Parts:
    tables = _opened(params)
    network = read_roads(params, tables, {"sites": ROLES["sites"], "targets": ["requirement"]})
    parts: Parts = {"sites": network.sites, "targets": network.targets, "roads": network.roads}
    unit = network.unit
    types = [kind.in_unit(unit) for kind in types]
    parts |= {"unit": unit, "types": types}
    if table := network.tables.get("sites"):
        parts |= {"site_costs": read_costs(table), "site_ranges": read_ranges(table, unit)}
        parts["required"] = read_required(table, np.arange(len(table)))
    if table := network.tables.get("targets"):
        parts["requirements"] = read_requirements(table)
    notes = input_notes(network.sites, network.targets)
    read_as = input_reading(network.sites, network.targets)
    for role, key in (*((role, "sites") for role in ROLES["sites"]), ("requirement", "targets")):
        if tables["distances"].has(role) and not (key in tables and tables[key].has(role)):
            name = tables["distances"].name
            notes.append(
                f"The {role} in {name} is ignored. Give it in the table problem.{key} instead."
            )
    if table := tables.get("existing"):
        table, sites = sites_named(table, network.sites)
        views, assumed = read_views(table, types, unit)
        facing = np.array([view.horizontal < 360 for view in views])
        table.refuse(facing, "field_of_view", "is below 360, and roads have no directions")
        points = Points(
            network.sites.coordinates[sites], network.sites.geographic, table.text("id")
        )
        parts["installed"] = Installed(points, views, replace(Mounts.plain(points), owner=sites))
        amount, roles = count(len(table), "sensor"), ["id", "type", "range"]
        read_as += describe_table("existing", amount, table, roles)
        notes += [*table.notes, *assumed]
    return parts | {"weights": network.weights, "read_as": read_as, "notes": notes}


def on_a_map(
    params: DeploymentParams,
    types: list[SensorType],
    scenery: "tuple[Scene, Source] | None" = None,
) -> Parts:
    """The parts that the tables give. In a scene or the hall they may lack sites and targets."""
    in_space = bool(params.mesh or params.scene)
    tilting = any(kind.vertical_field_of_view for kind in types)
    unit = Unit(1.0)  # of the hall
    if scenery:
        from coverlab.coverage.geometry.scene_points import scene_unit

        unit = scene_unit(scenery[1])
    needs = Needs(
        ROLES,
        [kind.range for kind in types],
        with_z=True,
        ground="as stated" if in_space else "plane" if tilting else "globe",
        scene=scenery[1].system if scenery else None,
        scene_stated=scenery[1].own_system if scenery else None,
        scene_unit=unit if in_space else None,
        weighs=params.coverage_share != 1,
        unsampled=["existing"],
        outlines=["obstacles"],
    )
    places = read_places(params, _opened(params), needs)
    places = {key: with_precision(own, params, key) for key, own in places.items()}
    unit = next((own.unit for own in places.values()), unit)
    types = [kind.in_unit(unit) for kind in types]
    outlines = places.pop("obstacles", None)
    points, notes = _points(params, places, scenery, flatten=not (in_space or tilting))
    everything = [*points.values(), *([outlines.points] if outlines else [])]
    notes = [*(note for own in everything for note in input_notes(own)), *notes]
    read_as = input_reading(*everything[:2])
    read_as += [line for own in everything[2:] for line in input_reading(own)]
    parts: Parts = {key: points[key] for key in ("sites", "targets") if key in points}
    parts |= {"unit": unit, "types": types}
    if own := places.get("sites"):
        parts["site_costs"] = own.each(read_costs(own.table))
        parts["site_ranges"] = own.each(read_ranges(own.table, unit))
        parts["required"] = read_required(own.table, own.rows)
    if own := places.get("targets"):
        parts["weights"] = own.weights(read_weights(own.table))
        parts["requirements"] = own.each(read_requirements(own.table))
        notes += _unless_sampled(own.table) if for_file(params.spacing, "targets") is None else []
    if own := places.get("existing"):
        views, assumed = read_views(own.table, types, unit)
        views = [views[row] for row in own.rows.tolist()]
        parts["existing"], notes = (replace(own, points=points["existing"]), views), notes + assumed
    if outlines:
        parts["obstacles"], ignored = _obstacles(outlines)
        notes += ignored
        snap = params.snap_distance
        snap = _USUAL_SNAP if snap is None and unit.metres else snap or 0.0
        parts["snap_distance"] = unit.length(snap, "problem.snap_distance")
    return parts | {"read_as": read_as, "notes": list(dict.fromkeys(notes))}


def _opened(params: DeploymentParams) -> dict[str, Table]:
    """A named column must be in a table that has a use for it."""
    tables = open_tables(params, *TABLES)
    for role, name in (params.columns or {}).items():
        users = [key for key, roles in ROLES.items() if role in roles]
        users += ["distances"] * (role == "weight")
        if (
            users
            and name != OFF
            and not any(key in tables and tables[key].has_named(role) for key in users)
        ):
            raise InputError(
                f"problem.columns.{role}: the column {name!r} must be in problem.{users[0]}."
            )
    return tables


def _points(
    params: DeploymentParams,
    places: Mapping[str, Places],
    scenery: "tuple[Scene, Source] | None",
    *,
    flatten: bool,
) -> tuple[dict[str, Points], list[str]]:
    """With `flatten`, the points lie in a plane unless a table has heights."""
    points = {key: own.points for key, own in places.items()}
    if scenery:
        from coverlab.coverage.geometry.scene_points import points_in

        return points_in(*scenery, places), []
    if params.scene and any(own.system for own in points.values()):
        raise InputError(
            "The hall has no geographic position. Give x, y and z in metres, in the hall's own "
            "coordinates."
        )
    if any(own.geographic for own in points.values()):
        return points, []
    level = list(dict.fromkeys(own.table.name for own in places.values() if not own.table.has("z")))
    if flatten and not any(own.coordinates[:, 2].any() for own in points.values()):
        return {
            k: replace(own, coordinates=own.coordinates[:, :2]) for k, own in points.items()
        }, []
    note = (
        f"This problem uses heights, but the points in {' and '.join(level)} have no z, so they "
        "were placed at z = 0."
    )
    return points, [note] * bool(level)


def _unless_sampled(table: Table) -> list[str]:
    geometry = table.sheet.geometry
    if geometry is None or geometry.shapes is None:
        return []
    kinds = kinds_of(geometry.shapes[table.rows])
    shapes = " and ".join(kind for kind in ("polygon", "line") if kind in kinds)
    return [
        f"Each {shapes} in {table.name} is treated as one target, which is covered when a point "
        "in its middle is seen. To cover the whole shape, set problem.spacing, the distance "
        "between sample points."
    ] * bool(shapes)


def _obstacles(outlines: Places) -> "tuple[Obstacles, list[str]]":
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
