"""Points in a plane or on the globe, with where they came from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coverlab.core.placement import Placement, Sensor
from coverlab.inputs.earth import ELLIPSOID, Earth
from coverlab.inputs.maps.systems import System
from coverlab.inputs.tables.sheet import Heading, Origin

_MOST_LABELS, _LONGEST_LABEL = 25, 20


@dataclass(frozen=True)
class Points:
    """Rows of (x, y), (x, y, z) or, when `geographic`, (longitude, latitude) in degrees.

    Distances are measured between these `coordinates`, whose `system` may be unknown. Where an
    answer states other x and y than these, they are `written`, in the system `written_in`, or have
    no columns. `degrees` are the WGS 84 longitudes and latitudes of planar points, if known.
    Geographic points lie on the `earth`.
    `max_range` is the length that a plug-in gave to `read_points`, in the unit of distances.
    `precision` is the length of the last decimal place that each point had in its file. It is
    worked out only where there are obstacles.

    A method's `site` is an index into these rows. A record's is the position in the user's file,
    which differs after a skipped row: `locate` and `decisions` convert between the two.
    """

    coordinates: NDArray[np.float64]
    geographic: bool = False
    ids: Sequence[str] | None = None
    origin: Origin | None = None
    system: System | None = None
    written: NDArray[np.float64] | None = None
    degrees: NDArray[np.float64] | None = None
    written_in: System | None = None
    earth: Earth = ELLIPSOID
    max_range: float | None = None
    precision: NDArray[np.float64] | None = None

    def __len__(self) -> int:
        return len(self.coordinates)

    def positions(self) -> dict[str, NDArray[np.float64]]:
        """The x, y, z, lat and lon of an answer, as far as they are known. NaN marks a gap."""
        names = ("lon", "lat") if self.geographic else ("x", "y", "z")
        known = dict(zip(names, self.coordinates.T, strict=False))
        if self.written is not None:
            known = {name: known[name] for name in known if name not in ("x", "y")}
            known |= dict(zip("xy", self.written.T, strict=False))
        if self.degrees is not None:
            known |= {"lon": self.degrees[:, 0], "lat": self.degrees[:, 1]}
        return {name: known[name] for name in ("x", "y", "z", "lat", "lon") if name in known}

    @property
    def crs(self) -> str | None:
        """The system of an answer's x and y, if it has them and the system is known."""
        system = self.system if self.written is None else self.written_in
        return system.definition if system and "x" in self.positions() else None

    def annotated(self, notes: Sequence[str] = (), read_as: Sequence[str] = ()) -> "Points":
        """With more notes, and more lines on how the file was read."""
        if not (old := self.origin):
            return self
        origin = replace(old, notes=[*old.notes, *notes], read_as=[*old.read_as, *read_as])
        return replace(self, origin=origin)

    @property
    def globe(self) -> Earth | None:
        """The Earth on which distances are measured, or None in a plane."""
        return self.earth if self.geographic else None

    @property
    def space_unit(self) -> float:
        """The distance that 1 stands for in `in_space`."""
        return self.earth.radius if self.geographic else 1.0

    def in_space(self) -> NDArray[np.float64]:
        """Cartesian coordinates for a neighbour search. On the globe their unit is its radius."""
        return self.earth.in_space(self.coordinates) if self.geographic else self.coordinates

    def locate(self, sensor: Sensor) -> Sensor:
        """The sensor with its site's id, coordinates and position in the file."""
        if sensor.site is None:
            return sensor
        stated = ((name, float(own[sensor.site])) for name, own in self.positions().items())
        position: dict[str, Any] = {name: own for name, own in stated if not math.isnan(own)}
        site = int(self.origin.rows[sensor.site]) if self.origin else sensor.site
        name = self.ids[sensor.site] if self.ids else None
        return replace(sensor, site=site, id=name or None, **position)

    def labels(self, placement: Placement) -> dict[int, str]:
        """Short ids for a plot, by the index of each site in use. None if they would crowd it."""
        ids = self.ids or ()
        names = {
            s.site: " ".join(ids[s.site].split()) for s in placement if ids and s.site is not None
        }
        return {
            site: name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "…"
            for site, name in names.items()
            if name and len(names) <= _MOST_LABELS
        }

    def decisions(self, placement: Placement) -> Placement:
        """Undoes `locate` for the sensors that have been through it."""
        if self.origin is None or self.origin.rows[-1] == len(self) - 1:
            return placement
        index = {row: index for index, row in enumerate(self.origin.rows.tolist())}
        return [
            replace(sensor, site=index.get(sensor.site, -1), x=None, y=None, lat=None, lon=None)
            if sensor.site is not None and (sensor.x, sensor.lat) != (None, None)
            else sensor
            for sensor in placement
        ]


def unit_suffix(points: Points) -> str:
    """The unit of the points' distances as it follows a number, or nothing if it is not known."""
    if points.system is None:
        return ""
    return " m" if points.system.metres == 1 else f" {points.system.unit}"


def input_notes(
    sites: Points, targets: Points | None = None, unreachable: NDArray[np.bool_] | None = None
) -> list[str]:
    """What the user should hear about their own tables, and which targets no site reaches."""
    origins = [points.origin for points in (sites, targets) if points is not None]
    notes = list(dict.fromkeys(note for origin in origins if origin for note in origin.notes))
    if targets is not None and targets.origin and unreachable is not None and unreachable.any():
        notes.append(
            f"No site reaches {int(unreachable.sum()):,} of the {len(targets):,} targets in "
            f"{targets.origin.file}: {targets.origin.name_rows(unreachable, targets.ids)}."
        )
    return notes


def input_reading(*points: Points) -> list[str]:
    """The lines that say how the user's tables were read. One file for both is told once."""
    parts = [list(own.origin.read_as) for own in points if own.origin and own.origin.read_as]
    if len(parts) == 2:
        (first, *details), (second, *rest) = parts
        if _is_one_table(first, second) and details == rest[: len(details)]:
            return [f"sites and {second}", *rest]
    return [line for part in parts for line in part]


def _is_one_table(first: str, second: str) -> bool:
    if not (isinstance(first, Heading) and isinstance(second, Heading)):
        return False
    return (first.key, second.key) == ("sites", "targets") and first.content == second.content
