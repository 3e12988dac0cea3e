"""From the config keys to a scene, sites and targets: all that precedes the lines of sight."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.coverage.families.surface.params import SurfaceParams
from coverlab.coverage.families.surface.tables import GOAL_KEYS, read_tables
from coverlab.coverage.geometry.sampling import Coordinates
from coverlab.coverage.geometry.scene import Scene
from coverlab.coverage.geometry.scene_files import Source, load_scene
from coverlab.coverage.geometry.scene_points import plane_sites, surface_targets
from coverlab.inputs.maps.points import Points
from coverlab.inputs.meshes.keys import up_axis

MAX_PAIRS = 200_000_000
BYTES_PER_PAIR = 20
# For `quality` without occlusion, where `tuned` looks only at neighbours.
_MAX_UNTABLED_PAIRS = 10**11


@dataclass(frozen=True)
class Layout:
    """`height` is the sensor plane's, or None when the sites come from a table.

    Targets without `normals` face every way. `notes` are those on the scene and its sensor plane.
    """

    scene: Scene
    height: float | None
    sites: Points
    targets: Points
    normals: Coordinates | None
    source: Source
    notes: Sequence[str]


class Scenery:
    """The keys that decide what sees what, as a key for caches."""

    def __init__(self, params: SurfaceParams, seed: int) -> None:
        self.params, self.seed = params, 0 if params.targets else seed
        self._key = (params.model_dump_json(exclude=GOAL_KEYS), self.seed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenery) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


@functools.lru_cache(maxsize=8)
def _checked(scenery: Scenery) -> Layout:
    return lay_out(scenery.params, scenery.seed)


def check(params: SurfaceParams) -> None:
    layout = _checked(Scenery(params, seed=0))
    # Again, since objectives share the cached layout.
    _check_pairs(params, len(layout.sites), len(layout.targets))
    if params.objective == "cumulative":
        threshold_of(params, layout)


def lay_out(params: SurfaceParams, seed: int) -> Layout:
    scene, source = load_scene(params) if params.mesh or params.scene else (None, Source())
    sites, targets, normals, unit = read_tables(params, scene, source)
    sizes = len(sites or ()) or params.n_sites or 0, len(targets or ()) or params.n_targets or 0
    _check_pairs(params, *sizes)
    tables = [points for points in (sites, targets) if points is not None]
    geographic, height = any(points.geographic for points in tables), None
    if scene is None:
        everything = np.concatenate([points.in_space() for points in tables])
        scene = Scene(everything.min(axis=0), everything.max(axis=0), up_axis(params))
    if tables and not (source.system or geographic) and params.up != "y":
        source = replace(source, system=tables[0].system)  # the scene shares the tables' system
    notes = list(source.notes)
    if sites is None:
        height = unit.height(params.height)
        sites, plane_notes = plane_sites(scene, source, height, params.n_sites or 0)
        height, notes = float(sites.coordinates[0, scene.up]), notes + plane_notes
    if targets is None:
        targets, normals = surface_targets(scene, source, sites, params.n_targets or 0, seed)
    return Layout(scene, height, sites, targets, normals, source, notes)


def threshold_of(params: SurfaceParams, layout: Layout) -> float:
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


def too_many_pairs(params: SurfaceParams) -> str | None:
    """Why a method that needs a table of all pairs cannot take the instance, if it cannot."""
    layout = _checked(Scenery(params, seed=0))
    pairs = len(layout.sites) * len(layout.targets)
    return f"it needs a table of all {pairs:,} site-target pairs" if pairs > MAX_PAIRS else None


def _check_pairs(params: SurfaceParams, n_sites: int, n_targets: int) -> None:
    tabled = params.objective != "quality" or bool(params.occlusion)
    pairs, most = n_sites * n_targets, MAX_PAIRS if tabled else _MAX_UNTABLED_PAIRS
    if pairs > most:
        memory = f": they need about {pairs * BYTES_PER_PAIR / 1e9:,.0f} GB of memory" * tabled
        raise InputError(
            f"{n_sites:,} sites × {n_targets:,} targets are too many pairs{memory}. Lower "
            f"problem.n_sites or problem.n_targets, or shorten a table, to {most:,} pairs."
        )
