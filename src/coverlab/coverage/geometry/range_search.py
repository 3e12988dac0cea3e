"""Which sectors of which sites reach which targets, in the plane or on the globe.

Sector k of p spans the angles [2πk/p, 2π(k+1)/p), anticlockwise from east. A target at the site's
own position lies in every sector. An *option* is a site with a sector, numbered site · p + sector.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coverlab.core.clock import CLOCK
from coverlab.core.errors import InputError
from coverlab.coverage.geometry.geodesics import Geodesics
from coverlab.coverage.geometry.tolerances import EDGE, SAME_PLACE, site_blur, widened
from coverlab.inputs.maps.points import Points

MAX_PAIRS = 100_000_000


@dataclass(frozen=True)
class Reach:
    """One entry for each option and target within range, in no particular order."""

    target: NDArray[np.int64]
    option: NDArray[np.int64]
    distance: NDArray[np.float64]


def find_reach(sites: Points, targets: Points, sectors: int, max_range: float) -> Reach:
    check_reach(sites, targets, max_range)
    site_tree, target_tree, radius = _trees(sites, targets, max_range)
    pairs = site_tree.sparse_distance_matrix(target_tree, radius, output_type="ndarray")
    site, target, distance = pairs["i"], pairs["j"], pairs["v"]
    starts, ends, blur = site_tree.data, target_tree.data, site_blur(sites, max_range)[site]
    if earth := sites.globe:
        geodesics = Geodesics(earth, starts, ends, site, target, distance)
        distance = geodesics.lengths()
    own = distance <= (SAME_PLACE * earth.radius if earth else blur)
    near = own | (distance <= widened(max_range, blur))
    if sectors == 1:
        kept = slice(None) if near.all() else near
        return Reach(target[kept], site[kept], distance[kept])

    if earth:
        angles = geodesics.directions()
    else:
        angles = np.arctan2(*(ends[target, axis] - starts[site, axis] for axis in (1, 0)))
    turns = (angles + blur / np.where(own, 1, distance)) / (2 * np.pi)
    sector = np.floor(turns * sectors + EDGE).astype(np.int64) % sectors
    aside = near & ~own
    all_round = (site[own, None] * sectors + np.arange(sectors)).ravel()
    return Reach(
        np.concatenate([target[aside], np.repeat(target[own], sectors)]),
        np.concatenate([(site * sectors + sector)[aside], all_round]),
        np.concatenate([distance[aside], np.zeros(len(all_round))]),
    )


def check_reach(
    sites: Points,
    targets: Points,
    max_range: float,
    most: int = MAX_PAIRS,
    key: str = "problem.max_range",
) -> None:
    """Refuses more site-target pairs than fit in memory, without listing them."""
    if len(sites) * len(targets) <= most:
        return
    site_tree, target_tree, radius = _trees(sites, targets, max_range)
    pairs = int(site_tree.count_neighbors(target_tree, radius))
    if pairs > most:
        raise InputError(
            f"{pairs:,} site-target pairs lie within range, and the limit is {most:,}. "
            f"Lower {key}, or use fewer sites or targets."
        )


def straight_ranges(sites: Points, max_range: float) -> NDArray[np.float64]:
    """Each site's range as a straight line: on the globe, its chord."""
    ranges = np.asarray(widened(max_range, site_blur(sites, max_range)))
    return np.maximum(sites.earth.chord(ranges), SAME_PLACE) if sites.geographic else ranges


def kd_tree(points: ArrayLike) -> Any:
    """SciPy's, which takes a quarter of a second to load, and which planning seldom needs."""
    return _kd_tree_class()(points)


@functools.cache
def _kd_tree_class() -> Any:
    with CLOCK.stopped():
        from scipy.spatial import KDTree

    return KDTree


def _trees(sites: Points, targets: Points, max_range: float) -> tuple[Any, Any, float]:
    """With a radius that holds all pairs in range."""
    radius = float(straight_ranges(sites, max_range).max())
    radius += sites.earth.doubt(radius) if sites.geographic else 0
    return kd_tree(sites.in_space()), kd_tree(targets.in_space()), radius
