"""The level plane on which a scene's sites are generated: its height, and its usable points.

A mesh does not say what is indoors or solid, so rays from a grid of probes find that out.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.coverage.geometry.casters import CLEARANCE, Rays
from coverlab.coverage.geometry.sampling import Coordinates, area_vectors
from coverlab.coverage.geometry.scene import Scene
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.units import written_length
from coverlab.inputs.meshes.polygons import Triangles

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_PROBES = 400
_BEARINGS_FOR_SOLIDS, _BEARINGS_FOR_WALLS = 32, 16
_ENCLOSED = 0.85
_MOST_GRID_POINTS_PER_SITE = 50
_MOST_LAYERS = 16
_MOST_CHOICES = 3
_ROOM, _TALLEST = 2.0, 200.0  # metres


def plane_sites(scene: Scene, height: float | None, count: int) -> tuple[Points, list[str]]:
    """Sites on the plane at that height or the default one, and notes on that plane."""
    source, by_default = scene.source, height is None
    height = _default_height(scene) if height is None else height
    _check_height(scene, height)
    if by_default and source.meshes and not source.grids:
        _check_not_on_roof(scene)
    plane = usable_points(scene, height, count)
    sites = Points(plane, system=source.system, degrees=source.degrees(plane))
    return sites, _notes_on_sky(scene, height, by_default=by_default) if source.grids else []


def usable_points(scene: Scene, height: float, count: int) -> Coordinates:
    """Exactly `count` usable points of the coarsest even grid that has this many."""
    probes, needs_floor = _probes(scene, height)
    widest_solid = _widest_solid(scene, probes)
    size = count
    while size <= _MOST_GRID_POINTS_PER_SITE * max(count, _PROBES):
        grid = _grid(scene, height, size)
        usable = grid[_over_something(scene, grid)] if needs_floor else grid
        backs, sections = _look_around(scene, usable)
        in_solid = (backs >= _ENCLOSED) & (sections < widest_solid)
        usable = usable[~(in_solid | _in_wall(scene, usable))]
        if len(usable) >= count:
            return usable[(2 * np.arange(count) + 1) * len(usable) // (2 * count)]
        size = max(len(grid) + 1, min(2 * size, len(grid) * count // max(len(usable), 1)))
    raise InputError(
        f"The sensor plane at problem.height={height:g} lies almost entirely inside solids. "
        "Give another height, and check problem.up."
    )


def is_buried(scene: Scene, point: Coordinates) -> bool:
    """Whether the point is in a wall or a solid, by the rules that keep sites out of them."""
    if _in_wall(scene, point[None])[0]:
        return True
    (backs,), (section,) = _look_around(scene, point[None])
    if backs < _ENCLOSED:
        return False
    return bool(section < _widest_solid(scene, _probes(scene, point[scene.up])[0]))


def _grid(scene: Scene, height: float, count: int) -> Coordinates:
    """The centres of at least `count` nearly square cells that tile the footprint."""
    first, second = scene.level_axes
    length, width = (scene.high - scene.low)[scene.level_axes]
    rows = count if length == 0 else round(math.sqrt(count * width / length))
    rows = min(max(rows, 1), count)
    columns = math.ceil(count / rows)
    column, row = np.divmod(np.arange(columns * rows), rows)
    points = np.full((columns * rows, 3), float(height))
    points[:, first] = scene.low[first] + length * (column + 0.5) / columns
    points[:, second] = scene.low[second] + width * (row + 0.5) / rows
    return points


def _probes(scene: Scene, height: float) -> tuple[Coordinates, bool]:
    """Points that stand for the plane, and whether it has enough floor to keep them over it."""
    probes = _grid(scene, height, _PROBES)
    floored = _over_something(scene, probes)
    return (probes[floored], True) if floored.mean() >= 0.1 else (probes, False)


def _over_something(scene: Scene, points: Coordinates) -> Mask:
    if scene.rays is None:
        return np.ones(len(points), dtype=bool)
    return scene.rays.first_hits(points, -np.eye(3)[scene.up])[0] >= 0


def _in_wall(scene: Scene, points: Coordinates) -> Mask:
    """Marks the points in an upright face, from where lines of sight leave on both sides."""
    if scene.rays is None or not len(points):
        return np.zeros(len(points), dtype=bool)
    return scene.rays.touch(points, scene.level_axes)


def _widest_solid(scene: Scene, probes: Coordinates) -> float:
    """The cross-section up to which a point amid the backs of faces is inside a solid.

    Every point of a room that was saved as a solid is amid backs too. So when few points face
    fronts, only narrow spaces, such as pillars, count.
    """
    backs, sections = _look_around(scene, probes)
    return np.inf if np.mean(backs <= 0.25) >= 0.2 else 0.1 * sections.max()


def _look_around(scene: Scene, points: Coordinates) -> tuple[Floats, Floats]:
    """The share of level rays that meet the back of a face, and their summed square length."""
    backs, sections = np.zeros(len(points)), np.zeros(len(points))
    for direction, normals, distances in _level_rays(scene, points, _BEARINGS_FOR_SOLIDS):
        backs += np.isfinite(distances) & (normals @ direction > 0)
        sections += np.minimum(distances, scene.diagonal) ** 2
    return backs / _BEARINGS_FOR_SOLIDS, sections


def _walled(scene: Scene, points: Coordinates) -> Floats:
    """For each point, the share of level rays that meet an upright face."""
    hits = np.zeros(len(points))
    for _, normals, distances in _level_rays(scene, points, _BEARINGS_FOR_WALLS):
        hits += np.isfinite(distances) & scene.is_upright(normals)
    return hits / _BEARINGS_FOR_WALLS


def _level_rays(
    scene: Scene, points: Coordinates, bearings: int
) -> Iterator[tuple[Coordinates, Coordinates, Floats]]:
    """Each direction, with the normal of the face that each point's ray meets and its distance."""
    if scene.rays is None or scene.triangles is None or not len(points):
        return
    for angle in (np.arange(bearings) + 0.3) * (2 * np.pi / bearings):
        direction = np.zeros(3)
        direction[scene.level_axes] = np.cos(angle), np.sin(angle)
        faces, distances = scene.rays.first_hits(points, direction)
        yield direction, area_vectors(scene.triangles[faces]), distances


