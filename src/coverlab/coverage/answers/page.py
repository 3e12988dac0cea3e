"""One page with the answer and its map, which needs no other file and no network."""

import base64
import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any, Literal

import jinja2
import numpy as np

from coverlab.core.record import READ_AS, Record
from coverlab.coverage.answers.answer import MOST_VIEWS, file_positions, finite_values
from coverlab.coverage.answers.layer import legal_text, placement_layer
from coverlab.coverage.survey import CheckedSurvey, Coverage, Survey
from coverlab.inputs.earth import Earth
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.systems import Floats, beside

_MOST_LISTED = 200
_SCRIPTS = ("layers.js", "canvas.js", "hover.js", "controls.js")

_MOST_PAIRS = 500_000
# Positions become whole numbers of steps, this many to the map's longer side.
_STEPS = 10**8
_SHAPE_STEPS = 10**4

_POLAR, _TOP = 80, 89.9


def map_page(
    record: Record, checked: CheckedSurvey | None, headline: str, facts: Sequence[Sequence[str]]
) -> bytes:
    """`facts` are pairs of a name and a value."""
    drawing = Drawing(record, checked)
    style, script = _asset("page.css"), "\n".join(['"use strict";', *map(_asset, _SCRIPTS)])
    content = json.dumps(drawing.content, separators=(",", ":"), allow_nan=False)
    sensors = [
        sensor.id or (f"sensor {index}" if sensor.site is None else f"site {sensor.site}")
        for index, sensor in enumerate(record.placement or ())
    ]
    template = jinja2.Template(_asset("page.html"), autoescape=True, trim_blocks=True)
    page = template.render(
        policy=f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; "
        "img-src data:; base-uri 'none'; form-action 'none'",
        style=style,
        script=script,
        # Without a "<", no id can end the element that holds the data.
        content=drawing.content and content.replace("<", "\\u003c"),
        headline=headline,
        facts=facts,
        notes=[*filter(None, [record.error]), *record.notes, *drawing.left_out],
        read_as=record.environment.get(READ_AS) or (),
        lists=[
            ("Sensors", "sensor", list(enumerate(sensors))),
            ("Targets not covered", "target", _missed(checked)),
        ],
        most=_MOST_LISTED,
        run_id=record.run_id,
    )
    return legal_text(page).encode()


def _missed(checked: CheckedSurvey | None) -> list[tuple[int, str]]:
    if not (checked and checked.targets):
        return []
    points = checked.targets.points
    numbers = file_positions(points)
    return [
        (index, (points.ids[index] if points.ids else "") or f"target {numbers[index]}")
        for index in np.flatnonzero(~checked.targets.covered).tolist()
    ]


def _asset(name: str) -> str:
    return (resources.files(__package__) / "assets" / name).read_text(encoding="utf-8")


