"""A 3D scene, built in or read from the files in problem.mesh, with notes on how it was read."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.coverage.geometry.built_scenes import TERRAIN_SKY, build_scene
from coverlab.coverage.geometry.casters import Rays
from coverlab.coverage.geometry.sampling import Coordinates, area_vectors, lengths
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.keys import for_file
from coverlab.inputs.maps.systems import WGS84, System, convert, is_distorted, read_system
from coverlab.inputs.maps.units import Unit, is_metric
from coverlab.inputs.meshes.grids import is_grid
from coverlab.inputs.meshes.keys import SceneKeys, mesh_files, up_axis
from coverlab.inputs.meshes.mesh import is_glb, read_mesh
from coverlab.inputs.meshes.polygons import Triangles
from coverlab.inputs.meshes.terrain import Terrain, read_terrain
from coverlab.inputs.tables.sheet import some

_MOST_WALLS = 5000
# The sky over a terrain that is flat, as a share of its diagonal.
_LEAST_SKY = 0.01
# A chair in millimetres is about 100 times as large as its room in metres.
_UNLIKE_SIZES = 50
# A corridor may be two and a half times as high as it is wide.
_FLAT = 2.5
# Between these, the rise of its normal makes a face neither a wall nor a floor.
_WALL, _FLOOR = 0.1, 0.99
_SOME, _HARDLY_ANY = 0.02, 0.005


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

    @property
    def unit(self) -> Unit:
        system = self.own_system
        foreign = ("the scene", system) if system and not is_metric(system) else None
        remedy = "If the scene is on a map, set problem.crs to the EPSG code of its system."
        return Unit(self.metres, remedy, foreign)

    def degrees(self, positions: Coordinates) -> Coordinates | None:
        """The longitude and latitude of positions in the scene, if it has a place on the Earth."""
        return convert(positions[:, :2], self.system, WGS84) if self.system else None


@dataclass(frozen=True)
class Scene:
    """A box from `low` to `high`, and the faces in it if there are any. `up` is an axis."""

    low: Coordinates
    high: Coordinates
    up: int
    source: Source
    triangles: Triangles | None = None
    rays: Rays | None = None

    @property
    def level_axes(self) -> list[int]:
        return [axis for axis in range(3) if axis != self.up]

    @property
    def map_axes(self) -> tuple[int, int]:
        """The axes that run across and up a map on which the scene is not mirrored."""
        return (2, 0) if self.up == 1 else (0, 1)

    @property
    def diagonal(self) -> float:
        return float(lengths(self.high - self.low))

    @property
    def height(self) -> float:
        """From its bottom to its top."""
        return float(self.high[self.up] - self.low[self.up])

    def is_upright(self, normals: Coordinates) -> NDArray[np.bool_]:
        return np.asarray(np.abs(normals[:, self.up]) < 0.05 * lengths(normals))

    def walls(self) -> list[Coordinates]:
        """From above, an upright face is a line. The largest ones make a floor plan."""
        if self.triangles is None:
            return []
        vectors = area_vectors(self.triangles)
        areas, upright = lengths(vectors), np.flatnonzero(self.is_upright(vectors))
        largest = upright[np.argsort(-areas[upright], kind="stable")[:_MOST_WALLS]]
        return list(self.triangles[largest][:, :, self.map_axes])


class _Part(NamedTuple):
    """One of a scene's files, and the box around it."""

    file: InputFile
    low: Coordinates
    high: Coordinates

    @property
    def size(self) -> float:
        return float(lengths(self.high - self.low))


def load_scene(params: SceneKeys) -> Scene:
    """For parameters with a built scene or a mesh."""
    if files := mesh_files(params):
        names, crs = tuple(file.name for file in files), for_file(params.crs, "mesh")
        return _read_scene(files, names, up_axis(params), crs)
    triangles = build_scene(str(params.scene))
    low, high = _box(triangles)
    if params.scene == "terrain":
        high[2] = TERRAIN_SKY
    return Scene(low, high, 2, Source(metres=1.0), triangles, Rays(triangles))


