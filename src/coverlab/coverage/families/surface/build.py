"""From the config keys to an instance.

Instances that differ only in their goal share one layout and one visibility matrix per process.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from coverlab.core.context import Context
from coverlab.core.errors import InputError
from coverlab.coverage.families.surface.instance import MAX_PAIRS, Instance, Layout
from coverlab.coverage.families.surface.params import GOAL_KEYS, NORMAL, Objective, SurfaceParams
from coverlab.coverage.geometry.sampling import Coordinates, lengths
from coverlab.coverage.geometry.scene import Scene, Source, load_scene
from coverlab.coverage.geometry.scene_points import points_in, surface_targets
from coverlab.coverage.geometry.sensor_plane import plane_sites
from coverlab.inputs.maps.places import Needs, Places, read_places
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.meshes.keys import up_axis
from coverlab.inputs.problem_tables import open_tables

_BYTES_PER_PAIR = 20
# For `quality` without occlusion, where `tuned` looks only at neighbours.
_MAX_UNTABLED_PAIRS = 10**11


class _LayoutKey:
    """The keys that decide what sees what, as a key for caches."""

    def __init__(self, params: SurfaceParams, seed: int) -> None:
        self.params, self.seed = params, 0 if params.targets else seed
        self._identity = (params.model_dump_json(exclude=GOAL_KEYS), self.seed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _LayoutKey) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)


def build(params: SurfaceParams, seed: int) -> Instance:
    key = _LayoutKey(params, seed)
    instance = _instance(key, params.objective, params.budget)
    if params.objective == "cumulative":
        return replace(instance, threshold=_threshold(params, instance.layout))
    if params.objective == "quality":
        best_k = params.share_of == "best_k"
        whole = _most_seen(key, params.budget) if best_k else int(instance.reachable.sum())
        # 0.07 × 100 is a little over 7 in floating point.
        required = math.ceil(round((params.coverage_share or 1) * whole, 6))
        return replace(instance, required=max(required, 1))
    return instance


def check(params: SurfaceParams) -> None:
    layout = _layout(_LayoutKey(params, seed=0))
    # Again, since objectives share the cached layout.
    _check_pairs(params, len(layout.sites), len(layout.targets))
    if params.objective == "cumulative":
        _threshold(params, layout)


def too_many_pairs(params: SurfaceParams) -> str | None:
    """Why a method that needs a table of all pairs cannot take the instance, if it cannot."""
    layout = _layout(_LayoutKey(params, seed=0))
    pairs = len(layout.sites) * len(layout.targets)
    return f"it needs a table of all {pairs:,} site-target pairs" if pairs > MAX_PAIRS else None


def _instance(key: _LayoutKey, objective: Objective, budget: int) -> Instance:
    layout, packed = _layout(key), _sight(key)
    shape = len(layout.sites), len(layout.targets)
    if packed is not None:
        visible = np.unpackbits(packed, axis=1, count=shape[1]).view(bool)
    elif math.prod(shape) <= MAX_PAIRS:
        visible = np.ones(shape, dtype=bool)
    else:
        visible = np.broadcast_to(True, shape)
    return Instance(layout, visible, packed is not None, objective, budget)


@functools.lru_cache(maxsize=8)
def _sight(key: _LayoutKey) -> np.ndarray | None:
    """The visibility matrix at one bit a pair, if anything blocks sight."""
    layout = _layout(key)
    if not (layout.scene.rays and key.params.occlusion):
        return None
    visible = layout.scene.rays.visible(layout.sites.coordinates, layout.targets.coordinates)
    if not visible.any():
        cause = (
            f"No site sees any of the {len(layout.targets):,} targets. Check that the sites and "
            "targets are in the scene's unit and axes, and check problem.up and problem.height."
        )
        raise InputError(" ".join([cause, *layout.notes]))
    return np.packbits(visible, axis=1)


@functools.lru_cache(maxsize=8)
def _layout(key: _LayoutKey) -> Layout:
    params = key.params
    scene = load_scene(params) if params.mesh or params.scene else None
    points, normals, unit = _read_tables(params, scene)
    sites, targets = points.get("sites"), points.get("targets")
    n_sites, n_targets = params.n_sites or 0, params.n_targets or 0
    _check_pairs(params, len(sites or ()) or n_sites, len(targets or ()) or n_targets)
    scene = _with_tables(params, scene, [own for own in (sites, targets) if own is not None])
    height, notes = None, list(scene.source.notes)
    if sites is None:
        sites, on_plane = plane_sites(scene, unit.height(params.height), n_sites)
        height, notes = float(sites.coordinates[0, scene.up]), notes + on_plane
    if targets is None:
        targets, normals = surface_targets(scene, sites, n_targets, key.seed)
    return Layout(scene, height, sites, targets, normals, notes)


def _read_tables(
    params: SurfaceParams, scene: Scene | None
) -> tuple[dict[str, Points], Coordinates | None, Unit]:
    """The sites, the targets and their normals, as far as tables give them, and their unit."""
    source = scene.source if scene else Source()
    needs = Needs(
        {"targets": NORMAL},
        with_z=True,
        ground="as stated" if scene else "globe" if params.sites else "plane",
        scene=source.system,
        scene_stated=source.own_system,
        scene_unit=source.unit if scene else None,
    )
    places = read_places(params, open_tables(params, "sites", "targets"), needs)
    points = points_in(scene, places) if scene else {key: own.points for key, own in places.items()}
    normals = _read_normals(places["targets"]) if "targets" in places else None
    return points, normals, next((own.unit for own in places.values()), source.unit)


def _read_normals(targets: Places) -> Coordinates | None:
    table = targets.table
    if not any(map(table.has, NORMAL)):
        return None
    normals = np.column_stack([table.numbers(role) for role in NORMAL])
    table.refuse(lengths(normals) == 0, "nx", "gives a normal of length 0, together with ny and nz")
    return targets.each(normals / lengths(normals)[:, None])


def _with_tables(params: SurfaceParams, scene: Scene | None, tables: list[Points]) -> Scene:
    """The scene, or else the box around the tables. If it has no system, it shares theirs."""
    if scene is None:
        everything = np.concatenate([points.in_space() for points in tables])
        scene = Scene(everything.min(axis=0), everything.max(axis=0), up_axis(params), Source())
    geographic = any(points.geographic for points in tables)
    if not tables or scene.source.system or geographic or params.up == "y":
        return scene
    return replace(scene, source=replace(scene.source, system=tables[0].system))


def _check_pairs(params: SurfaceParams, n_sites: int, n_targets: int) -> None:
    tabled = params.objective != "quality" or bool(params.occlusion)
    pairs, most = n_sites * n_targets, MAX_PAIRS if tabled else _MAX_UNTABLED_PAIRS
    if pairs > most:
        gigabytes = pairs * _BYTES_PER_PAIR / 1e9
        memory = f": they need about {gigabytes:,.0f} GB of memory" if tabled else ""
        raise InputError(
            f"{n_sites:,} sites × {n_targets:,} targets are too many pairs{memory}. Lower "
            f"problem.n_sites or problem.n_targets, or shorten a table, to {most:,} pairs."
        )


def _threshold(params: SurfaceParams, layout: Layout) -> float:
    """By default, the dose on the floor 30° off the vertical from a sensor at the scene's top."""
    if layout.sites.geographic:
        raise InputError("problem.objective=cumulative needs x, y and z, not lat and lon.")
    if params.threshold is not None:
        return params.threshold
    scene = layout.scene
    top = max(scene.high[scene.up], layout.sites.coordinates[:, scene.up].max())
    height = float(top - scene.low[scene.up])
    if height == 0:
        raise InputError(
            "All points lie at one height, so there is no default dose. Give problem.threshold."
        )
    return float(3 * np.sqrt(3) / (8 * height * height))


@functools.lru_cache(maxsize=64)
def _most_seen(key: _LayoutKey, budget: int) -> int:
    """The optimum of `visibility`, which share_of=best_k makes part of the instance."""
    from coverlab.coverage.engine.params import Tuning
    from coverlab.coverage.families.surface.tuned import see_most

    if not key.params.occlusion:
        return len(_layout(key).targets)
    context = Context("max")
    see_most(_instance(key, "visibility", budget), Tuning(), context)
    return int(context.objective or 0)
