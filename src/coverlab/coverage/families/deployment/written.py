"""A deployment instance as tables, with a mesh if it has a scene."""

from dataclasses import astuple, replace
from typing import TYPE_CHECKING

import numpy as np

from coverlab.coverage.families.deployment.instance import Installed, Instance
from coverlab.coverage.families.deployment.params import DeploymentParams
from coverlab.coverage.families.deployment.precision import lost_precision
from coverlab.coverage.families.deployment.sensor_type import type_names
from coverlab.coverage.geometry.view import View
from coverlab.coverage.written import (
    Columns,
    Written,
    map_keys,
    place_tables,
    point_columns,
    renumbering,
    scene_keys,
)
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.systems import System
from coverlab.inputs.maps.units import written_length

if TYPE_CHECKING:
    from coverlab.coverage.geometry.obstacles import Obstacles

_SOURCES = "scene side pixel_density sets sets_layout n_sites n_targets n_obstacles"
# Enough for the shortest digits that give the same number back.
_WKT_DECIMALS = 40


def tables(instance: Instance, params: DeploymentParams) -> Written:
    sites, targets = (_with_heights(instance, own) for own in (instance.sites, instance.targets))
    places = place_tables(sites, targets, instance.roads)
    system = None if instance.roads else sites.system
    places["sites"]["cost"] = instance.site_costs
    if not np.isnan(instance.site_ranges).all():
        places["sites"]["range"] = _lengths(instance.site_ranges.tolist(), system)
    places["sites"] |= _required(instance)
    places["targets"] |= {"weight": instance.weights, "requirement": instance.requirements}
    views = [pose.view for pose in instance.poses]
    derived: Columns = {}
    steps: dict[str, float] = {}
    if installed := instance.installed:
        places["existing"] = _existing(instance, installed, system)
        views += installed.views
    if obstacles := instance.obstacles:
        places["obstacles"] = _outlines(obstacles)
        derived["obstacles"] = np.append(
            obstacles.edges, [obstacles.rounding.slack, instance.snap_distance]
        )
        own = {"sites": sites, "targets": targets, "existing": installed and installed.points}
        steps = {key: lost_precision(points) for key, points in own.items() if points}
        steps["obstacles"] = obstacles.rounding.outlines
    derived["fields of view"] = np.array(list(map(astuple, views)), dtype=float)

    keys, meshes = map_keys(sites, targets), {}
    if instance.scene:
        from coverlab.coverage.geometry.scene_files import load_scene

        keys = scene_keys(load_scene(params)[1].system, list(places), sites, targets)
        keys["up"], meshes["mesh"] = params.up or "z", instance.scene.triangles
    keys |= dict.fromkeys(_SOURCES.split()) | {
        "types": [
            kind.model_dump(exclude_none=True) | {"range": written_length(kind.reach, system)}
            for kind in instance.types
        ],
        "per_site": params.per_site or instance.per_site,
        "precision": {k: written_length(own, system) for k, own in steps.items() if own} or None,
        "snap_distance": written_length(instance.snap_distance, system) if obstacles else None,
        "range_is_depth": instance.flat or None,
    }
    return Written(places, keys, renumbering(sites), meshes, derived)


def _required(instance: Instance) -> Columns:
    """The samples of a shape become rows of their own, which a group then keeps together."""
    if not instance.required:
        return {}
    groups = np.full(len(instance.sites), None)
    for number, sites in enumerate(instance.required):
        groups[sites] = number
    columns: Columns = {"required": [int(group is not None) for group in groups]}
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
