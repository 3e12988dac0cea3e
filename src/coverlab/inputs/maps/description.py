"""The lines that say how a problem's positions were read."""

from collections.abc import Sequence

import numpy as np

from coverlab.core.wording import count
from coverlab.inputs.earth import Earth
from coverlab.inputs.maps.frames import Frame
from coverlab.inputs.maps.lengths import unit_of
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.shapes import kinds_of
from coverlab.inputs.maps.stated import Stated
from coverlab.inputs.maps.systems import WGS84, Floats, System, beside, convert
from coverlab.inputs.opening import describe_table

_BASES = {"declared": "declared in the file", "named": "from problem.crs", "customary": "assumed"}


def describe_file(
    file: Stated, points: Points, roles: Sequence[str], *, whole: bool, outlines: bool = False
) -> list[str]:
    """`roles` are the columns that the family reads besides the position."""
    table, geometry = file.table, file.geometry
    position = [] if geometry else ["x", "y"] if not file.geographic else ["lat", "lon"]
    has_own_z = file.has_own_z and not table.has_named("z")
    heights = ["z"] * (points.coordinates.shape[1] > 2 and not has_own_z)
    first = [f"position from {geometry.source}"] if geometry else []
    roles, amount = ["id", *position, *heights, *roles], _amount(file, points, whole, outlines)
    return [
        *describe_table(file.request.key, amount, table, roles, first),
        f"  coordinate system: {_system(file)}",
        f"  extent: {_extent(file, points)}",
    ]


def describe_unit(files: Sequence[Stated], frame: Frame, radius: float | None) -> str:
    own = files[0].system
    if frame.system is None or own is None:
        stated = next(filter(None, (unit_of(file.table, "x") for file in files)), None)
        return f"distances: in {stated or 'the unit of x and y'}"
    if frame.system == own and not own.geographic:
        return f"distances: in {own.unit}, the unit of {own.name}{_north(own, files[0].xy)}"
    if frame.geographic:
        why = "" if own.geographic else f", and not in the unit of {own.name}"
        return f"distances: in metres on the ground ({Earth.of(radius)}){why}"
    return f"distances: in {frame.system.unit}, in {frame.system.name}"


def _amount(file: Stated, points: Points, whole: bool, outlines: bool) -> str:
    if file.shapes is None:
        return count(len(points), "point")
    kinds = kinds_of(file.shapes)
    shapes = " and ".join(count(amount, kind) for kind, amount in kinds.items())
    if outlines:
        return shapes
    if file.request.spacing and not whole and kinds.keys() & {"line", "polygon"}:
        spacing = f"{file.request.spacing}".removesuffix(".0")
        return f"{count(len(points), 'sample')} at a spacing of {spacing} from {shapes}"
    if len(points) > len(file.shapes):
        return f"{count(len(points), 'point')} from {shapes}"
    return f"{count(len(points), 'representative point')}, one for each of {shapes}"


def _system(file: Stated) -> str:
    if file.system:
        return f"{file.system} in {file.system.unit}, {_BASES[file.basis]}"
    return "planar, " + (
        "since the file declares no system" if file.basis == "unknown" else _BASES[file.basis]
    )


def _extent(file: Stated, points: Points) -> str:
    xy = file.corners
    if file.geographic:
        lon = beside(xy[:, 0], 180)
        lon = lon if np.ptp(lon) < 180 < np.ptp(xy[:, 0]) else xy[:, 0]  # across the date line
        west, east = beside(np.array([lon.min(), lon.max()]), 0)
        return f"lat {xy[:, 1].min():.5f} to {xy[:, 1].max():.5f}, lon {west:.5f} to {east:.5f}"
    axes = [*xy.T, *([] if file.z is None else [file.z])]
    extent = ", ".join(
        f"{name} {_length(own.min())} to {_length(own.max())}"
        for name, own in zip("xyz", axes, strict=False)
    )
    known = points.positions()
    if "lat" not in known or np.isnan(known["lat"]).all():
        return extent
    lat, lon = np.nanmedian(known["lat"]), np.nanmedian(known["lon"])
    return f"{extent} (about lat {lat:.3f}, lon {lon:.3f})"


def _length(value: float) -> str:
    return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"


def _north(system: System, xy: Floats) -> str:
    """Bearings count from +y, which in some systems is far from north."""
    middle = np.median(xy, axis=0)
    start, end = convert(np.array([middle, middle + np.array([0, 10])]), system, WGS84)
    if not np.isfinite([start, end]).all():
        return ""
    east, north = (end[0] - start[0]) * np.cos(np.radians(start[1])), end[1] - start[1]
    turn = float(np.degrees(np.arctan2(east, north)))
    return (
        f"; bearings are measured from the +y axis, which points {turn % 360:.0f}° from north"
        * (abs(turn) > 5)
    )
