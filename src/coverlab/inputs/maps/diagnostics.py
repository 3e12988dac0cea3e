"""What the user is told about positions: how they were read, and what is probably wrong."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from coverlab.core.wording import count
from coverlab.inputs.earth import Earth
from coverlab.inputs.maps.coordinates import unit_of
from coverlab.inputs.maps.extent import are_map_sized, core, diagonal
from coverlab.inputs.maps.frames import Frame
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.raw_positions import RawPositions
from coverlab.inputs.maps.shapes import kinds_of
from coverlab.inputs.maps.systems import TOLERATED, WGS84, Floats, System, beside, convert, stretch
from coverlab.inputs.problem_tables import describe_table
from coverlab.inputs.tables.roles import normal

_BASES = {"declared": "declared in the file", "named": "from problem.crs", "customary": "assumed"}


def describe_file(
    file: RawPositions, points: Points, roles: Sequence[str], *, whole: bool, outlines: bool = False
) -> list[str]:
    """`roles` are the columns that the family reads besides the position."""
    table, geometry = file.table, file.geometry
    position = [] if geometry else ["x", "y"] if not file.geographic else ["lat", "lon"]
    has_own_z = file.has_own_z and not table.has_named("z")
    heights = ["z"] if points.coordinates.shape[1] > 2 and not has_own_z else []
    first = [f"position from {geometry.source}"] if geometry else []
    roles, amount = ["id", *position, *heights, *roles], _amount(file, points, whole, outlines)
    return [
        *describe_table(file.request.key, amount, table, roles, first),
        f"  coordinate system: {_system(file)}",
        f"  extent: {_extent(file, points)}",
    ]


def describe_unit(files: Sequence[RawPositions], frame: Frame, radius: float | None) -> str:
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


def _amount(file: RawPositions, points: Points, whole: bool, outlines: bool) -> str:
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


def _system(file: RawPositions) -> str:
    if file.system:
        return f"{file.system} in {file.system.unit}, {_BASES[file.basis]}"
    return "planar, " + (
        "since the file declares no system" if file.basis == "unknown" else _BASES[file.basis]
    )


def _extent(file: RawPositions, points: Points) -> str:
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
    if abs(turn) <= 5:
        return ""
    return f"; bearings are measured from the +y axis, which points {turn % 360:.0f}° from north"


def notes_on_positions(file: RawPositions) -> Iterator[str]:
    name, xy, usual = file.table.name, file.xy, core(file.xy[file.xy.any(axis=1)])
    if len(xy) > 2 and file.z is None and file.shapes is None and (xy == xy[0]).all():
        yield (
            f"All {len(xy):,} points in {name} are at the same position. Check the coordinate "
            "columns."
        )
    if not len(usual):
        return
    ids = file.table.text("id") if file.table.has("id") else None
    low, high, size = usual.min(axis=0), usual.max(axis=0), diagonal(usual)
    away = float(_gaps(np.zeros((1, 2)), low, high)[0])
    stray = np.abs(xy).max(axis=1) == 0
    if stray.any() and (away > 1 if file.geographic else away > 10 * size > 0 or away > 1e4):
        yield (
            f"{name} has a point at 0, 0, which often means an unknown position: "
            f"{file.table.origin.name_rows(stray, ids)}. It was used as it is."
        )
    swapped = (_gaps(xy, low, high) > 5 * size) & (_gaps(xy[:, ::-1], low, high) <= size)
    if (file.geographic or away > 10 * size) and size and swapped.any():
        axes = "Latitude and longitude" if file.geographic else "x and y"
        rows = file.table.origin.name_rows(swapped, ids)
        yield f"{axes} may be swapped in some rows of {name}, which lie far from the rest: {rows}."
    lon, lat = np.median(usual, axis=0)
    if file.geographic and (lat < -60 or lat > 80) and abs(lon) <= 75:
        region = "Antarctic" if lat < 0 else "high Arctic"
        yield f"{name} lies in the {region}. If that is wrong, latitude and longitude are swapped."


def notes_on_axes(file: RawPositions) -> Iterator[str]:
    """Surveyors in much of Europe and Asia call the northing X."""
    if file.basis != "named" or not file.system or file.geographic or file.geometry:
        return
    first = file.system.crs.axis_info[0]
    is_called_x = normal(file.table.header[file.table.require("x")]) == "x"
    if is_called_x and (first.abbrev.upper(), first.direction) == ("X", "north"):
        yield (
            f"In {file.table.name}, x was read as the easting, though {file.system} calls the "
            "northing X. If the file does too, set problem.columns.x=Y and problem.columns.y=X."
        )


def notes_on_system(files: Sequence[RawPositions], frame: Frame, reach: float | None) -> list[str]:
    first = files[0]
    if first.system and not first.geographic:
        return list(
            _notes_on_projection(first.system, first.xy, measures=frame.system == first.system)
        )
    if reach == 0 and first.basis == "unknown" and are_map_sized(first.xy):
        return [
            f"Distances are in the unit of x and y in {first.table.name}, which is not known. If "
            "they are map coordinates, name their system in problem.crs."
        ]
    return []


def _notes_on_projection(system: System, positions: Floats, *, measures: bool) -> Iterator[str]:
    """For a projected system. It `measures` if distances are taken in its plane."""
    ratio = stretch(system, positions)
    if not np.isfinite(ratio):
        yield f"These positions lie outside the Earth in {system}. Check problem.crs."
    elif measures and abs(ratio - 1) > TOLERATED:
        yield (
            f"At these positions, lengths in {system} are {ratio:.3g} times those on the ground. "
            "Sensor ranges are measured in that system. Check that it is the right one."
        )
    elif area := system.crs.area_of_use:
        lon, lat = convert(np.median(positions, axis=0)[None], system, WGS84)[0]
        east = area.east + 360 * (area.east < area.west)
        middle = np.array([[beside(lon, (area.west + east) / 2), lat]])
        if _gaps(middle, np.array([area.west, area.south]), np.array([east, area.north])) > 10:
            yield (
                f"These positions lie at lat {lat:.1f}, lon {lon:.1f}, far outside the area that "
                f"{system} is meant for. Check that it is the right system."
            )


def notes_on_far_sites(sites: Points, targets: Points, reach: float | None) -> Iterator[str]:
    """Sites far from every target, and whether swapping the axes would bring them together."""
    if not (sites.origin and targets.origin):
        return
    unit = sites.space_unit

    def in_space(rows: Floats) -> Floats:
        return unit * Points(rows[:, :2], sites.geographic).in_space()

    usual = in_space(core(targets.coordinates))
    limit = max(10 * reach, 2 * diagonal(usual)) if reach else 10 * diagonal(usual)
    low, high = usual.min(axis=0), usual.max(axis=0)
    far = _gaps(in_space(sites.coordinates), low, high) > limit
    if not (limit and far.any()):
        return
    from scipy.spatial import KDTree

    nearest = KDTree(in_space(targets.coordinates)).query(in_space(sites.coordinates[far]))[0]
    far[far] = nearest > limit
    files = sites.origin.file, targets.origin.file
    if far.all():
        is_swap = np.median(_gaps(in_space(sites.coordinates[:, 1::-1]), low, high)) <= limit
        axes = "Latitude and longitude" if sites.geographic else "x and y"
        cause = "Check their coordinate systems and units."
        cause = f"{axes} seem to be swapped in one of the files." if is_swap else cause
        yield f"The sites in {files[0]} lie far from every target in {files[1]}. {cause}"
    elif far.any():
        rows = sites.origin.name_rows(far, sites.ids)
        yield f"Some sites in {files[0]} lie far from every target in {files[1]}: {rows}."


def _gaps(points: Floats, low: Floats, high: Floats) -> NDArray[np.float64]:
    """The distance from each point to a box."""
    return np.asarray(np.linalg.norm(points - np.clip(points, low, high), axis=1))
