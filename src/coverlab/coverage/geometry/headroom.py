"""Whether a mesh's default sensor plane lies above its roof, and which heights are indoors."""

import numpy as np

from coverlab.core.errors import InputError
from coverlab.coverage.geometry.rays import CLEARANCE, Rays
from coverlab.coverage.geometry.sampling import Coordinates, area_vectors
from coverlab.coverage.geometry.scene import Scene
from coverlab.coverage.geometry.scene_files import Source
from coverlab.inputs.maps.units import written_length

_PROBES, _BEARINGS = 400, 16
_MOST_LAYERS = 16
_MOST_CHOICES = 3
_ROOM, _TALLEST = 2.0, 200.0  # metres


def check_default_plane(scene: Scene, source: Source) -> None:
    """Refuses a plane whose points in the open air mostly look down on a roof, not on a floor.

    A plane with no such points is refused if it mostly lies within a roof or a ceiling void.
    """
    if scene.rays is None or scene.triangles is None:
        return
    height, span = scene.default_height(), float((scene.high - scene.low)[scene.up])
    if source.metres or span < _TALLEST:
        lowest_rooms = [min(span / 8, _ROOM / (source.metres or 1))]
    else:
        # In an unknown unit a thin space may be a slab in millimetres, or a hall in centimetres
        # under a tower. Only walls around the plane tell an open room from that.
        lowest_rooms = [min(span / 8, 1000 * _ROOM)]
        if _walled(scene, scene.grid(height, _PROBES)).mean() < 1 / 3:
            lowest_rooms.append(span * _ROOM / _TALLEST)
    for lowest in lowest_rooms:
        if indoors := _heights_under_roof(scene, lowest):
            *choices, outdoors = (
                f"problem.height={written_length(float(f'{own:z.10g}'), source.system)}"
                for own in (*indoors, height)
            )
            choices = [choice.removesuffix(".0") for choice in choices]
            refusal = (
                f"The default sensor plane lies in or above a roof, with {'xyz'[scene.up]} up. "
                f"Give {' or '.join(choices)} for sensors indoors, or "
                f"{outdoors.removesuffix('.0')} to keep that plane."
            )
            raise InputError(" ".join([refusal, *source.notes]))


def _heights_under_roof(scene: Scene, lowest: float) -> list[float]:
    """Heights indoors, if the default plane is over a roof. Spaces below `lowest` are slabs."""
    assert scene.rays is not None
    assert scene.triangles is not None
    height = scene.default_height()
    # The grounds around a building say nothing about its roof.
    tops = scene.triangles[:, :, scene.up].max(axis=1)
    raised = scene.triangles[tops >= scene.low[scene.up] + lowest]
    building = Scene(raised.min(axis=(0, 1)), raised.max(axis=(0, 1)), scene.up)
    points = building.grid(height, _PROBES)
    above = scene.rays.first_hits(points, np.eye(3)[scene.up])[1]
    levels = _faces_below(scene, scene.rays, points)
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


def _walled(scene: Scene, points: Coordinates) -> Coordinates:
    """For each point, the share of level rays that meet an upright face."""
    assert scene.rays is not None
    assert scene.triangles is not None
    hits = np.zeros(len(points))
    for angle in (np.arange(_BEARINGS) + 0.3) * (2 * np.pi / _BEARINGS):
        direction = np.zeros(3)
        direction[scene.level_axes] = np.cos(angle), np.sin(angle)
        faces = scene.rays.first_hits(points, direction)[0]
        hits += (faces >= 0) & scene.is_upright(area_vectors(scene.triangles[faces]))
    return hits / _BEARINGS


def _faces_below(scene: Scene, rays: Rays, points: Coordinates) -> Coordinates:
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


def _heights_in(floors: Coordinates, heights: Coordinates) -> list[float]:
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
