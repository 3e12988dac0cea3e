"""Sites and targets in a scene: from tables, on the sensor plane, or sampled from its surface."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.coverage.geometry.faces import not_pointing_down, turned_towards
from coverlab.coverage.geometry.headroom import check_default_plane
from coverlab.coverage.geometry.sampling import (
    Coordinates,
    sample_surface,
    spread_out,
    unit_normals,
)
from coverlab.coverage.geometry.scene import Scene
from coverlab.coverage.geometry.scene_files import Source
from coverlab.coverage.geometry.scene_notes import notes_on_sky
from coverlab.inputs.maps.places import Places
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.units import Unit, is_metric

_VIEWPOINTS = 24


def scene_unit(source: Source) -> Unit:
    system = source.own_system
    foreign = ("the scene", system) if system and not is_metric(system) else None
    remedy = "If the scene is on a map, set problem.crs to the EPSG code of its system."
    return Unit(source.metres, remedy, foreign)


def points_in(
    scene: Scene | None, source: Source, places: Mapping[str, Places]
) -> dict[str, Points]:
    """The tables' points, which on a terrain get heights if they have none."""
    if scene and any(place.points.geographic for place in places.values()):
        raise InputError(
            "A table with lat and lon cannot be used with a scene that has no geographic "
            "position. Give x, y and z, or name the mesh's coordinate system in problem.crs."
        )
    return {
        key: _on_ground(own, scene) if scene and source.grids else own.points
        for key, own in places.items()
    }


def plane_sites(
    scene: Scene, source: Source, height: float | None, count: int
) -> tuple[Points, list[str]]:
    """Sites on the sensor plane, and notes on that plane."""
    by_default, height = height is None, scene.default_height() if height is None else height
    scene.check_height(height)
    if by_default and source.meshes and not source.grids:
        check_default_plane(scene, source)
    plane = scene.sites(height, count)
    sites = Points(plane, system=source.system, degrees=source.degrees(plane))
    return sites, notes_on_sky(scene, height, by_default=by_default) if source.grids else []


def surface_targets(
    scene: Scene, source: Source, sites: Points, count: int, seed: int
) -> tuple[Points, Coordinates]:
    """Even samples of the faces that do not point down, and their normals."""
    triangles, viewpoints = scene.triangles, sites.coordinates
    if sites.origin is None:  # the targets must not depend on the number of sites
        viewpoints = scene.sites(viewpoints[0, scene.up], 4 * _VIEWPOINTS)
    if triangles is None or scene.rays is None:
        raise InputError(
            "There is nothing to cover. Give problem.targets, problem.mesh or problem.scene."
        )
    if source.meshes:
        viewpoints = viewpoints[spread_out(viewpoints, _VIEWPOINTS)]
        triangles = turned_towards(triangles, viewpoints, scene.rays)
    triangles = not_pointing_down(triangles, scene.up)
    points, faces = sample_surface(triangles, count, seed)
    targets = Points(points, system=source.system, degrees=source.degrees(points))
    return targets, unit_normals(triangles[faces])


def _on_ground(places: Places, scene: Scene) -> Points:
    """A map layer rarely has heights, and at z = 0 its points would lie under a terrain."""
    points, origin = places.points, places.points.origin
    if places.table.has("z") or scene.rays is None or origin is None:
        return points
    above = np.column_stack([points.coordinates[:, :2], np.full(len(points), scene.high[2])])
    faces, depths = scene.rays.first_hits(above, np.array([0.0, 0.0, -1.0]))
    if (faces < 0).any():
        raise InputError(
            f"{origin.file} has no heights, and the terrain has none for "
            f"{origin.name_rows(faces < 0, points.ids)}. Add a column z, or remove those rows."
        )
    above[:, 2] -= depths
    notes = [note for note in origin.notes if "lies at z = 0" not in note]
    notes.append(
        f"The points in {origin.file} were placed on the ground. For masts or known heights, add "
        "a column z with elevations measured like the terrain's, or name one in problem.columns.z."
    )
    return replace(points, coordinates=above, origin=replace(origin, notes=notes))