def _default_height(scene: Scene) -> float:
    return float(scene.high[scene.up] - scene.height / 10)


def _check_height(scene: Scene, height: float) -> None:
    """Refuses a plane under the scene, over its roof, or far above an open one."""
    if scene.rays is None:
        return
    bottom, top = scene.low[scene.up], scene.high[scene.up]
    if height <= bottom:
        place = "is not above the bottom of"
    elif height > top + scene.diagonal:
        place = "is far above"
    elif height > top + CLEARANCE * scene.diagonal and _has_roof(scene, scene.rays):
        place = "is above the roof of"
    else:
        return
    raise InputError(
        f"The sensor plane at problem.height={height:g} is outside the scene: it {place} "
        f"a scene that spans {'xyz'[scene.up]} = {bottom:g} to {top:g}. "
        "Give a height in the scene's own unit, and check problem.up."
    )


def _has_roof(scene: Scene, rays: Rays) -> bool:
    """Whether nearly all that is seen from above lies in the top tenth, over something else."""
    if scene.height < 100 * CLEARANCE * scene.diagonal:
        return False
    down = -np.eye(3)[scene.up]
    above = _grid(scene, scene.high[scene.up] + 0.01 * scene.diagonal, _PROBES)
    faces, distances = rays.first_hits(above, down)
    high = above[:, scene.up] - distances > _default_height(scene)
    roofed = high & _over_something(scene, _grid(scene, _default_height(scene), _PROBES))
    return bool(roofed.sum() > 0.8 * np.sum(faces >= 0))


def _check_not_on_roof(scene: Scene) -> None:
    """Refuses a default plane whose points in the open air mostly look down on a roof.

    A plane with no such points is refused if it mostly lies within a roof or a ceiling void.
    """
    if scene.rays is None or scene.triangles is None:
        return
    for lowest in _lowest_rooms(scene):
        if indoors := _heights_under_roof(scene, scene.triangles, scene.rays, lowest):
            choices = " or ".join(_height_key(scene, height) for height in indoors)
            refusal = (
                f"The default sensor plane lies in or above a roof, with {'xyz'[scene.up]} up. "
                f"Give {choices} for sensors indoors, or "
                f"{_height_key(scene, _default_height(scene))} to keep that plane."
            )
            raise InputError(" ".join([refusal, *scene.source.notes]))


def _height_key(scene: Scene, height: float) -> str:
    length = written_length(float(f"{height:z.10g}"), scene.source.system)
    return f"problem.height={str(length).removesuffix('.0')}"


