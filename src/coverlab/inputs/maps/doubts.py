"""Notes on positions that are valid but probably wrong."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from coverlab.inputs.maps.distortion import TOLERATED, stretch
from coverlab.inputs.maps.extent import core, diagonal
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.stated import Stated
from coverlab.inputs.maps.systems import WGS84, Floats, System, beside, convert
from coverlab.inputs.tables.roles import normal


def doubts_on(file: Stated) -> Iterator[str]:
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


def doubts_on_axes(file: Stated) -> Iterator[str]:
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


def doubts_on_system(system: System, positions: Floats, *, measures: bool) -> Iterator[str]:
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


def doubts_on_pair(sites: Points, targets: Points, reach: float | None) -> Iterator[str]:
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
