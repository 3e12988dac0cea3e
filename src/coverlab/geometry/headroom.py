"""Whether a mesh's default sensor plane lies above its roof, and which heights are indoors."""

import numpy as np

from coverlab.errors import InputError
from coverlab.geometry.rays import CLEARANCE, Rays
from coverlab.geometry.sampling import Coordinates
from coverlab.geometry.scene import Scene
from coverlab.geometry.scene_files import Source
from coverlab.inputs.maps.units import written_length

_PROBES = 400
_MOST_LAYERS = 16
_MOST_CHOICES = 3


def check_default_plane(scene: Scene, source: Source) -> None:
    """Refuses a plane whose points in the open air mostly look down on a roof, not on a floor.

    A plane with no such points is refused if it mostly lies within a roof or a ceiling void.
    """
    if scene.rays is None or scene.triangles is None:
        return
    height, lowest = scene.default_height(), _lowest_room(scene, source)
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
        return
    rooms = spaces >= lowest
    indoors = _heights_in(levels[:, 1:][rooms], spaces[rooms])
    *choices, outdoors = (
        f"problem.height={written_length(float(f'{own:z.10g}'), source.system)}".removesuffix(".0")
        for own in (*indoors, height)
    )
    refusal = (
        f"The default sensor plane lies in or above a roof, with {'xyz'[scene.up]} up. Give "
        f"{' or '.join(choices)} for sensors indoors, or {outdoors} to keep that plane."
    )
    raise InputError(" ".join([refusal, *source.notes]))


def _lowest_room(scene: Scene, source: Source) -> float:
    """Lower spaces are slabs. An unknown unit is metres or millimetres, whichever fits."""
    span = float((scene.high - scene.low)[scene.up])
    return min(span / 8, 2 / (source.metres or (1 if span < 200 else 0.001)))


def _faces_below(scene: Scene, rays: Rays, points: Coordinates) -> Coordinates:
    """For each point, the heights of the faces straight below it from the top, and then NaN."""
    origins, levels = points.copy(), np.empty((len(points), _MOST_LAYERS))
    for layer in range(_MOST_LAYERS):
        faces, drops = rays.first_hits(origins, -np.eye(3)[scene.up])
        levels[:, layer] = np.where(faces >= 0, origins[:, scene.up] - drops, np.nan)
        origins[faces >= 0, scene.up] = levels[faces >= 0, layer] - CLEARANCE * scene.diagonal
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
