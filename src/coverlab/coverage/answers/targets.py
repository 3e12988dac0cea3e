"""One row for each target: whether it is covered, and by which sensor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.context import Sensor
from coverlab.core.record import CRS, Record
from coverlab.coverage.surveyed import Coverage
from coverlab.inputs.maps.points import Points
from coverlab.outputs import Layer


def target_layer(coverage: Coverage, record: Record, installed: Sequence[str] = ()) -> Layer:
    """An installed sensor has a name, but neither a site nor a row among the sensors."""
    sensors = [*(record.placement or ()), *(Sensor(id=name) for name in installed)]
    points, nearest = coverage.points, coverage.nearest.tolist()
    columns: dict[str, list[Any]] = {"target": file_positions(points).tolist()}
    if points.origin:
        columns["line"] = points.origin.lines.tolist()
    if points.ids:
        columns["id"] = [name or None for name in points.ids]
    for name, values in (points.positions() | coverage.columns).items():
        columns[name] = plain(values)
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
    columns["distance"] = plain(coverage.distance)
    rows = [
        {name: value for name, value in zip(columns, row, strict=True) if value is not None}
        for row in zip(*columns.values(), strict=True)
    ]
    return Layer("targets", list(columns), rows, points.crs or record.environment.get(CRS))


def file_positions(points: Points) -> NDArray[np.int64]:
    return points.origin.rows if points.origin else np.arange(len(points))


def plain(values: NDArray[Any]) -> list[Any]:
    """Python's own values, with None for what is not finite: most formats cannot hold that."""
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, np.array(None))
    return list(values.tolist())