def _hash(text: str) -> str:
    """Lets the browser run this script or style, and no other."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


class Drawing:
    """`content` goes to the script, and `left_out` are sentences on what the map cannot show.

    The content is plain values. Its lists are by column, which keeps them short.
    """

    def __init__(self, record: Record, checked: CheckedSurvey | None) -> None:
        self._record = record
        self._checked = checked = checked or _sensors_alone(record)
        coverage, sites = checked.targets, checked.sites
        targets = coverage.points if coverage else Points(np.empty((0, 0)))
        places = [self._flat(p) for p in (checked.sensors, targets.coordinates, sites.coordinates)]
        backdrop = [np.asarray(line, float) for line in checked.survey.backdrop]
        known = np.concatenate([*places, *backdrop])
        self.left_out: list[str] = []
        self.content: dict[str, Any] | None = None
        if not len(known):
            return
        if len(checked.sensors) > len(places[0]):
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
        return coordinates[:, self._checked.survey.axes] if coordinates.size else np.empty((0, 2))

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
        installed = [{"id": name} for name in self._checked.installed]
        rows, names = [*layer.rows, *installed], [*layer.columns]
        if installed:
            names.append("id")
        columns = {name: [row.get(name) for row in rows] for name in names}
        if "bearing" in columns or not any(columns.get("sector", ())):
            columns.pop("sector", None)
        usual = ["sensors"] * len(layer.rows) + ["installed"] * len(installed)
        kinds = np.array(self._checked.survey.kinds or usual, str)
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
        count = len(self._checked.sensors)
        if self._checked.survey.view is None:
            return None
        if count > MOST_VIEWS:
            self.left_out.append(f"Fields of view are drawn only for up to {MOST_VIEWS:,} sensors.")
            return None
        shapes: dict[tuple[int, ...], int] = {}
        outlines = []
        for sensor in range(count):
            for outline in self._checked.view(sensor):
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
            "state": _states(coverage).tolist(),
            "count": coverage.count.tolist(),
            "nearest": coverage.nearest.tolist(),
            "pairs": [coverage.sensor.tolist(), coverage.target.tolist()] if listed else None,
            "columns": [(name, _short(finite_values(values))) for name, values in columns.items()],
        }

    def _unused(self, places: Floats) -> dict[str, Any]:
        sites = self._checked.sites
        unused = np.setdiff1d(np.arange(len(sites)), np.array(self._checked.used, np.intp))
        return self._placed(places[unused]) | {
            "id": sites.ids and [sites.ids[site] for site in unused],
            "number": file_positions(sites)[unused].tolist(),
            "columns": [],
        }


def _states(coverage: Coverage) -> Any:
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


def _sensors_alone(record: Record) -> CheckedSurvey:
    """For a family without a survey."""
    sensors = record.placement or ()
    on_globe = bool(sensors) and all(sensor.lat is not None for sensor in sensors)
    places = [(s.lon, s.lat) if on_globe else (s.x, s.y or 0.0) for s in sensors]
    known = all(x is not None and math.isfinite(x) for x, _ in places)
    positions = np.array(places, float) if known else np.empty((len(sensors), 0))
    return CheckedSurvey(Survey(Points(np.empty((0, 2)), on_globe), sensors=positions), sensors)


@dataclass(frozen=True)
class Projection:
    """The plane in which the page draws. On the globe its unit is the Earth's radius.

    Degrees get a projection that keeps angles, so that a disc stays round: Mercator's, or near a
    `pole` (1 for north, -1 for south) the stereographic one. Its scale varies, and the page works
    it out for the middle of the view.
    """

    kind: Literal["plane", "mercator", "polar"] = "plane"
    meridian: float = 0.0
    pole: float = 1.0

    @classmethod
    def of_degrees(cls, degrees: Floats) -> "Projection":
        """The map's seam goes through the widest gap between the longitudes."""
        lon, lat = np.sort(degrees[:, 0] % 360), degrees[:, 1]
        gaps = np.diff(lon, append=lon[0] + 360)
        meridian = float(lon[gaps.argmax()] + gaps.max() / 2 + 180)
        pole = 1.0 if lat.sum() >= 0 else -1.0
        polar = (pole * lat).max() > _POLAR and (pole * lat).min() > 0
        return cls("polar" if polar else "mercator", meridian, pole)

    def points(self, places: Floats) -> Floats:
        if self.kind == "plane":
            return places
        return self._project(beside(places[:, 0], self.meridian), places[:, 1])

    def line(self, corners: Floats) -> Floats:
        """Unlike single points, a line stays in one piece at the seam."""
        if self.kind == "plane":
            return corners
        lon = np.unwrap(corners[:, 0], period=360)
        middle = (lon.min() + lon.max()) / 2
        return self._project(lon + (beside(middle, self.meridian) - middle), corners[:, 1])

    def _project(self, lon: Floats, lat: Floats) -> Floats:
        turn = np.radians(lon - self.meridian)
        if self.kind == "mercator":
            return np.column_stack([turn, np.arcsinh(np.tan(np.radians(lat.clip(-_TOP, _TOP))))])
        out = 2 * np.tan(np.radians(90 - (self.pole * lat).clip(-_TOP)) / 2)
        return np.column_stack([out * np.sin(turn), -self.pole * out * np.cos(turn)])
