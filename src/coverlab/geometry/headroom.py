"""What lies under a sensor plane: a roof, a scene that is mostly far lower, or higher ground."""

import numpy as np

from coverlab.geometry.rays import CLEARANCE, Rays
from coverlab.geometry.sampling import Coordinates, area_vectors, lengths
from coverlab.geometry.scene import Scene

_PROBES = 400
_MOST_LAYERS = 8
_BULK = 0.9
_FAR_BELOW = 0.6


def over_roof(scene: Scene, sites: Coordinates) -> tuple[float, float] | None:
    """If many sites are in the open above rooms: their share, and a height within those rooms."""
    if scene.rays is None:
        return None
    sites = sites[:: max(1, len(sites) // _PROBES)]
    in_open = scene.rays.first_hits(sites, np.eye(3)[scene.up])[0] < 0
    floors, gaps = _tallest_space_below(scene, scene.rays, sites)
    # Lower spaces are those in a slab or under furniture.
    narrowest = (scene.high - scene.low)[scene.level_axes].min()
    least = min(0.2 * (sites[0, scene.up] - scene.low[scene.up]), 0.1 * narrowest)
    outdoors = in_open & (gaps > least)
    share = float(outdoors.mean())
    # Beside a higher wing fewer will do, as no site then looks down on open floor.
    if not (share > 0.5 or (share > 0.2 and np.mean(outdoors | ~in_open) > 0.9)):
        return None
    return share, float(np.median((floors + 0.9 * gaps)[outdoors]))


def over_bulk(scene: Scene, height: float) -> tuple[float, float] | None:
    """If the plane is far above nine tenths of the surface: their top, and a height to suit."""
    if scene.triangles is None:
        return None
    tops = scene.triangles[:, :, scene.up].max(axis=1)
    areas = lengths(area_vectors(scene.triangles))
    bottom = scene.low[scene.up]
    # Floors are left out, or a large one would be the bulk by itself.
    raised = tops > bottom + 0.01 * (height - bottom)
    if not raised.any():
        return None
    top = np.quantile(tops[raised], _BULK, weights=areas[raised], method="inverted_cdf")
    if top - bottom >= _FAR_BELOW * (height - bottom):
        return None
    return float(top), float(top - (top - bottom) / 10)


def share_underground(scene: Scene, height: float) -> float:
    """Of a terrain, the share that rises above the plane."""
    if scene.triangles is None:
        return 0.0
    return float(np.mean(scene.triangles[:, :, scene.up].mean(axis=1) > height))


def _tallest_space_below(
    scene: Scene, rays: Rays, points: Coordinates
) -> tuple[Coordinates, Coordinates]:
    """Of the spaces between two faces straight below each point, the tallest's floor and height."""
    down, step = -np.eye(3)[scene.up], CLEARANCE * scene.diagonal
    floors, gaps, origins = np.zeros(len(points)), np.zeros(len(points)), points.copy()
    for layer in range(_MOST_LAYERS):
        faces, drops = rays.first_hits(origins, down)
        drops = np.where(faces >= 0, drops + step, 0)
        origins[:, scene.up] -= drops
        if layer:
            floors = np.where(drops > gaps, origins[:, scene.up] + step, floors)
            gaps = np.maximum(gaps, drops)
    return floors, gaps