def _lowest_rooms(scene: Scene) -> list[float]:
    """The heights to try as the least at which a space is a room, and not a slab."""
    span, metres = scene.height, scene.source.metres
    if metres or span < _TALLEST:
        return [min(span / 8, _ROOM / (metres or 1))]
    # In an unknown unit a thin space may be a slab in millimetres, or a hall in centimetres
    # under a tower. Only walls around the plane tell an open room from that.
    heights = [min(span / 8, 1000 * _ROOM)]
    if _walled(scene, _grid(scene, _default_height(scene), _PROBES)).mean() < 1 / 3:
        heights.append(span * _ROOM / _TALLEST)
    return heights


def _heights_under_roof(
    scene: Scene, triangles: Triangles, rays: Rays, lowest: float
) -> list[float]:
    """Heights indoors, if the default plane is over a roof. Spaces below `lowest` are slabs."""
    height = _default_height(scene)
    # The grounds around a building say nothing about its roof.
    raised = triangles[triangles[:, :, scene.up].max(axis=1) >= scene.low[scene.up] + lowest]
    building = Scene(raised.min(axis=(0, 1)), raised.max(axis=(0, 1)), scene.up, scene.source)
    points = _grid(building, height, _PROBES)
    above = rays.first_hits(points, np.eye(3)[scene.up])[1]
    levels = _faces_below(scene, rays, points)
    spaces = np.nan_to_num(levels[:, :-1] - levels[:, 1:])
    tallest, own = spaces.max(axis=1), height + above - levels[:, 0]
    if (in_open := np.isposinf(own)).any():
        on_roof = tallest[in_open] >= lowest
    else:
        on_roof = ((tallest >= lowest) & (tallest > 2 * own))[np.isfinite(own)]
    if 2 * on_roof.sum() <= len(on_roof):
        return []
    rooms = spaces >= lowest
    return _heights_in(levels[:, 1:][rooms], spaces[rooms])


def _faces_below(scene: Scene, rays: Rays, points: Coordinates) -> Floats:
    """For each point, the heights of the faces straight below it from the top, and then NaN.

    A shell has no floor, so where walls stand around the last space, the scene's bottom ends it.
    """
    origins, levels = points.copy(), np.empty((len(points), _MOST_LAYERS))
    for layer in range(_MOST_LAYERS):
        faces, drops = rays.first_hits(origins, -np.eye(3)[scene.up])
        levels[:, layer] = np.where(faces >= 0, origins[:, scene.up] - drops, np.nan)
        origins[faces >= 0, scene.up] = levels[faces >= 0, layer] - CLEARANCE * scene.diagonal
    origins[:, scene.up] = (3 * scene.low[scene.up] + origins[:, scene.up]) / 4
    found = (~np.isnan(levels)).sum(axis=1)
    shell = (found > 0) & (found < _MOST_LAYERS) & (_walled(scene, origins) >= 0.5)
    levels[shell, found[shell]] = scene.low[scene.up]
    return levels


def _heights_in(floors: Floats, heights: Floats) -> list[float]:
    """Round heights a tenth below a ceiling, one for each storey, that fit the most rooms."""
    tops = (floors + 0.9 * heights).round(1 - int(np.floor(np.log10(np.median(heights)))))
    fits = (floors < tops[:, None]) & (tops[:, None] <= tops)
    enough = fits.sum(axis=1).max() / 2
    chosen: list[float] = []
    while len(chosen) < _MOST_CHOICES and fits.sum(axis=1).max() > enough:
        best = np.lexsort((tops, fits.sum(axis=1)))[-1]
        chosen.append(float(tops[best]))
        fits &= ~fits[best]
    return sorted(chosen)


def _notes_on_sky(scene: Scene, height: float, *, by_default: bool) -> list[str]:
    """For the sensor plane of a terrain."""
    if scene.triangles is None:
        return []
    summit = float(scene.triangles[:, :, 2].max())
    if by_default:
        return [
            f"The sensors fly at z = {_rounded(height, scene)}, which is "
            f"{_rounded(height - summit, scene)} above the highest point. "
            "Set problem.height for another elevation."
        ]
    if (share := np.mean(scene.triangles[:, :, 2].mean(axis=1) > height)) > 0:
        return [
            f"problem.height={height:g} is an elevation, not a height above the ground. "
            f"{max(share, 0.01):.0%} of the terrain is higher, up to "
            f"z = {_rounded(summit, scene)}, and has no sites."
        ]
    return []


def _rounded(value: float, scene: Scene) -> str:
    """To about a thousandth of the scene's height, however far that is from 0."""
    span = scene.height or scene.diagonal
    return f"{round(value, 3 - int(np.floor(np.log10(span)))):z.10g}"
