"""Sites and targets from tables, in the scene's coordinates."""

import numpy as np

from coverlab.core.errors import InputError
from coverlab.coverage.families.surface.params import SurfaceParams
from coverlab.coverage.geometry.sampling import Coordinates, lengths
from coverlab.coverage.geometry.scene import Scene
from coverlab.coverage.geometry.scene_files import Source
from coverlab.coverage.geometry.scene_points import points_in, scene_unit
from coverlab.inputs.maps.places import Needs, Places, read_places
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.opening import open_tables

_NORMAL = ("nx", "ny", "nz")
GOAL_KEYS = {"objective", "budget", "threshold", "coverage_share", "share_of"}
_PLANAR: dict[str, bool] = {}


def read_tables(
    params: SurfaceParams, scene: Scene | None, source: Source
) -> tuple[Points | None, Points | None, Coordinates | None, Unit]:
    """The sites, the targets and their normals, as far as tables give them, and their unit."""
    needs = Needs(
        {"targets": _NORMAL},
        with_z=True,
        ground="as stated" if scene else "globe" if params.sites else "plane",
        scene=source.system,
        scene_stated=source.own_system,
        scene_unit=scene_unit(source) if scene else None,
    )
    places = read_places(params, open_tables(params, "sites", "targets"), needs)
    points = points_in(scene, source, places)
    normals = _normals(places["targets"]) if "targets" in places else None
    unit = next((own.unit for own in places.values()), scene_unit(source))
    return points.get("sites"), points.get("targets"), normals, unit


def lie_in_a_plane(params: SurfaceParams) -> bool:
    """Of tables without a scene. A sweep over budgets reads them once."""
    key = params.model_dump_json(exclude=GOAL_KEYS)
    if key not in _PLANAR:
        try:
            sites = read_tables(params, None, Source())[0]
        except InputError:  # the family's check reports it
            sites = None
        _PLANAR[key] = sites is None or not sites.geographic
    return _PLANAR[key]


def _normals(targets: Places) -> Coordinates | None:
    table = targets.table
    if not any(map(table.has, _NORMAL)):
        return None
    normals = np.column_stack([table.numbers(role) for role in _NORMAL])
    table.refuse(lengths(normals) == 0, "nx", "gives a normal of length 0, together with ny and nz")
    return targets.each(normals / lengths(normals)[:, None])
