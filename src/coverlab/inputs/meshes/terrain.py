"""Elevation grids as triangles that face up, in one system and one unit for x, y and z."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.earth import ELLIPSOID
from coverlab.inputs.files import InputFile
from coverlab.inputs.maps.systems import (
    WGS84,
    Floats,
    System,
    convert,
    flat_around,
    is_distorted,
    read_system,
)
from coverlab.inputs.maps.units import METRES, SPELLINGS
from coverlab.inputs.meshes.grids import MAX_CELLS, Grid, read_grid
from coverlab.inputs.meshes.polygons import Triangles

_SAMPLE = 9
# In metres. Up to the first the Earth's bulge is under 8 m, and up to the second a plane's
# distances are true to 0.5%.
_NEARLY_FLAT, _WIDEST = 20e3, 2000e3
_UNITS = (
    (r"international (ft|f[oe]{2}t)", "feet", METRES["feet"]),
    (r"us.?(survey.?)?(ft|f[oe]{2}t)|(ft|foot).?us", "US survey feet", 1200 / 3937),
    (r"dm|decimet(re|er)s?", "decimetres", 0.1),
    (r"fathoms?", "fathoms", 1.8288),
    *(own for own in SPELLINGS if own[1] != "nautical miles"),  # here nm would be nanometres
)
_ARCINFO_UNIT = re.compile(r"(?i)\bZunits\s+([a-z]+)")
_VERTICAL_NAME = re.compile(r'VERT_?CR?S\["[^"]*')
# The EPSG codes of a datum's degrees and of its UTM zone 0, and its number of zones.
_DATUMS = {"WGS84": (4326, 32600, 60), "NAD83": (4269, 26900, 22), "NAD27": (4267, 26700, 22)}
_WIDEST_CELL = 5  # in degrees


@dataclass(frozen=True)
class Terrain:
    """The triangles of each grid, in `system`. That is a local plane if `own_system` is unfit."""

    tiles: Sequence[Triangles]
    system: System | None
    own_system: System | None
    read_as: Sequence[str]
    notes: Sequence[str]


def read_terrain(files: Sequence[InputFile], crs: str | None) -> Terrain:
    """`crs` is the system of the grids that declare none."""
    grids = _read_grids(files)
    systems, remarks = zip(*(_system_of(grid, crs) for grid in grids), strict=True)
    own, notes = systems[0], [note for some in remarks for note in some]
    for grid, system in zip(grids, systems, strict=True):
        if system != own:
            raise InputError(
                f"{grids[0].name} is in {own or 'no stated system'} but {grid.name} is in "
                f"{system or 'no stated system'}. Export them in one system, or state a missing "
                "one with problem.crs."
            )
    plane = own and _plane_for(grids, own)
    tiles, read_as = [], []
    for grid, system in zip(grids, systems, strict=True):  # equal, but for their vertical parts
        centres = convert(grid.centres(), own, plane) if own and plane else grid.centres()
        scale, unit, on_unit = _height_scale(grid, system, plane)
        sign, noun = (-1, "depths") if _holds_depths(grid, system) else (1, "heights")
        tiles.append(_triangulate(centres, sign * scale * grid.heights, grid.name))
        read_as.append(_describe(grid, own, f"{noun} in {unit}"))
        notes += [*grid.notes, *on_unit]
    if plane:
        notes += _on_curvature(_width(grids, own or plane, plane))
    return Terrain(tiles, plane, own, sorted(read_as), notes)


def _read_grids(files: Sequence[InputFile]) -> list[Grid]:
    grids = []
    for file in files:
        grids.append(read_grid(file))
        if sum(grid.heights.size for grid in grids) > MAX_CELLS:
            raise InputError(
                f"The grids in problem.mesh have more than {MAX_CELLS:,} cells together, the limit "
                "for a terrain. Give fewer, or make their cells larger."
            )
    return grids


def _plane_for(grids: Sequence[Grid], system: System) -> System:
    """The system itself if its unit is a length on the ground, and else a local plane."""
    sample = np.concatenate([grid.centres(_SAMPLE) for grid in grids])
    degrees = convert(sample, system, WGS84)
    if not (np.abs(degrees) <= (360, 90)).all():
        raise InputError(
            f"{grids[0].name} lies outside the Earth in {system}: it starts at x = "
            f"{sample[0, 0]:.10g}, y = {sample[0, 1]:.10g}. Check its .prj, or problem.crs."
        )
    if not (system.geographic or is_distorted(system, sample)):
        return system
    plane = flat_around(degrees)
    if not _width(grids, system, plane) <= _WIDEST:
        raise InputError(
            f"{grids[0].name} is more than {_WIDEST / 1000:,.0f} km across in {system}, which is "
            "too wide to treat as flat. Crop it, or check problem.crs."
        )
    return plane


def _width(grids: Sequence[Grid], system: System, plane: System) -> float:
    """The diagonal in metres."""
    sample = convert(np.concatenate([grid.centres(_SAMPLE) for grid in grids]), system, plane)
    return float(np.hypot(*np.ptp(sample, axis=0))) * plane.metres


def _on_curvature(width: float) -> list[str]:
    if width <= _NEARLY_FLAT:
        return []
    return [
        f"The terrain is {width / 1000:,.0f} km across, and lines of sight ignore the Earth's "
        f"curvature, which would raise its middle by {width**2 / (8 * ELLIPSOID.radius):,.0f} m."
    ]


def _height_scale(
    grid: Grid, own: System | None, plane: System | None
) -> tuple[float, str, list[str]]:
    """The factor that gives heights the plane's unit, the unit that they had, and notes."""
    if own is None or plane is None:
        return 1.0, "the unit of x and y", []
    stated = _height_unit_of(grid, own)
    unit, metres = stated or (("metres", 1.0) if own.geographic else (own.unit, own.metres))
    notes = []
    if not stated and metres != 1:
        notes.append(
            f"{grid.name} states no unit for its heights. They were assumed to be in {unit}, as "
            "its x and y are. If they are in metres, convert them."
        )
    scale = metres / plane.metres
    if abs(scale - 1) < 1e-5:  # the two kinds of foot, whose names files mix up
        return 1.0, unit, notes
    return scale, f"{unit}, converted to {plane.unit}", notes


