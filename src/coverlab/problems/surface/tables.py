"""Sites and targets from tables, in the scene's coordinates."""

from dataclasses import replace

import numpy as np

from coverlab.errors import InputError
from coverlab.geometry.sampling import Coordinates, lengths
from coverlab.geometry.scene import Scene
from coverlab.inputs.maps.places import Needs, Places, read_places
from coverlab.inputs.maps.points import Points
from coverlab.inputs.opening import open_tables
from coverlab.problems.surface.params import SurfaceParams
from coverlab.problems.surface.scene_files import Source

_NORMAL = ("nx", "ny", "nz")


def read_tables(
    params: SurfaceParams, scene: Scene | None, source: Source
) -> tuple[Points | None, Points | None, Coordinates | None]:
    """The sites, the targets and their normals, as far as tables give them."""
    needs = Needs(
        {"targets": _NORMAL},
        reach=0 if scene else None,
        with_z=True,
        ground="as stated" if scene else "sphere" if params.sites else "plane",
        scene=source.system,
        scene_stated=source.own_system,
    )
    places = read_places(params, open_tables(params, "sites", "targets"), needs)
    if scene and any(place.points.geographic for place in places.values()):
        raise InputError(
            "A table with lat and lon fits no scene that has no place on the Earth. Give x, y and "
            "z, or name the mesh's coordinate system in problem.crs."
        )
    points = {
        key: _on_ground(own, scene) if scene and source.grids else own.points
        for key, own in places.items()
    }
    normals = _normals(places["targets"]) if "targets" in places else None
    return points.get("sites"), points.get("targets"), normals


def _normals(targets: Places) -> Coordinates | None:
    table = targets.table
    if not any(map(table.has, _NORMAL)):
        return None
    normals = np.column_stack([table.numbers(role) for role in _NORMAL])
    table.refuse(lengths(normals) == 0, "nx", "gives, with ny and nz, a normal of length 0")
    return targets.each(normals / lengths(normals)[:, None])


def _on_ground(places: Places, scene: Scene) -> Points:
    """A map layer seldom has heights, and at z = 0 its points would lie under a terrain."""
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
        f"The points in {origin.file} were put on the ground. For masts or known heights, give "
        "them a column z on the terrain's scale, or name one in problem.columns.z."
    )
    return replace(points, coordinates=above, origin=replace(origin, notes=notes))
