"""A deployment instance: what can be bought, where it can stand, and what it should cover."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from coverlab.core.placement import Sensor
from coverlab.core.wording import count
from coverlab.coverage.families.deployment.mounts import Mounts, precision_of
from coverlab.coverage.families.deployment.params import DeploymentParams
from coverlab.coverage.families.deployment.sensor_type import SensorType
from coverlab.coverage.geometry.field_of_view import View
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.roads import Roads
from coverlab.inputs.maps.units import Unit
from coverlab.inputs.tables.sheet import some
from coverlab.numerics.units import Units

if TYPE_CHECKING:
    from coverlab.coverage.geometry.obstacles import Obstacles
    from coverlab.coverage.geometry.scene import Scene

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

_MOST_NAMED = 20


class Pose(NamedTuple):
    """A type in one pan and tilt. An *option* is a pose at one of a site's mounts."""

    type: int
    view: View


class Options(NamedTuple):
    """The parts of some options. Option j is pose j % p at mount j // p, with p poses."""

    mount: Integers
    pose: Integers
    site: Integers
    type: Integers


@dataclass(frozen=True)
class Installed:
    """The sensors that are there already. Their `points` are as they were given.

    Each has one of the `mounts`. Along roads, its owner is the site that the sensor stands at.
    """

    points: Points
    views: Sequence[View]
    mounts: Mounts


@dataclass(frozen=True)
class Instance:
    """Every length is in `unit`. `site_ranges` are NaN where the type's range holds.

    With `roads`, only the listed pairs can see each other, and points may have no coordinates.
    Each set in `required` must get a new sensor. It is one site, or the samples of a shape.
    `adjective` is what a map calls the placement's sensors.
    """

    params: DeploymentParams
    types: list[SensorType]
    sites: Points
    site_costs: Floats
    site_ranges: Floats
    targets: Points
    weights: Floats
    requirements: Integers
    required: Sequence[Integers] = ()
    installed: Installed | None = None
    roads: Roads | None = None
    obstacles: "Obstacles | None" = None
    scene: "Scene | None" = None
    unit: Unit = field(default_factory=Unit)
    snap_distance: float = 0.0
    read_as: Sequence[str] = ()
    notes: list[str] = field(default_factory=list)
    adjective: str = "new"

    @classmethod
    def plain(
        cls, params: DeploymentParams, types: list[SensorType], sites: Points, targets: Points
    ) -> Self:
        """With free sites, and targets that each weigh 1 and need one sensor."""
        costs, ranges = np.zeros(len(sites)), np.full(len(sites), np.nan)
        weights, requirements = np.ones(len(targets)), np.ones(len(targets), dtype=np.int64)
        return cls(params, types, sites, costs, ranges, targets, weights, requirements)

    @property
    def flat(self) -> bool:
        """Whether the types' ranges are depths along a camera's axis."""
        params = self.params
        return bool(params.range_is_depth or (params.scene == "hall" and not params.types))

    @property
    def prices(self) -> Floats:
        return np.array([kind.cost for kind in self.types])

    @functools.cached_property
    def poses(self) -> list[Pose]:
        """Those that can be bought."""
        return [
            Pose(index, kind.view(bearing, tilt, flat=self.flat))
            for index, kind in enumerate(self.types)
            if kind.limit != 0
            for bearing in kind.bearings
            for tilt in kind.tilt_angles
        ]

    @functools.cached_property
    def mounts(self) -> Mounts:
        """Those of the sites. Each offers some of the poses."""
        bearings = np.array([[view.bearing for _, view in self.poses] or [None]], dtype=float)
        return Mounts.of(self.sites, bearings, self.obstacles, self.snap_distance)

    @functools.cached_property
    def standpoints(self) -> Floats:
        """Where sight ends at each target, in the obstacles' plane. NaN inside a polygon."""
        if self.obstacles is None:
            return np.zeros((len(self.targets), 2))
        from coverlab.coverage.geometry.snapping import target_standpoints

        return target_standpoints(
            self.obstacles, self.targets.coordinates, precision_of(self.targets)
        )

    @functools.cached_property
    def per_site(self) -> int:
        options = len(self.poses) * int(np.bincount(self.mounts.owner).max())
        return min(self.params.per_site or options, options) or 1

    def options(self, numbers: Integers) -> Options:
        mount, pose = np.divmod(numbers, max(len(self.poses), 1))
        types = np.array([own.type for own in self.poses], dtype=np.int64)
        return Options(mount, pose, self.mounts.owner[mount], types[pose])

    def sensor(self, option: int) -> Sensor:
        mount, pose = divmod(option, len(self.poses))
        site, (kind, view) = int(self.mounts.owner[mount]), self.poses[pose]
        side = self.mounts.side(mount)
        return Sensor(site, sector=side, type=kind, bearing=view.bearing, tilt=view.tilt)

    @functools.cached_property
    def money(self) -> Units:
        return Units.of(np.unique(self.site_costs)[:, None] + self.prices)

    @functools.cached_property
    def weight_units(self) -> Units:
        return Units.of(self.weights)

    def upright(self, points: Points) -> Floats:
        """The coordinates in the order east, north and, if there are heights, up."""
        return points.coordinates[:, (2, 0, 1)] if self.params.up == "y" else points.coordinates

    def scarce_types(self) -> Iterator[tuple[tuple[int, ...], int]]:
        """Each set of types whose limits add up to less than some requirement, with that sum.

        The most sensors that one target can have is the least, over these sets, of that sum and
        what the other types offer at the sites. This is the minimum cut of a flow.
        """
        most = int(self.requirements.max())
        limits = {index: t.limit for index, t in enumerate(self.types) if 0 < (t.limit or 0) < most}
        for size in range(min(len(limits) + 1, most)):
            for types in itertools.combinations(limits, size):
                if (total := sum(limits[index] or 0 for index in types)) < most:
                    yield types, total

    def name_targets(self, marked: Mask) -> str:
        """Such as "2 of the 90 targets ('gate', 'shed')"."""
        targets, amount = self.targets, int(marked.sum())
        if targets.origin:
            names = f"in {targets.origin.file} ({targets.origin.name_rows(marked, targets.ids)})"
        else:
            noun, start = ("row", 1) if self.params.sets else ("number", 0)
            first = [str(start + target) for target in np.flatnonzero(marked)[:_MOST_NAMED]]
            names = f"({noun}{'s' if amount > 1 else ''} {some(first, _MOST_NAMED, amount)})"
        return f"{amount:,} of the {count(len(targets), 'target')} {names}"