def _describe(grid: Grid, own: System | None, values: str) -> str:
    rows, columns = grid.heights.shape
    size = f"{grid.cell_size:.6g}" + (f" {own.unit}" if own else "")
    holes = np.isnan(grid.heights).sum()
    return (
        f"  {grid.name}: {columns:,} × {rows:,} cells of {size}"
        + (f", {holes:,} without data" if holes else "")
        + f", {values}"
    )


def _triangulate(centres: Floats, heights: Floats, name: str) -> Triangles:
    """Two triangles between each four neighbouring centres, or one if a corner has no height."""
    vertices = np.column_stack([centres, heights.ravel()])
    index = np.arange(heights.size, dtype=np.int32).reshape(heights.shape)
    squares = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1)
    squares = squares.reshape(-1, 4)
    (ax, ay), (bx, by) = centres[squares[0, 1:3]] - centres[squares[0, 0]]
    if ax * by < ay * bx:  # clockwise from above, as when the rows run from the south
        squares = squares[:, [1, 0, 3, 2]]
    known = np.isfinite(heights).ravel()[squares]
    whole, partial = squares[known.all(axis=1)], known.sum(axis=1) == 3
    corners = np.concatenate(
        [whole[:, [0, 1, 2]], whole[:, [0, 2, 3]], squares[partial][known[partial]].reshape(-1, 3)]
    )
    if not len(corners):
        raise InputError(
            f"{name} does not have three neighbouring cells with heights, so it has no surface. "
            "Check how it was exported."
        )
    return vertices[corners]


def _system_of(grid: Grid, crs: str | None) -> tuple[System | None, list[str]]:
    """The file's own system or else that of problem.crs, and notes on the choice."""
    given = read_system(crs, "problem.crs") if crs else None
    if grid.crs and re.match(r"(?i)projection\s", grid.crs):
        own = _from_arcinfo(grid.crs, grid.name)
        if own is None and not crs:
            raise InputError(
                f"The .prj of {grid.name} is in ArcInfo's old format, with a coordinate system "
                "that coverlab cannot identify. State it with problem.crs, as in "
                "problem.crs=EPSG:2263."
            )
    else:
        own = read_system(grid.crs, grid.name) if grid.crs else None
    if own and crs and own != given:
        return own, [f"{grid.name} declares {own}, which was used in place of problem.crs."]
    fits_degrees = grid.cell_size <= _WIDEST_CELL and (np.abs(grid.centres(2)) < (361, 91)).all()
    if fits_degrees and not (own or crs):
        raise InputError(
            f"{grid.name} declares no coordinate system, and its x and y could be degrees. Give "
            "problem.crs=EPSG:4326 if they are, or problem.crs=planar if x, y and the heights all "
            "have the same unit."
        )
    # The two are equal here, but only one may have a vertical part.
    return own if own and (own.height_metres or not given) else given, []


def _height_unit_of(grid: Grid, system: System) -> tuple[str, float] | None:
    """The name of the unit and its length in metres, if the band or the system states one."""
    arcinfo = _ARCINFO_UNIT.search(grid.crs or "")
    for stated in (grid.height_unit, arcinfo and arcinfo[1]):
        for pattern, unit, metres in _UNITS:
            if stated and re.fullmatch(pattern, stated.strip(), re.IGNORECASE):
                return unit, metres
    own = abs(system.height_metres or 0)
    names = (unit for _, unit, metres in _UNITS if math.isclose(own, metres))
    return (next(names, f"units of {own:g} m"), own) if own else None


def _holds_depths(grid: Grid, system: System | None) -> bool:
    """Whether the values count downwards."""
    if stated := re.search(r"(?i)positive[\s=:_]+(up|down)", grid.band):
        return stated[1].lower() == "down"
    if system and (system.height_metres or 0) < 0:
        return True
    names = " ".join([grid.band, *_VERTICAL_NAME.findall(grid.crs or "")]).lower()
    is_named = re.search(r"(?<!bit.)(?<!bit)depth", names) and not re.search("elev|height", names)
    # Programs write depths with either sign. With both, the bed lies below the surface.
    return bool(is_named and np.nansum(np.sign(grid.heights)) > 0)


def _from_arcinfo(text: str, name: str) -> System | None:
    """ArcInfo's lines of keys and values, which PROJ does not read. Only the usual cases."""
    keys = dict(re.findall(r"(?m)^\s*(\w+)[ \t]+(\S+)", text.upper()))
    datum, zone = keys.get("DATUM", ""), keys.get("ZONE", "")
    shifted = any(re.search(r"[1-9]", keys.get(key, "")) for key in ("XSHIFT", "YSHIFT"))
    if datum not in _DATUMS or shifted:
        return None
    (degrees, utm, zones), kind = _DATUMS[datum], (keys.get("PROJECTION"), keys.get("UNITS"))
    if kind == ("UTM", "METERS") and zone.isdigit() and 1 <= int(zone) <= zones:
        return read_system(f"EPSG:{utm + int(zone)}", name)
    return read_system(f"EPSG:{degrees}", name) if kind == ("GEOGRAPHIC", "DD") else None
