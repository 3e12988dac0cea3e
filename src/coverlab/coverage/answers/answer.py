"""The files of one answer, and what can be said against them before there is an answer."""

import io
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.errors import InputError
from coverlab.core.placement import Placement, Sensor
from coverlab.core.problem import Problem
from coverlab.core.record import CRS, Record
from coverlab.coverage.answers.formats import NOT_ON_EARTH, check_worksheet_rows, layer_file
from coverlab.coverage.answers.layer import Layer, placement_layer
from coverlab.coverage.survey import CheckedSurvey, Coverage
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.systems import WGS84, convert

MOST_VIEWS = 20_000
_NO_GLYPH = (
    "The plot's font lacks some of the characters in your ids. Set font.family in a "
    "matplotlibrc file."
)


class Answer:
    """A placement on an instance, which is built once, and only if a file needs it.

    There is no `problem` if the family is not loaded, and the placement is empty before the run.
    A `generated` instance was read from no file.
    """

    def __init__(
        self,
        placement: Placement,
        problem: Problem | None = None,
        build: Callable[[], Any] = lambda: None,
        *,
        generated: bool = False,
    ) -> None:
        self._placement, self._problem = placement, problem
        self._build, self._generated = build, generated

    @cached_property
    def survey(self) -> CheckedSurvey | None:
        if self._problem is None or self._problem.survey is None:
            return None
        return CheckedSurvey(self._problem.survey(self._instance, self._placement), self._placement)

    def check_sensors(self, ending: str) -> None:
        if ending == ".kml" and not self._may_lie_on_earth():
            raise InputError(NOT_ON_EARTH)

    def check_targets(self, ending: str) -> None:
        targets = self._coverage().points
        if ending == ".kml" and "lat" not in targets.positions():
            raise InputError(NOT_ON_EARTH)
        if ending == ".xlsx":
            check_worksheet_rows(len(targets))

    def sensors_file(self, record: Record, ending: str) -> bytes:
        views = self._views() if ending == ".kml" else []
        return layer_file(placement_layer(record), ending, views)

    def targets_file(self, record: Record, ending: str) -> bytes:
        installed = self.survey.installed if self.survey else ()
        return layer_file(_target_layer(self._coverage(), record, installed), ending)

    def picture(self, ending: str) -> tuple[bytes, list[str]]:
        """The family's plot, and Matplotlib's warnings as notes."""
        from matplotlib.figure import Figure

        figure, picture = Figure(figsize=(8, 7), layout="constrained"), io.BytesIO()
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", "Glyph")
            self._family().plot(self._instance, self._placement, figure)
            figure.savefig(picture, format=ending[1:], dpi=130, bbox_inches="tight")
        # Matplotlib warns of each missing character, and has no category for that.
        texts = (str(warning.message) for warning in caught)
        notes = (_NO_GLYPH if text.startswith("Glyph") else text for text in texts)
        return picture.getvalue(), list(dict.fromkeys(notes))

    @cached_property
    def _instance(self) -> Any:
        return self._build()

    def _family(self) -> Problem:
        if self._problem is None:
            raise InputError(
                "The run's problem family is not loaded. Give the family's file with --plugin."
            )
        return self._problem

    def _coverage(self) -> Coverage:
        name = self._family().name
        if self.survey is None:
            raise InputError(
                f"The {name} family does not say which targets are covered. "
                "Its Problem needs a survey function for that."
            )
        if self.survey.targets is None:
            raise InputError(f"The {name} family has no targets. Leave the option out.")
        return self.survey.targets

    def _may_lie_on_earth(self) -> bool:
        if self._placement:
            return any(sensor.lat is not None for sensor in self._placement)
        if self.survey:
            sites = self.survey.sites
            return "lat" in sites.positions() or sites.system is not None
        # Without a survey only the answer can tell, but a generated instance lies nowhere.
        return not self._generated

    def _views(self) -> list[list[Any]]:
        """Each sensor's outlines in degrees."""
        if len(self._placement) > MOST_VIEWS or not (checked := self.survey):
            return []
        sites = checked.sites
        if not (sites.geographic or sites.system) or checked.survey.axes != (0, 1):
            return []
        views = [
            [convert(outline, sites.system or WGS84, WGS84) for outline in checked.view(index)]
            for index in range(len(self._placement))
        ]
        return [[outline for outline in view if np.isfinite(outline).all()] for view in views]


def _target_layer(coverage: Coverage, record: Record, installed: Sequence[str]) -> Layer:
    """A row for each target: whether it is covered, and by which sensor.

    An installed sensor has a name, but neither a site nor a row among the sensors.
    """
    sensors = [*(record.placement or ()), *(Sensor(id=name) for name in installed)]
    points, nearest = coverage.points, coverage.nearest.tolist()
    columns: dict[str, list[Any]] = {"target": file_positions(points).tolist()}
    if points.origin:
        columns["line"] = points.origin.lines.tolist()
    if points.ids:
        columns["id"] = [name or None for name in points.ids]
    for name, values in (points.positions() | coverage.columns).items():
        columns[name] = finite_values(values)
    columns["covered"] = coverage.covered.tolist()
    if coverage.out_of_reach is not None:
        columns["out_of_reach"] = coverage.out_of_reach.tolist()
    columns["sensors"] = coverage.count.tolist()
    columns["sensor"] = [n if 0 <= n < len(sensors) - len(installed) else None for n in nearest]
    for name in ("site", "id"):
        # The entry at -1 is for the targets that no sensor covers.
        of_sensor = [*(getattr(sensor, name) for sensor in sensors), None]
        if name == "site" or any(of_sensor):
            columns[f"sensor_{name}"] = [of_sensor[sensor] for sensor in nearest]
    columns["distance"] = finite_values(coverage.distance)
    rows = [
        {name: value for name, value in zip(columns, row, strict=True) if value is not None}
        for row in zip(*columns.values(), strict=True)
    ]
    return Layer("targets", list(columns), rows, points.crs or record.environment.get(CRS))


def file_positions(points: Points) -> NDArray[np.int64]:
    return points.origin.rows if points.origin else np.arange(len(points))


def finite_values(values: NDArray[Any]) -> list[Any]:
    """Python's own values, with None for what is not finite: most formats cannot hold that."""
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, np.array(None))
    return list(values.tolist())
