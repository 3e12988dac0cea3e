"""The files of one answer, and what can be said against them before there is an answer."""

from functools import cached_property
from typing import Any

import numpy as np

from coverlab.core.context import Placement
from coverlab.core.errors import InputError
from coverlab.core.problem import Problem
from coverlab.core.record import Record
from coverlab.coverage.answers.targets import target_layer
from coverlab.coverage.surveyed import Coverage, Surveyed
from coverlab.inputs.maps.systems import WGS84, convert
from coverlab.outputs import WRITERS, placement_layer
from coverlab.outputs.kml import NOT_ON_EARTH, kml_file
from coverlab.outputs.workbook import check_rows
from coverlab.plugins.registry import get_problem
from coverlab.runner.config.spec import RunSpec

MOST_VIEWS = 20_000


class Answer:
    """Builds the instance once, and only if a file needs it.

    There is no `record` before the run, and no `spec` if the family is not loaded.
    """

    def __init__(self, spec: RunSpec | None, record: Record | None) -> None:
        self._spec = spec
        self.placement: Placement = (record and record.placement) or ()

    @property
    def spec(self) -> RunSpec:
        if self._spec is None:
            raise InputError(
                "The run's problem family is not loaded. Give the family's file with --plugin."
            )
        return self._spec

    @cached_property
    def problem(self) -> Problem:
        return get_problem(self.spec.problem)

    @cached_property
    def instance(self) -> Any:
        return self.problem.build(self.spec.problem_params, self.spec.seed)

    @cached_property
    def surveyed(self) -> Surveyed | None:
        if self._spec is None or self.problem.survey is None:
            return None
        return Surveyed(self.problem.survey(self.instance, self.placement), self.placement)

    def coverage(self) -> Coverage:
        name = self.problem.name
        if self.surveyed is None:
            raise InputError(
                f"The {name} family does not say which targets are covered. "
                "Its Problem needs a survey function for that."
            )
        if self.surveyed.targets is None:
            raise InputError(f"The {name} family has no targets. Leave the option out.")
        return self.surveyed.targets

    def check_sensors(self, suffix: str) -> None:
        if suffix == ".kml" and not self._may_lie_on_earth():
            raise InputError(NOT_ON_EARTH)

    def check_targets(self, suffix: str) -> None:
        targets = self.coverage().points
        if suffix == ".kml" and "lat" not in targets.positions():
            raise InputError(NOT_ON_EARTH)
        if suffix == ".xlsx":
            check_rows(len(targets))

    def sensors_file(self, record: Record, suffix: str) -> bytes:
        layer = placement_layer(record)
        return kml_file(layer, self._views()) if suffix == ".kml" else WRITERS[suffix](layer)

    def targets_file(self, record: Record, suffix: str) -> bytes:
        installed = self.surveyed.installed if self.surveyed else ()
        return WRITERS[suffix](target_layer(self.coverage(), record, installed))

    def _may_lie_on_earth(self) -> bool:
        if self.placement:
            return any(sensor.lat is not None for sensor in self.placement)
        if self.surveyed:
            sites = self.surveyed.sites
            return "lat" in sites.positions() or sites.system is not None
        # Without a survey only the answer can tell, but a generated instance lies nowhere.
        return self._spec is None or bool(self.spec.files())

    def _views(self) -> list[list[Any]]:
        """Each sensor's outlines in degrees."""
        if len(self.placement) > MOST_VIEWS or not self.surveyed:
            return []
        sites, axes = self.surveyed.sites, self.surveyed.survey.axes
        if not (sites.geographic or sites.system) or axes != (0, 1):
            return []
        views = [
            [
                convert(outline, sites.system or WGS84, WGS84)
                for outline in self.surveyed.view(index)
            ]
            for index in range(len(self.placement))
        ]
        return [[outline for outline in view if np.isfinite(outline).all()] for view in views]
