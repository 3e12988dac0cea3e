"""The best point of the sensor plane for one sensor and the targets that depend on it."""

import itertools

import numpy as np
from scipy.optimize import minimize

from coverlab.coverage.families.surface.instance import Matrix
from coverlab.coverage.geometry.sampling import Coordinates, lengths


def smallest_ball(points: Coordinates, up: int, height: float) -> Coordinates:
    """The centre, on the plane, of the smallest ball that holds the points.

    As in Welzl's algorithm, at most three points hold the ball in place. The farthest point outside
    joins them until there is none.
    """
    origin = points[0].copy()
    origin[up] = height
    offsets = points - origin
    level = np.delete(offsets, up, axis=1)
    norms = (offsets**2).sum(axis=1)

    def squares(centre: Matrix, among: list[int] | slice) -> Matrix:
        return norms[among] - 2 * level[among] @ centre + centre @ centre

    def through(support: list[int]) -> Matrix:
        """The centre nearest to the first point among those equally far from all."""
        first, sides = level[support[0]], 2 * (level[support[1:]] - level[support[0]])
        excess = norms[support[1:]] - norms[support[0]] - sides @ first
        return first + np.linalg.lstsq(sides, excess)[0] if len(sides) else first

    support, centre = [0], level[0]
    for _ in range(len(points) + 20):
        farthest = int(squares(centre, slice(None)).argmax())
        if squares(centre, [farthest])[0] <= squares(centre, support).max() * (1 + 1e-12):
            break
        held = [*support, farthest]
        subsets = [
            [farthest, *rest] for n in range(3) for rest in itertools.combinations(support, n)
        ]
        support = min(subsets, key=lambda subset: squares(through(subset), held).max())
        centre = through(support)
    return origin + np.insert(centre, up, 0)


def brightest_point(
    points: Coordinates, normals: Coordinates | None, needs: Matrix, start: Coordinates, up: int
) -> Coordinates:
    """The point of the plane near `start` that maximises the least dose over need.

    The places that give a target its need form a distorted ball, so this is the smallest ball's
    counterpart for `cumulative`. The problem is not convex, and the search is local.
    """
    scale = float(lengths(points - start).mean())

    def moved(shift: Matrix) -> Coordinates:
        return start + scale * np.insert(shift, up, 0)

    def shortfall(shift: Matrix) -> float:
        towards = moved(shift) - points
        apart = np.maximum(lengths(towards), 1e-9 * scale)
        facing = apart if normals is None else (towards * normals).sum(axis=1)
        return -float((facing / apart**3 / needs).min())

    if scale == 0:
        return start
    options = {"initial_simplex": [[0, 0], [0.05, 0], [0, 0.05]], "maxfev": 100}
    return moved(minimize(shortfall, np.zeros(2), method="Nelder-Mead", options=options).x)
