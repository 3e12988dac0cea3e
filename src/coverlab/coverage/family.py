"""What the families of sensors all declare to the runner."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from coverlab.core.problem import Deferred, KeySyntax, Problem

_WKT = re.compile(r'\s*\w+\["')


def _is_wkt(text: str) -> bool:
    return bool(_WKT.match(text))


def _is_sensor_type(entry: Mapping[str, Any]) -> bool:
    return not {"cost", "range"}.isdisjoint(entry)


KEY_SYNTAX = {
    "columns": KeySyntax(names=True),  # a column may be named 2020, or Pop(2020)
    "crs": KeySyntax(per_file=True, is_one_value=_is_wkt),
    "layer": KeySyntax(per_file=True),
    "spacing": KeySyntax(per_file=True),
    "types": KeySyntax(is_entry=_is_sensor_type),
}
_RAY_CASTER = Deferred("coverlab.coverage.geometry.casters:libraries")


@dataclass(frozen=True)
class SensorProblem(Problem):
    key_syntax: Mapping[str, KeySyntax] = field(default_factory=lambda: KEY_SYNTAX)
    libraries: Callable[[], Mapping[str, str]] = _RAY_CASTER
    relaxed_metric: str | None = "off_grid"
