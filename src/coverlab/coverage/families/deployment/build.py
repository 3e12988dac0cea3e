"""From the config keys to an instance."""

from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.wording import count
from coverlab.coverage.families.deployment.generated import hall, hall_camera, unit_square
from coverlab.coverage.families.deployment.instance import Installed, Instance, Mask
from coverlab.coverage.families.deployment.mounting import near_walls, notes_on_moves, read_mounts
from coverlab.coverage.families.deployment.params import DeploymentParams
from coverlab.coverage.families.deployment.sensor_type import SensorType
from coverlab.coverage.families.deployment.tables import Parts, along_roads, on_a_map
from coverlab.coverage.geometry.sectors import check_reach
from coverlab.coverage.geometry.view import View
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.agreement import refuse_map_sized
from coverlab.inputs.maps.places import Places
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.roads import Roads
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.set_covering import Layout, read_sets

_MOST_OPTIONS, _MOST_PAIRS, _MOST_SCARCE_TYPES = 20_000_000, 500_000_000, 10
_GOAL_KEYS = {"objective", "budget", "coverage_share", "share_of"}
_PASSED: set[str] = set()


def build(params: DeploymentParams, seed: int) -> Instance:
    # A set has no range, so every listed pair is at a distance of 0.
    types = params.types or [SensorType(cost=0, range=1)]
    if params.sets:
        parts = _from_sets(params.sets, params.sets_layout)
    elif params.generated:
        parts = dict(zip(("sites", "targets", "obstacles"), unit_square(params, seed), strict=True))
        parts["types"] = [kind.in_unit(Unit()) for kind in types]
    elif params.distances:
        parts = along_roads(params, types)
    elif params.scene == "hall":
        types = params.types or [hall_camera(params.pixel_density or 0)]
        parts = _in_hall(params, types)
    elif params.mesh or params.scene:
        parts = _in_scene(params, types, seed)
    else:
        parts = on_a_map(params, types)
    if params.range_is_depth or (params.scene == "hall" and not params.types):
        parts["flat"] = True
    existing = parts.pop("existing", None)
    n_sites, n_targets = len(parts["sites"]), len(parts["targets"])
    usual: Parts = {
        "types": types,
        "site_costs": np.zeros(n_sites),
        "site_ranges": np.full(n_sites, np.nan),
        "weights": np.ones(n_targets),
        "requirements": np.ones(n_targets, dtype=np.int64),
    }
    instance = Instance(params, **usual | parts)
    if not instance.weights.any():
        raise InputError("Every target has the weight 0, so there is nothing to cover.")
    if existing:
        instance = replace(instance, installed=_installed(instance, *existing))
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


def _from_sets(file: InputFile, layout: Layout | None) -> Parts:
    sets = read_sets(file, layout)
    sizes = f"{count(sets.n_rows, 'row')} and {count(len(sets.costs), 'column')}"
    return {
        "sites": Points(np.empty((len(sets.costs), 0))),
        "site_costs": sets.costs,
        "targets": Points(np.empty((sets.n_rows, 0))),
        "roads": Roads(sets.column, sets.row, np.zeros(len(sets.row))),
        "read_as": [
            f"sets: {sizes} in {file.name}, listed by {sets.layout}",
            "  row i is target i - 1, and column j is site j - 1",
        ],
    }


def _in_hall(params: DeploymentParams, types: list[SensorType]) -> Parts:
    sites, targets = hall(params.side or 0)
    return on_a_map(params, types) | {"sites": sites, "targets": targets}


def _installed(instance: Instance, places: Places, views: list[View]) -> Installed:
    views = [replace(view, flat=instance.flat and view.is_pyramid) for view in views]
    points, each = places.points, np.arange(len(views))
    near = near_walls(instance, points, each, places.table, places.rows)
    mounts = read_mounts(instance, near, each, views, places.table, places.rows)
    return Installed(points, views, mounts)


def _in_scene(params: DeploymentParams, types: list[SensorType], seed: int) -> Parts:
    from coverlab.coverage.geometry.scene_files import load_scene
    from coverlab.coverage.geometry.scene_points import plane_sites, surface_targets

    scene, source = load_scene(params)
    parts = on_a_map(params, types, (scene, source))
    if parts["unit"].metres is None and params.crs is None:
        refuse_map_sized("the scene", np.array([scene.low, scene.high]))
    notes = [*parts["notes"], *source.notes]
    if "sites" not in parts:
        height = parts["unit"].height(params.height)
        parts["sites"], on_plane = plane_sites(scene, source, height, params.n_sites or 0)
        notes += on_plane
    if "targets" not in parts:
        amount = params.n_targets or 0
        parts["targets"] = surface_targets(scene, source, parts["sites"], amount, seed)[0]
    return parts | {"scene": scene, "notes": notes, "read_as": [*source.read_as, *parts["read_as"]]}


def _notes_on_obstacles(instance: Instance) -> list[str]:
    if not (obstacles := instance.obstacles) or instance.params.generated:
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
        effect, fix = (
            "sees nothing",
            " To move it onto a wall, raise problem.snap_distance.",
        )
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
