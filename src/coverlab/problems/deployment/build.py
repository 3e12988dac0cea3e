"""From the config keys to an instance."""

from dataclasses import replace

import numpy as np

from coverlab.errors import InputError
from coverlab.geometry.sectors import check_reach
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.agreement import refuse_map_sized
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.roads import Roads
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.set_covering import Layout, read_sets
from coverlab.problems.deployment.generated import hall, hall_camera, unit_square
from coverlab.problems.deployment.instance import Instance
from coverlab.problems.deployment.params import DeploymentParams
from coverlab.problems.deployment.sensor_type import SensorType
from coverlab.problems.deployment.tables import Parts, along_roads, on_a_map
from coverlab.wording import count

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
        parts = _by_depth(parts)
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
    return replace(instance, notes=[*instance.notes, *_notes_on_obstacles(instance)])


def check(params: DeploymentParams) -> None:
    """A sweep over budgets reads its files once."""
    key = params.model_dump_json(exclude=_GOAL_KEYS)
    if key not in _PASSED:
        _check_size(build(params, 0))
        _PASSED.add(key)


def _check_size(instance: Instance) -> None:
    options = len(instance.sites) * len(instance.poses)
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
        usual, radius = float(np.median(ranges)), instance.earth_radius
        check_reach(instance.sites, instance.targets, usual, radius, _MOST_PAIRS, "the ranges")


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


def _by_depth(parts: Parts) -> Parts:
    if installed := parts.get("installed"):
        views = [replace(view, flat=view.is_pyramid) for view in installed.views]
        parts = parts | {"installed": replace(installed, views=views)}
    return parts | {"flat": True}


def _in_scene(params: DeploymentParams, types: list[SensorType], seed: int) -> Parts:
    from coverlab.geometry.scene_files import load_scene
    from coverlab.geometry.scene_points import plane_sites, surface_targets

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
    for noun, points, effect in (
        ("site", instance.sites, "sees nothing"),
        ("installed sensor", installed, "sees nothing"),
        ("target", instance.targets, "cannot be seen"),
    ):
        if not points or not (buried := np.isnan(obstacles.standpoints_of(points)[:, 0])).any():
            continue
        if buried.all() and points is not installed:
            raise InputError(
                f"Every {noun} lies inside a polygon of problem.obstacles, and so {effect}. "
                "Polygons are treated as solid, so give the walls of rooms and fences as lines."
            )
        named = f": {points.origin.name_rows(buried, points.ids)}" if points.origin else ""
        notes.append(
            f"A point inside an obstacle {effect}. This applies to "
            f"{count(int(buried.sum()), noun)}{named}."
        )
    return notes
