"""The faces to cover: those that do not point down, once each is turned towards the sensors."""

import numpy as np

from coverlab.core.errors import InputError
from coverlab.coverage.geometry.rays import Rays
from coverlab.coverage.geometry.sampling import Coordinates, sample_surface, unit_normals
from coverlab.inputs.meshes.polygons import Triangles

_PILOT_POINTS = 4096

# A face may lean over by 10°, since scanned and modelled walls are never quite upright.
_LEAST_RISE = -0.17


def turned_towards(triangles: Triangles, viewpoints: Coordinates, rays: Rays) -> Triangles:
    """Turns over each face whose back is seen more often than its front.

    Files do not agree on which side is the front: a room saved as a solid has its floor pointing
    down. A face that no viewpoint sees stays as it is.
    """
    pilots, faces = sample_surface(triangles, _PILOT_POINTS, seed=0)
    points = np.concatenate([pilots, triangles.mean(axis=1)])
    faces = np.concatenate([faces, np.arange(len(triangles))])
    normals = unit_normals(triangles)[faces]
    votes = np.zeros(len(points))
    for viewpoint in viewpoints:
        sides = np.sign(((viewpoint - points) * normals).sum(axis=1))
        votes += sides * rays.visible(viewpoint[None], points)[0]
    backwards = np.bincount(faces, votes) < 0
    return np.where(backwards[:, None, None], triangles[:, ::-1], triangles)


def not_pointing_down(triangles: Triangles, up: int) -> Triangles:
    kept = triangles[unit_normals(triangles)[:, up] >= _LEAST_RISE]
    if not len(kept):
        raise InputError(
            "Seen from the sensors, every face of the mesh points down, so there are no targets. "
            "Check problem.up and the sensors' height."
        )
    return kept
