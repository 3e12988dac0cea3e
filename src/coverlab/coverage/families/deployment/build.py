"""From the config keys to an instance: generated, from a set-covering file, or from tables."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.coverage.families.deployment.instance import Instance, Mask
from coverlab.coverage.families.deployment.params import DeploymentParams
from coverlab.coverage.families.deployment.sensor_table import notes_on_moves
from coverlab.coverage.families.deployment.sensor_type import SensorType
from coverlab.coverage.families.deployment.tables import (
    instance_along_roads,
    instance_on_map,
    read_map,
)
from coverlab.coverage.geometry.range_search import check_reach
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.frames import refuse_map_sized
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.roads import Roads
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.set_covering import read_sets
from coverlab.numerics.seeded import uniform

if TYPE_CHECKING:
    from coverlab.coverage.geometry.obstacles import Obstacles

_MOST_OPTIONS, _MOST_PAIRS, _MOST_SCARCE_TYPES = 20_000_000, 500_000_000, 10
_GOAL_KEYS = {"objective", "budget", "coverage_share", "share_of"}
_PASSED: set[str] = set()
# The random streams of a generated instance.
_SITES, _TARGETS, _PLOTS, _SHAPES = range(4)
# The hall and the camera of the camera benchmark.
_GRID, _CEILING, _HEAD_HEIGHT = 0.5, 2.5, 2.0
_PIXELS_ACROSS, _PIXELS_DOWN, _ANGLE = 1920, 1080, 65


def build(params: DeploymentParams, seed: int) -> Instance:
    types = params.types or []
    if params.sets:
        instance = _from_sets(params, params.sets)
    elif params.generated:
        return _in_unit_square(params, types, seed)
    elif params.distances:
        instance = instance_along_roads(params, types)
    elif params.scene == "hall":
        instance = _in_hall(params, types or [_hall_camera(params.pixel_density or 0)])
    elif params.mesh or params.scene:
        instance = _in_scene(params, types, seed)
    else:
        tables = read_map(params, types)
        instance = instance_on_map(tables, tables.points["sites"], tables.points["targets"])
    if not instance.weights.any():
        raise InputError("Every target has the weight 0, so there is nothing to cover.")
    # In place, so that the instance keeps the mounts and standpoints that the notes needed.
    instance.notes.extend(_notes_on_obstacles(instance))
    return instance


def check(params: DeploymentParams) -> None:
    """A sweep over budgets reads its files once."""
    key = params.model_dump_json(exclude=_GOAL_KEYS)
    if key not in _PASSED:
        _check_size(build(params, 0))
        _PASSED.add(key)


def _check_size(instance: Instance) -> None:
    options = len(instance.mounts) * len(instance.poses)
    if options > _MOST_OPTIONS:
        raise InputError(
            f"The sites, types, pans and tilts make {options:,} options, and the limit is "
            f"{_MOST_OPTIONS:,}. Use fewer of them."
        )
    most = instance.requirements.max()
    if sum(0 < (kind.limit or 0) < most for kind in instance.types) > _MOST_SCARCE_TYPES:
        raise InputError(
            f"At most {_MOST_SCARCE_TYPES} types may have a limit below the highest requirement."
        )
    if instance.roads is None:
        ranges = np.nan_to_num(instance.site_ranges, nan=max(t.reach for t in instance.types))
        usual = float(np.median(ranges))
        check_reach(instance.sites, instance.targets, usual, _MOST_PAIRS, "the ranges")


def _from_sets(params: DeploymentParams, file: InputFile) -> Instance:
    """A set has no range, so every listed pair is at a distance of 0."""
    sets = read_sets(file, params.sets_layout)
    sites, targets = Points(np.empty((len(sets.costs), 0))), Points(np.empty((sets.n_rows, 0)))
    sizes = f"{count(sets.n_rows, 'row')} and {count(len(sets.costs), 'column')}"
    return replace(
        Instance.plain(params, [SensorType(cost=0, range=1)], sites, targets),
        site_costs=sets.costs,
        roads=Roads(sets.column, sets.row, np.zeros(len(sets.row))),
        read_as=[
            f"sets: {sizes} in {file.name}, listed by {sets.layout}",
            "  row i is target i - 1, and column j is site j - 1",
        ],
    )


def _in_unit_square(params: DeploymentParams, types: list[SensorType], seed: int) -> Instance:
    obstacles = _buildings(params.n_obstacles, seed) if params.n_obstacles else None
    sites = _points_outdoors(obstacles, params.n_sites or 0, seed, _SITES)
    targets = _points_outdoors(obstacles, params.n_targets or 0, seed, _TARGETS)
    types = [kind.in_unit(Unit()) for kind in types]
    return replace(Instance.plain(params, types, sites, targets), obstacles=obstacles)


def _buildings(amount: int, seed: int) -> "Obstacles":
    """They stand on random plots of a square grid."""
    import shapely

    from coverlab.coverage.geometry.obstacles import Obstacles

    side = math.ceil(math.sqrt(amount))
    plots = np.argsort(uniform(seed, _PLOTS, side * side), kind="stable")[:amount]
    draws = uniform(seed, _SHAPES, len(plots), 2, 2)
    sizes = 0.2 + 0.4 * draws[:, 0]
    lows = np.column_stack(np.divmod(plots, side)) + 0.1 + (0.8 - sizes) * draws[:, 1]
    return Obstacles.of(shapely.box(*(lows / side).T, *((lows + sizes) / side).T))


def _points_outdoors(obstacles: "Obstacles | None", amount: int, seed: int, stream: int) -> Points:
    if obstacles is None:
        return Points(uniform(seed, stream, amount, 2))
    import shapely

    points = uniform(seed, stream, 2 * amount + 100, 2)
    # With no allowance for rounding, which is for files and would change the instances.
    buried = obstacles.solid_tree.query(shapely.points(obstacles.plane.of(points)), "intersects")
    return Points(np.delete(points, buried[0], axis=0)[:amount])


def _in_hall(params: DeploymentParams, types: list[SensorType]) -> Instance:
    """Sites under the ceiling and targets up to head height, on one grid."""
    floor, levels = (
        np.arange(0, length + 1e-9, _GRID) for length in (params.side or 0, _HEAD_HEIGHT)
    )
    sites, targets = (
        np.stack(np.meshgrid(floor, floor, heights, indexing="ij"), axis=-1).reshape(-1, 3)
        for heights in ([_CEILING], levels)
    )
    return instance_on_map(read_map(params, types), Points(sites), Points(targets))


def _hall_camera(pixel_density: float) -> SensorType:
    """It sees to the depth at which a metre still gets this many pixels."""
    slope = math.tan(math.radians(_ANGLE / 2))
    return SensorType(
        name="camera",
        cost=1,
        range=_PIXELS_ACROSS / (2 * slope * pixel_density),
        field_of_view=_ANGLE,
        vertical_field_of_view=2 * math.degrees(math.atan(slope * _PIXELS_DOWN / _PIXELS_ACROSS)),
        pans=list(map(float, range(0, 360, 45))),
        tilts=3,
    )


def _in_scene(params: DeploymentParams, types: list[SensorType], seed: int) -> Instance:
    from coverlab.coverage.geometry.scene import load_scene
    from coverlab.coverage.geometry.scene_points import surface_targets
    from coverlab.coverage.geometry.sensor_plane import plane_sites

    scene = load_scene(params)
    tables = read_map(params, types, scene)
    if tables.unit.metres is None and params.crs is None:
        refuse_map_sized("the scene", np.array([scene.low, scene.high]))
    sites, targets = tables.points.get("sites"), tables.points.get("targets")
    notes = list(scene.source.notes)
    if sites is None:
        sites, on_plane = plane_sites(scene, tables.unit.height(params.height), params.n_sites or 0)
        notes += on_plane
    if targets is None:
        targets = surface_targets(scene, sites, params.n_targets or 0, seed)[0]
    instance = instance_on_map(tables, sites, targets)
    read_as = [*scene.source.read_as, *instance.read_as]
    return replace(instance, read_as=read_as, notes=[*instance.notes, *notes])


def _notes_on_obstacles(instance: Instance) -> list[str]:
    if not (obstacles := instance.obstacles):
        return []
    installed, notes = instance.installed and instance.installed.points, []
    everything = (own.coordinates for own in (instance.sites, instance.targets, installed) if own)
    if not obstacles.lie_among(np.concatenate(list(everything))):
        notes.append(
            "No obstacle lies among the sites and targets, so none blocks sight. "
            "Check the coordinate system of problem.obstacles."
        )
    sensors = [("site", instance.sites, instance.mounts)]
    if old := instance.installed:
        sensors.append(("installed sensor", old.points, old.mounts))
    for noun, points, mounts in sensors:
        moves, buried = np.zeros(len(points)), np.zeros(len(points), dtype=bool)
        np.maximum.at(moves, mounts.owner, mounts.moved)
        buried[mounts.owner] = np.isnan(mounts.standpoints[:, 0])
        notes += notes_on_moves(instance, noun, moves, points.origin, points.ids)
        notes += _notes_on_buried(noun, points, buried)
    buried = np.isnan(instance.standpoints[:, 0])
    return notes + _notes_on_buried("target", instance.targets, buried)


def _notes_on_buried(noun: str, points: Points, buried: Mask) -> list[str]:
    if not buried.any():
        return []
    effect, fix = "cannot be seen", ""
    if noun != "target":
        effect, fix = "sees nothing", " To move it onto a wall, raise problem.snap_distance."
    if buried.all() and noun in ("site", "target"):
        raise InputError(
            f"Every {noun} lies inside a polygon of problem.obstacles, and so {effect}. Polygons "
            f"are treated as solid, so give the walls of rooms and fences as lines.{fix}"
        )
    named = f": {points.origin.name_rows(buried, points.ids)}" if points.origin else ""
    return [
        f"A point inside an obstacle {effect}. This applies to "
        f"{count(int(buried.sum()), noun)}{named}.{fix}"
    ]
