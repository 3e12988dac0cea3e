"""Points on a scene's surface: targets sampled from it, and a table's points put on a terrain."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.notes import NoteKind, as_note
from coverlab.coverage.geometry.casters import Rays
from coverlab.coverage.geometry.sampling import (
    Coordinates,
    sample_surface,
    spread_out,
    unit_normals,
)
from coverlab.coverage.geometry.scene import Scene
from coverlab.coverage.geometry.sensor_plane import usable_points
from coverlab.inputs.maps.places import Places
from coverlab.inputs.maps.points import Points
from coverlab.inputs.meshes.polygons import Triangles

_VIEWPOINTS = 24
_PILOT_POINTS = 4096
# A face may lean over by 10°, since scanned and modelled walls are never quite upright.
_LEAST_RISE = -0.17


def surface_targets(
    scene: Scene, sites: Points, count: int, seed: int
) -> tuple[Points, Coordinates]:
    """Even samples of the faces that do not point down, and their normals."""
    triangles, source, viewpoints = scene.triangles, scene.source, sites.coordinates
    if sites.origin is None:  # the targets must not depend on the number of sites
        viewpoints = usable_points(scene, viewpoints[0, scene.up], 4 * _VIEWPOINTS)
    if triangles is None or scene.rays is None:
        raise InputError(
            "There is nothing to cover. Give problem.targets, problem.mesh or problem.scene."
        )
    if source.meshes:
        viewpoints = viewpoints[spread_out(viewpoints, _VIEWPOINTS)]
        triangles = _turned_towards(triangles, viewpoints, scene.rays)
    triangles = _not_pointing_down(triangles, scene.up)
    points, faces = sample_surface(triangles, count, seed)
    targets = Points(points, system=source.system, degrees=source.degrees(points))
    return targets, unit_normals(triangles[faces])


def _turned_towards(triangles: Triangles, viewpoints: Coordinates, rays: Rays) -> Triangles:
    """Turns over each face whose back is seen more often than its front.

    Files do not agree on which side is the front: a room saved as a solid has its floor pointing
    down. A face that no viewpoint sees stays as it is.
    """
    pilots, faces = sample_surface(triangles, _PILOT_POINTS, seed=0)
    points = np.concatenate([pilots, triangles.mean(axis=1)])
    faces = np.concatenate([faces, np.arange(len(triangles))])
    normals = unit_normals(triangles)[faces]
    votes = np.zeros(len(points))
    for viewpoint in viewpoints:
        sides = np.sign(((viewpoint - points) * normals).sum(axis=1))
        votes += sides * rays.visible(viewpoint[None], points)[0]
    backwards = np.bincount(faces, votes) < 0
    return np.where(backwards[:, None, None], triangles[:, ::-1], triangles)


def _not_pointing_down(triangles: Triangles, up: int) -> Triangles:
    kept = triangles[unit_normals(triangles)[:, up] >= _LEAST_RISE]
    if not len(kept):
        raise InputError(
            "Seen from the sensors, every face of the mesh points down, so there are no targets. "
            "Check problem.up and the sensors' height."
        )
    return kept


def points_in(scene: Scene, places: Mapping[str, Places]) -> dict[str, Points]:
    """The tables' points, which on a terrain get heights if they have none."""
    if any(place.points.geographic for place in places.values()):
        raise InputError(
            "A table with lat and lon cannot be used with a scene that has no geographic "
            "position. Give x, y and z, or name the mesh's coordinate system in problem.crs."
        )
    on_terrain = scene.source.grids
    return {
        key: _on_ground(own, scene) if on_terrain else own.points for key, own in places.items()
    }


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
    notes = [note for note in origin.notes if as_note(note).kind is not NoteKind.ASSUMED_FLAT]
    notes.append(
        f"The points in {origin.file} were placed on the ground. For masts or known heights, add "
        "a column z with elevations measured like the terrain's, or name one in problem.columns.z."
    )
    return replace(points, coordinates=above, origin=replace(origin, notes=notes))
