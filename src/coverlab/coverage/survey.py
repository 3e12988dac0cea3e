"""What a placement does for each target, and what there is to draw, in any family's terms."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from coverlab.core.errors import InputError
from coverlab.core.placement import Placement
from coverlab.inputs.maps.points import Points


@dataclass(frozen=True)
class Survey:
    """A sensor's number is its position in the placement. Positions are like the sites' own.

    - `sites` and `targets` come from `read_points`, or are arrays with a row of x, y for each.
    - `pairs` are three parallel arrays: a sensor, a target that it serves, and their distance.
    - `covered`, `uncertain` (covered, but may be missed) and `out_of_reach` (of every site) mark
      targets. By default a target is covered if it is in a pair.
    - `columns` are the family's own values for each target, such as its weight.
    - `view(sensor)` gives the outlines of its field of view, each an array of corners.
    - `kinds` names each sensor's kind, for the legend.
    - `sensors` are their positions, if they do not all stand at their sites.
    - `backdrop` are lines to draw, such as walls, each an array of corners.
    - `axes` are the two coordinates that run across and up the map. Outlines have only these.
    - `installed` are sensors that were there before. Their numbers follow the placement's, in
      `pairs`, `view` and `kinds`.
    """

    sites: Points | NDArray[np.float64]
    targets: Points | NDArray[np.float64] | None = None
    pairs: tuple[ArrayLike, ArrayLike, ArrayLike] = ((), (), ())
    covered: ArrayLike | None = None
    uncertain: ArrayLike | None = None
    out_of_reach: ArrayLike | None = None
    columns: Mapping[str, ArrayLike] = field(default_factory=dict)
    view: Callable[[int], Sequence[ArrayLike]] | None = None
    kinds: Sequence[str] = ()
    sensors: ArrayLike | None = None
    backdrop: Sequence[ArrayLike] = ()
    axes: tuple[int, int] = (0, 1)
    installed: Points | NDArray[np.float64] | None = None


@dataclass(frozen=True)
class Coverage:
    """`sensor` and `target` list the pairs, and the other arrays go by target.

    A target that no sensor serves has -1 as its `nearest`, and NaN as its `distance`.
    """

    points: Points
    sensor: NDArray[np.intp]
    target: NDArray[np.intp]
    count: NDArray[np.intp]
    nearest: NDArray[np.intp]
    distance: NDArray[np.float64]
    covered: NDArray[np.bool_]
    uncertain: NDArray[np.bool_]
    out_of_reach: NDArray[np.bool_] | None
    columns: dict[str, NDArray[Any]]


class CheckedSurvey:
    """A family's survey, checked and with its defaults filled in.

    `sensors` are the positions of the placement's sensors, and then of the installed ones.
    `installed` has a name for each of those. No `targets` means none at all.
    """

    def __init__(self, survey: Survey, placement: Placement) -> None:
        self.survey, self.sites = survey, _points(survey.sites)
        self.used = [s.site for s in self.sites.decisions(placement) if s.site is not None]
        given = self.sites.coordinates[self.used] if survey.sensors is None else survey.sensors
        self.sensors = _one_each(np.asarray(given, float), len(placement), "sensors", "sensor")
        self.installed: list[str] = []
        if survey.installed is not None and len(old := _points(survey.installed)):
            ids = old.ids or [""] * len(old)
            self.installed = [name or f"installed {number}" for number, name in enumerate(ids)]
            self.sensors = np.array([*self.sensors, *old.coordinates])
        if survey.kinds:
            _one_each(survey.kinds, len(self.sensors), "kinds", "sensor")
        self.targets = None if survey.targets is None else _coverage(survey, len(self.sensors))

    def view(self, sensor: int) -> list[NDArray[np.float64]]:
        outlines = self.survey.view(sensor) if self.survey.view else ()
        return [shape for outline in outlines if len(shape := np.asarray(outline, float)) > 2]


def _coverage(survey: Survey, n_sensors: int) -> Coverage:
    points = _points(survey.targets)
    size = len(points)
    sensor, target = (np.asarray(part, np.intp) for part in survey.pairs[:2])
    apart = np.asarray(survey.pairs[2], float)
    if not sensor.shape == target.shape == apart.shape:
        raise InputError("The survey's pairs must be three arrays of one length.")
    if ((sensor < 0) | (sensor >= n_sensors) | (target < 0) | (target >= size)).any():
        raise InputError("The survey's pairs must number sensors as in the placement, from 0.")

    distance, nearest = np.full(size, np.nan), np.full(size, n_sensors)
    np.fmin.at(distance, target, apart)
    closest = ~(apart > distance[target])
    np.minimum.at(nearest, target[closest], sensor[closest])
    count = np.bincount(target, minlength=size)

    def marks(name: str, default: Any) -> Any:
        given = getattr(survey, name)
        return default if given is None else _one_each(given, size, name, "target").astype(bool)

    return Coverage(
        points,
        sensor,
        target,
        count,
        np.where(count > 0, nearest, -1),
        distance,
        marks("covered", count > 0),
        marks("uncertain", np.zeros(size, bool)),
        marks("out_of_reach", None),
        {name: _one_each(given, size, name, "target") for name, given in survey.columns.items()},
    )


def _points(given: Any) -> Points:
    return given if isinstance(given, Points) else Points(np.asarray(given, float))


def _one_each(values: ArrayLike, count: int, name: str, noun: str) -> NDArray[Any]:
    array = np.asarray(values)
    if array.shape[:1] != (count,):
        raise InputError(f"The survey's {name} must have one entry for each {noun}, {count:,}.")
    return array