@functools.lru_cache(maxsize=2)
def _read_scene(
    files: tuple[InputFile, ...], _names: tuple[str, ...], up: int, crs: str | None
) -> Scene:
    """The names are part of the cache's key, since files are equal by their content alone."""
    terrain, shapes = _read_files(files, up, crs)
    parts = [_Part(file, *_box(shape)) for file, shape in zip(files, shapes, strict=True)]
    triangles = np.concatenate(shapes) if shapes[1:] else shapes[0]
    low, high = np.min([p.low for p in parts], axis=0), np.max([p.high for p in parts], axis=0)
    grids = len(terrain.tiles)
    system = terrain.system if grids else _system_of_meshes(crs, np.array([low, high]), up)
    read_as = [*_describe(files, len(triangles), low, high, up, system, terrain), *terrain.read_as]
    notes = [*terrain.notes, *_notes_on_fit(parts), *_notes_on_mixed_formats(files, up)]
    if grids:  # as much sky as there is relief, as over the built terrain
        high[2] += max(high[2] - low[2], _LEAST_SKY * np.hypot(*(high - low)[:2]))
    elif _lies_on_its_side(triangles, up):
        notes.append(
            f"The scene was read with {'xyz'[up]} up, but its shape suggests that "
            f"{'xyz'[3 - up]} is up. If so, set problem.up={'xyz'[3 - up]}."
        )
    # GLB is the one mesh format whose standard fixes the unit.
    metres = system.metres if system else 1.0 if all(map(is_glb, files)) else None
    own = terrain.own_system or system
    source = Source(system, own, grids, len(files) - grids, read_as, notes, metres)
    return Scene(low, high, up, source, triangles, Rays(triangles))


def _read_files(
    files: Sequence[InputFile], up: int, crs: str | None
) -> tuple[Terrain, list[Triangles]]:
    """The terrain that the elevation grids among them make, and each file's triangles."""
    grids = [file for file in files if is_grid(file)]
    if grids and up != 2:
        raise InputError(
            f"{grids[0].name} is an elevation grid, which has z up. Drop problem.up=y."
        )
    terrain = read_terrain(grids, crs) if grids else Terrain((), None, None, (), ())
    shapes = dict(zip(grids, terrain.tiles, strict=True))
    meshes = [file for file in files if file not in shapes]
    shapes |= {file: read_mesh(file) for file in meshes}
    if meshes and terrain.system != terrain.own_system:
        raise InputError(
            f"{grids[0].name} is in {terrain.own_system}, whose unit is not a true length on the "
            f"ground, so {meshes[0].name} cannot share its coordinates. Export both in a system "
            "like UTM."
        )
    return terrain, [shapes[file] for file in files]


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


def _notes_on_fit(parts: Sequence[_Part]) -> list[str]:
    largest, smallest = max(parts, key=lambda p: p.size), min(parts, key=lambda p: p.size)
    gaps = [
        float(lengths(np.maximum(np.maximum(p.low - largest.high, largest.low - p.high), 0)))
        for p in parts
    ]
    notes = []
    if largest.size > _UNLIKE_SIZES * smallest.size:
        notes.append(
            f"{largest.file.name} is {largest.size / smallest.size:,.0f} times as large as "
            f"{smallest.file.name}. Check that both use the same unit, and not millimetres in one "
            "and metres in the other."
        )
    if max(gaps) > sum(part.size for part in parts):
        notes.append(
            f"{parts[int(np.argmax(gaps))].file.name} lies far from {largest.file.name}, at a "
            f"distance of {max(gaps):,.6g}. Check that both were exported with the same origin."
        )
    return notes


def _notes_on_mixed_formats(files: Sequence[InputFile], up: int) -> list[str]:
    unusual = sorted(file.name for file in files if is_glb(file) != (up == 1))
    if len(unusual) in (0, len(files)):
        return []
    return [
        f"No file was rotated: all were read with {'xyz'[up]} up, including {unusual[0]}, which "
        f"by itself would have {'xyz'[3 - up]} up. Check that they were exported with the same "
        "axes."
    ]


def _lies_on_its_side(triangles: Triangles, up: int) -> bool:
    """Whether the other of y and z is much likelier than `up` to be the axis that points up."""
    extent, other = np.ptp(triangles, axis=(0, 1)), 3 - up
    if _FLAT * extent[other] < np.delete(extent, other).min():
        return True
    return _leaning(triangles, up) > _SOME and _leaning(triangles, other) < _HARDLY_ANY


def _leaning(triangles: Triangles, up: int) -> float:
    """The share of the area in the lower half that slopes up, or that overhangs if that is less.

    Furniture is turned about the true vertical, and leans both ways about any other axis. Roofs
    slope too but lie high, and a ramp slopes only one way.
    """
    vectors = area_vectors(triangles)
    areas, heights = lengths(vectors), triangles[:, :, up]
    rise = vectors[:, up] / areas
    low = heights.mean(axis=1) < (heights.min() + heights.max()) / 2
    sloping = low & (np.abs(rise) > _WALL) & (np.abs(rise) < _FLOOR)
    return float(min(areas[sloping & side].sum() for side in (rise > 0, rise < 0)) / areas.sum())
