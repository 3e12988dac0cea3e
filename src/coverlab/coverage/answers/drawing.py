"""What the page's script draws, as plain values. Lists are by column, which keeps them short."""

import math
from typing import Any

import numpy as np

from coverlab.core.record import Record
from coverlab.coverage.answers.files import MOST_VIEWS
from coverlab.coverage.answers.projection import Floats, Projection
from coverlab.coverage.answers.targets import file_positions, plain
from coverlab.coverage.survey import Survey
from coverlab.coverage.surveyed import Coverage, Surveyed
from coverlab.inputs.earth import Earth
from coverlab.inputs.maps.points import Points
from coverlab.outputs import placement_layer

_MOST_PAIRS = 500_000
# Positions become whole numbers of steps, this many to the map's longer side.
_STEPS = 10**8
_SHAPE_STEPS = 10**4


class Drawing:
    """`content` goes to the script, and `left_out` are sentences on what the map cannot show."""

    def __init__(self, record: Record, surveyed: Surveyed | None) -> None:
        self._record = record
        self._surveyed = surveyed = surveyed or _sensors_alone(record)
        coverage, sites = surveyed.targets, surveyed.sites
        targets = coverage.points if coverage else Points(np.empty((0, 0)))
        places = [self._flat(p) for p in (surveyed.sensors, targets.coordinates, sites.coordinates)]
        backdrop = [np.asarray(line, float) for line in surveyed.survey.backdrop]
        known = np.concatenate([*places, *backdrop])
        self.left_out: list[str] = []
        self.content: dict[str, Any] | None = None
        if not len(known):
            return
        if len(surveyed.sensors) > len(places[0]):
            self.left_out.append("The sensors have no coordinates, so they are not on the map.")
        if len(targets) > len(places[1]):
            self.left_out.append("The targets have no coordinates, so they are not on the map.")

        on_globe = sites.geographic or targets.geographic
        self._projection = Projection.of_degrees(known) if on_globe else Projection()
        drawn = self._projection.points(known)
        self._origin = drawn.min(axis=0)
        self._step = float(np.ptp(drawn, axis=0).max() or (1e-4 if on_globe else 1.0)) / _STEPS
        self.content = {
            "scale": self._scale(sites.system or targets.system),
            "sensors": self._sensors(places[0]),
            "views": self._views() if len(places[0]) else None,
            "targets": self._targets(coverage, places[1]) if coverage and len(places[1]) else None,
            "sites": self._unused(places[2]) if len(places[2]) and sites is not targets else None,
            "backdrop": [self._whole(self._projection.line(b)).ravel().tolist() for b in backdrop],
        }

    def _flat(self, coordinates: Floats) -> Floats:
        return coordinates[:, self._surveyed.survey.axes] if coordinates.size else np.empty((0, 2))

    def _whole(self, drawn: Floats) -> Any:
        # A range far beyond the map must not overflow.
        return np.rint((drawn - self._origin) / self._step).clip(-1e15, 1e15).astype(np.int64)

    def _placed(self, places: Floats) -> dict[str, Any]:
        return dict(zip("xy", self._whole(self._projection.points(places)).T.tolist(), strict=True))

    def _scale(self, system: Any) -> dict[str, Any]:
        planar = self._projection.kind == "plane"
        earth = Earth.of(self._record.config.get("problem", {}).get("earth_radius"))
        return {
            "kind": self._projection.kind,
            "origin": self._origin.tolist(),
            "step": self._step,
            "length": 1 if planar else earth.radius,
            "unit": (system.unit if system else "") if planar else "metres",
        }

    def _sensors(self, places: Floats) -> dict[str, Any]:
        layer = placement_layer(self._record)
        installed = [{"id": name} for name in self._surveyed.installed]
        rows, names = [*layer.rows, *installed], [*layer.columns, *["id"] * bool(installed)]
        columns = {name: [row.get(name) for row in rows] for name in names}
        if "bearing" in columns or not any(columns.get("sector", ())):
            columns.pop("sector", None)
        usual = ["sensors"] * len(layer.rows) + ["installed"] * len(installed)
        kinds = np.array(self._surveyed.survey.kinds or usual, str)
        labels, kind = np.unique(kinds, return_inverse=True)
        return self._placed(places) | {
            "id": columns.pop("id", None),
            "number": columns.pop("site"),
            "kinds": labels.tolist(),
            "installed": len(installed),
            "kind": kind.tolist(),
            "columns": list(columns.items()),
        }

    def _views(self) -> dict[str, Any] | None:
        """Most outlines are one shape, moved and scaled, which is then listed only once."""
        count = len(self._surveyed.sensors)
        if self._surveyed.survey.view is None:
            return None
        if count > MOST_VIEWS:
            self.left_out.append(f"Fields of view are drawn only for up to {MOST_VIEWS:,} sensors.")
            return None
        shapes: dict[tuple[int, ...], int] = {}
        outlines = []
        for sensor in range(count):
            for outline in self._surveyed.view(sensor):
                corners = self._whole(self._projection.line(outline))
                low, size = corners.min(axis=0), int(np.ptp(corners, axis=0).max()) or 1
                shape = np.rint((corners - low) / size * _SHAPE_STEPS).astype(np.int64).ravel()
                number = shapes.setdefault(tuple(shape.tolist()), len(shapes))
                outlines.append([sensor, number, *low.tolist(), size])
        return {"shapes": list(shapes), "steps": _SHAPE_STEPS, "outlines": outlines}

    def _targets(self, coverage: Coverage, places: Floats) -> dict[str, Any]:
        columns = {**coverage.columns, "distance": coverage.distance}
        listed = len(coverage.sensor) <= _MOST_PAIRS
        return self._placed(places) | {
            "id": coverage.points.ids and list(coverage.points.ids),
            "number": file_positions(coverage.points).tolist(),
            "state": states(coverage).tolist(),
            "count": coverage.count.tolist(),
            "nearest": coverage.nearest.tolist(),
            "pairs": [coverage.sensor.tolist(), coverage.target.tolist()] if listed else None,
            "columns": [(name, _short(plain(values))) for name, values in columns.items()],
        }

    def _unused(self, places: Floats) -> dict[str, Any]:
        sites = self._surveyed.sites
        unused = np.setdiff1d(np.arange(len(sites)), np.array(self._surveyed.used, np.intp))
        return self._placed(places[unused]) | {
            "id": sites.ids and [sites.ids[site] for site in unused],
            "number": file_positions(sites)[unused].tolist(),
            "columns": [],
        }


def states(coverage: Coverage) -> Any:
    """For each target, its place in the script's list of states: from covered to out of reach."""
    lost = (
        np.zeros_like(coverage.covered) if coverage.out_of_reach is None else coverage.out_of_reach
    )
    covered = coverage.covered
    return np.select(
        [covered & ~coverage.uncertain, covered, coverage.count > 0, ~lost], range(4), 4
    )


def _short(values: list[Any]) -> list[Any]:
    return [
        (int(v) if v.is_integer() else float(f"{v:.6g}")) if isinstance(v, float) else v
        for v in values
    ]


def _sensors_alone(record: Record) -> Surveyed:
    """For a family without a survey."""
    sensors = record.placement or ()
    on_globe = bool(sensors) and all(sensor.lat is not None for sensor in sensors)
    places = [(s.lon, s.lat) if on_globe else (s.x, s.y or 0.0) for s in sensors]
    known = all(x is not None and math.isfinite(x) for x, _ in places)
    positions = np.array(places, float) if known else np.empty((len(sensors), 0))
    return Surveyed(Survey(Points(np.empty((0, 2)), on_globe), sensors=positions), sensors)
