"""From problem.scene, or the files in problem.mesh, to a scene and how it was read."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coverlab.core.errors import InputError
from coverlab.coverage.geometry.built_scenes import TERRAIN_SKY, build_scene
from coverlab.coverage.geometry.rays import Rays
from coverlab.coverage.geometry.sampling import Coordinates
from coverlab.coverage.geometry.scene import Scene
from coverlab.coverage.geometry.scene_notes import Part, notes_on_parts
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.distortion import is_distorted
from coverlab.inputs.maps.keys import for_file
from coverlab.inputs.maps.systems import WGS84, System, convert, read_system
from coverlab.inputs.meshes.grids import is_grid
from coverlab.inputs.meshes.keys import SceneKeys, mesh_files, up_axis
from coverlab.inputs.meshes.mesh import is_glb, read_mesh
from coverlab.inputs.meshes.polygons import Triangles
from coverlab.inputs.meshes.terrain import Terrain, read_terrain
from coverlab.inputs.tables.sheet import some

# The sky over a terrain that is flat, as a share of its diagonal.
_LEAST_SKY = 0.01


@dataclass(frozen=True)
class Source:
    """Where a scene came from.

    `system` is that of the scene's x and y. `own_system` is that of its files, which differs for
    a grid that was moved to a local plane. `grids` and `meshes` count the files of each kind.
    `metres` is the length of the scene's unit, where that is known.
    """

    system: System | None = None
    own_system: System | None = None
    grids: int = 0
    meshes: int = 0
    read_as: Sequence[str] = ()
    notes: Sequence[str] = ()
    metres: float | None = None

    def degrees(self, positions: Coordinates) -> Coordinates | None:
        """The longitude and latitude of positions in the scene, if it has a place on the Earth."""
        return convert(positions[:, :2], self.system, WGS84) if self.system else None


def load_scene(params: SceneKeys) -> tuple[Scene, Source]:
    """For parameters with a built scene or a mesh."""
    if files := mesh_files(params):
        names, crs = tuple(file.name for file in files), for_file(params.crs, "mesh")
        return _from_files(files, names, up_axis(params), crs)
    triangles = build_scene(str(params.scene))
    low, high = _box(triangles)
    if params.scene == "terrain":
        high[2] = TERRAIN_SKY
    return Scene(low, high, 2, triangles, Rays(triangles)), Source(metres=1.0)


@functools.lru_cache(maxsize=2)
def _from_files(
    files: tuple[InputFile, ...], _names: tuple[str, ...], up: int, crs: str | None
) -> tuple[Scene, Source]:
    """The names are part of the cache's key, since files are equal by their content alone."""
    grids = [file for file in files if is_grid(file)]
    if grids and up != 2:
        raise InputError(
            f"{grids[0].name} is an elevation grid, which has z up. Drop problem.up=y."
        )
    terrain = read_terrain(grids, crs) if grids else Terrain((), None, None, (), ())
    shapes = dict(zip(grids, terrain.tiles, strict=True))
    meshes = [file for file in files if file not in shapes]
    shapes |= {file: read_mesh(file) for file in meshes}
    parts = [Part(file, *_box(shapes[file])) for file in files]
    if meshes and terrain.system != terrain.own_system:
        raise InputError(
            f"{grids[0].name} is in {terrain.own_system}, whose unit is not a true length on the "
            f"ground, so {meshes[0].name} cannot share its coordinates. Export both in a system "
            "like UTM."
        )
    triangles = np.concatenate([shapes[f] for f in files]) if files[1:] else shapes[files[0]]
    low, high = np.min([p.low for p in parts], axis=0), np.max([p.high for p in parts], axis=0)
    system = terrain.system if grids else _system_of_meshes(crs, np.array([low, high]), up)
    read_as = [*_describe(files, len(triangles), low, high, up, system, terrain), *terrain.read_as]
    notes = [*terrain.notes, *notes_on_parts(parts, None if grids else triangles, up)]
    if grids:  # as much sky as there is relief, as over the built terrain
        high[2] += max(high[2] - low[2], _LEAST_SKY * np.hypot(*(high - low)[:2]))
    own = terrain.own_system or system
    # GLB is the one mesh format whose standard fixes the unit.
    metres = system.metres if system else 1.0 if all(map(is_glb, files)) else None
    source = Source(system, own, len(grids), len(meshes), read_as, notes, metres)
    return Scene(low, high, up, triangles, Rays(triangles)), source


def _box(triangles: Triangles) -> tuple[Coordinates, Coordinates]:
    return triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))


def _system_of_meshes(crs: str | None, corners: Coordinates, up: int) -> System | None:
    """A mesh declares no system. It can take one in which all three axes are lengths."""
    system = read_system(crs, "problem.crs") if crs else None
    if system is None:
        return None
    if up != 2:
        fault = "needs x east, y north and z up, and the mesh has y up"
    elif system.geographic or is_distorted(system, corners):
        fault = (
            "does not measure true lengths on the ground at the mesh's position, and a mesh needs "
            "a system that does"
        )
    else:
        return system
    raise InputError(
        f"problem.crs: {system} {fault}. Drop the key or, if it is meant for a table, give it as "
        "problem.crs.sites or problem.crs.targets."
    )


def _describe(
    files: Sequence[InputFile],
    count: int,
    low: Coordinates,
    high: Coordinates,
    up: int,
    system: System | None,
    terrain: Terrain,
) -> list[str]:
    listed = some(sorted(file.name for file in files), 5)
    decimals = max(0, 3 - int(np.log10((high - low).max())))
    spans = ", ".join(
        f"{axis} {start:z.{decimals}f} to {end:z.{decimals}f}"
        for axis, start, end in zip("xyz", low, high, strict=True)
    )
    place = f"{system.unit} in {system}" if system else "the file's own unit"
    if terrain.system != terrain.own_system:
        place += f", reprojected from {terrain.own_system}"
    return [
        f"scene: {count:,} triangles from {listed}, with {'xyz'[up]} up",
        f"  extent: {spans}; {place}",
    ]
