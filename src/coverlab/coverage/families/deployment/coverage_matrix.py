"""The coverage matrix from which every model is built: which options see which targets."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from coverlab.core.context import Context, Stopped
from coverlab.coverage.engine.matrix import Matrix
from coverlab.coverage.families.deployment.instance import Floats, Instance, Integers
from coverlab.coverage.families.deployment.mounts import Mounts
from coverlab.coverage.geometry.geodesics import between
from coverlab.coverage.geometry.neighbours import Neighbours, spatial_order
from coverlab.coverage.geometry.tolerances import SAME_PLACE, site_blur, widened
from coverlab.coverage.geometry.visibility import ViewCuller, open_shares
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.roads import Roads

_MOST_RUNS, _MOST_ENTRIES = 300_000_000, 2**31 - 1
_PAIRS_AT_ONCE = 10_000


def find_coverage(instance: Instance, context: Context) -> tuple[Integers, Matrix, Floats]:
    """The target in each row, the matrix, and how many installed sensors see each row."""
    installed, mounts = instance.installed, instance.mounts
    views = [pose.view for pose in instance.poses]
    own = instance.site_ranges[mounts.owner, None]
    ranges = np.where(np.isnan(own), [view.range for view in views], own)
    places = instance.targets.in_space()
    order = spatial_order(places) if places.shape[1] else np.arange(len(places))
    before = np.zeros(len(order))
    if roads := instance.roads:
        if installed:
            reaches = np.array([[view.range] for view in installed.views])
            before += _along(roads, order, installed.mounts.owner, reaches).row_sizes
        return order, _along(roads, order, np.arange(len(ranges)), ranges), before
    sight = _Sight(instance, order, context)
    if installed:
        for eye, view in enumerate(installed.views):
            reach = np.array([[view.range]])
            before += sight.matrix(installed.mounts, [eye], ViewCuller([view]), reach).row_sizes
    if not views:
        return order, Matrix.of(np.zeros((len(order), 0))), before
    ranges[~mounts.offered] = -1  # such an option sees nothing
    return order, sight.matrix(mounts, list(range(len(ranges))), ViewCuller(views), ranges), before


def _along(roads: Roads, order: Integers, sites: Integers, ranges: Floats) -> Matrix:
    """A column for each of these sites and each of its ranges."""
    shape = (len(order), int(max(roads.site.max(initial=0), sites.max())) + 1)
    places = (np.argsort(order)[roads.target], roads.site)
    pairs = sparse.csc_array((np.arange(1, len(roads.site) + 1), places), shape=shape)
    options = pairs[:, np.repeat(sites, ranges.shape[1])]
    reaches = widened(np.repeat(ranges.ravel(), np.diff(options.indptr)), 0.0)
    options.data = roads.distance[options.data - 1] <= reaches
    return Matrix.of(options)


class _Sight:
    """Finds the targets in range, then those that nothing hides, then those in each view."""

    def __init__(self, instance: Instance, order: Integers, context: Context) -> None:
        self._instance, self._context, targets = instance, context, instance.targets
        self._places = targets.in_space()[order]
        self._neighbours = Neighbours(self._places)
        self._upright = np.ascontiguousarray(instance.upright(targets)[order].T)
        installed = instance.installed.views if instance.installed else ()
        views = [*(pose.view for pose in instance.poses), *installed]
        self._directed = any(view.horizontal < 360 for view in views)
        self._standpoints = instance.standpoints[order]

    def matrix(self, mounts: Mounts, eyes: list[int], views: ViewCuller, ranges: Floats) -> Matrix:
        """A column for each view from each eye. `ranges` has a row for each eye."""
        points = mounts.points
        positions, blurs = points.in_space(), site_blur(points, np.inf)
        reaches = (ranges * views.stretch).max(axis=1) * 1.001 + blurs[eyes]
        if earth := points.globe:  # a chord is never longer than its arc
            reaches = reaches / earth.radius + SAME_PLACE
        starts, near = self._neighbours.within(positions[eyes], reaches)
        in_range = Matrix(len(self._places), starts, near)
        counts, runs, total = [np.zeros(1, dtype=np.int64)], [], 0
        for number, rows, offsets in self._in_sight(mounts, eyes, in_range):
            own = views.runs(rows, offsets, ranges[number], blurs[eyes[number]])
            counts.append(own[0])
            runs.append(own[1])
            if (total := total + len(own[1])) > _MOST_RUNS:
                break
        starts = np.cumsum(np.concatenate(counts)).astype(np.uint32)
        matrix = Matrix(len(self._places), starts, np.concatenate(runs))
        if total > _MOST_RUNS or matrix.entries > _MOST_ENTRIES:
            raise Stopped("The coverage matrix is too large. Use fewer sites, pans or targets.")
        return matrix

    def _in_sight(
        self, mounts: Mounts, eyes: list[int], in_range: Matrix
    ) -> Iterator[tuple[int, np.ndarray, Floats]]:
        """For each eye, its number, the rows that nothing hides, and their offsets.

        Several eyes are measured at once, since most have too few rows to repay a call to NumPy.
        """
        batch = np.cumsum(in_range.column_sizes) // _PAIRS_AT_ONCE
        for numbers in np.split(np.arange(len(eyes)), np.flatnonzero(np.diff(batch)) + 1):
            own, seen = [eyes[number] for number in numbers], []
            for number, eye in zip(numbers.tolist(), own, strict=True):
                self._context.check_time()
                seen.append(self._unblocked(mounts, eye, in_range.column(number)[0]))
            offsets = self._offsets(mounts.points, own, seen)
            parts = np.split(offsets, np.cumsum([len(rows) for rows in seen[:-1]], dtype=int), 1)
            yield from zip(numbers.tolist(), seen, parts, strict=True)

    def _unblocked(self, mounts: Mounts, eye: int, rows: np.ndarray) -> np.ndarray:
        instance = self._instance
        if obstacles := instance.obstacles:
            standpoint = mounts.standpoints[eye]
            rows = rows[~np.isnan(self._standpoints[rows, 0] + standpoint[0])]
            rows = rows[
                open_shares(obstacles, standpoint, self._standpoints.take(rows, axis=0)) >= 1
            ]
        if instance.scene and (rays := instance.scene.rays) and len(rows):
            rows = rows[rays.visible(mounts.points.coordinates[eye, None], self._places[rows])[0]]
        return rows

    def _offsets(self, points: Points, eyes: list[int], seen: list[np.ndarray]) -> Floats:
        """East, north and up. On the globe, the geodesic in its first direction."""
        rows, sizes = np.concatenate(seen, dtype=np.int64), [len(own) for own in seen]
        offsets, places = np.zeros((3, len(rows))), points.coordinates[eyes]
        if not (earth := points.globe):
            own = np.repeat(self._instance.upright(Points(places)).T, sizes, axis=1)
            offsets[: len(own)] = self._upright.take(rows, axis=1) - own
            return offsets
        eye = np.repeat(np.arange(len(eyes)), sizes)
        geodesics = between(earth, earth.in_space(places), self._places, eye, rows)
        arcs, angles = geodesics.lengths(), geodesics.directions() if self._directed else 0.0
        offsets[0], offsets[1] = arcs * np.cos(angles), arcs * np.sin(angles)
        return offsets
