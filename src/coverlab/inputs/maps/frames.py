"""Brings a problem's tables into one frame, in which distances are measured.

First the tables' systems are settled together, and the user is asked where the answer hangs on
one. Then a frame is chosen, and each table's positions become points in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.earth import ELLIPSOID, Earth
from coverlab.inputs.maps.coordinates import read_lengths, unit_of
from coverlab.inputs.maps.extent import (
    DEGREE,
    are_map_sized,
    core,
    could_be_degrees,
    fit_degrees,
    last_decimals,
    lie_as_a_town,
    overlap,
)
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.position_columns import GLOBE
from coverlab.inputs.maps.raw_positions import RawPositions, Request, read_raw_positions
from coverlab.inputs.maps.shapes import Rows, Shapes, across_date_line, moved, spread
from coverlab.inputs.maps.systems import (
    TOLERATED,
    TRUE,
    WGS84,
    Floats,
    System,
    beside,
    convert,
    flat_around,
    is_distorted,
    stretch,
)
from coverlab.inputs.maps.units import METRES, Unit
from coverlab.inputs.tables.table import Table

# Where distances are measured if the sites' own unit is no length on the ground:
# on the globe, in a local plane, or in their system all the same, as a mesh shares it.
Ground = Literal["globe", "plane", "as stated"]

_SAME_PLACE = 2000.0  # metres, enough for degrees with two decimals
_WEB_MERCATOR = System("EPSG:3857", "Web Mercator", False, "metres")
_MERCATOR_EDGE = 20037509


@dataclass(frozen=True)
class Frame:
    """Distances are measured in `system`, and answers give x and y in `answers`, if at all."""

    system: System | None = None
    answers: System | None = None

    @property
    def geographic(self) -> bool:
        return self.system == WGS84


def agree_on_system(
    tables: Sequence[tuple[Table, Request]], reach: float | None, scene: System | None
) -> list[RawPositions]:
    """Afterwards all the tables have a system, or none has.

    `reach` is the sensors' longest range: 0 if they have none, and None if the tables' system
    decides no distance. `scene` is a terrain's system.
    """
    files = [read_raw_positions(table, request) for table, request in tables]
    if not any(file.basis == "named" for file in files):
        files = [_taking_key(file, table) for file, (table, _) in zip(files, tables, strict=True)]
    for row, (table, request) in enumerate(tables):
        if _needs_its_degrees(files[row]):
            files[row] = read_raw_positions(table, replace(request, prefer=GLOBE))
    known = [(scene, "the scene")] if scene else []
    known += [(file.system, file.table.name) for file in files if file.system]
    if reach is not None:
        for file in files:
            _refuse_degrees(file, files, reach)
    if known:
        may_borrow = reach is None or (scene is not None and not reach)
        return [_placed(file, *known[0], may_borrow=may_borrow) for file in files]
    for file in files if reach else ():
        if file.basis == "unknown":
            refuse_map_sized(file.table.name, file.corners)
    units = {unit: f.table.name for f in files if (unit := unit_of(f.table, "x"))}
    if len(units) > 1:
        both = " and ".join(f"{name} in {unit}" for unit, name in units.items())
        raise InputError(
            f"x and y are in two different units: {both}. Convert one, or give problem.crs."
        )
    return files


def with_clear_heights(file: RawPositions, sites: System | None, unit: Unit) -> RawPositions:
    """Beside degrees a column of bare heights is in metres, unless another file is in feet."""
    table = file.table
    if not (unit.foreign and sites and file.geographic) or file.z is None or file.has_own_z:
        return file
    if "site" in table.header and {"x", "properties/x"} & set(table.header):  # as --out writes it
        return replace(file, z=file.z * sites.metres)
    read_lengths(table, "z", unit)  # which refuses them
    return file


def refuse_map_sized(name: str, positions: Floats) -> None:
    """For positions with no system, where a range is to be measured."""
    if are_map_sized(positions):
        raise InputError(
            f"{_finding(name, positions)} and are as large as map coordinates, whose unit may be "
            f"a metre, a foot or a stretched metre. {suggest_systems(positions)}"
        )


def suggest_systems(
    positions: Floats, key: str = "problem.crs", likely: System | None = None, *, plane: bool = True
) -> str:
    """The systems that these positions may be in, ready to paste."""
    found = []
    if fit_degrees(positions):
        found.append(f"{key}=EPSG:4326 if they are longitude and latitude")
    if likely and not likely.geographic and likely.has_code:
        found.append(f"{key}={likely.definition} if they are in {likely.name} too")
    middle = np.median(positions[:, :2], axis=0)
    if are_map_sized(positions) and np.abs(middle).max() < _MERCATOR_EDGE and not found:
        lon, lat = convert(middle[None], _WEB_MERCATOR, WGS84)[0]
        found.append(
            f"{key}=EPSG:3857 if they are Web Mercator, and so near lat {lat:.2f}, lon {lon:.2f}"
        )
    if not (plane and fit_degrees(positions)):
        found.append(f"{key} to the EPSG code of their UTM zone, national grid or state plane")
    if plane:
        found.append(f"{key}=planar if they are plain x and y")
    return f"Set {', or '.join(found)}."


def _finding(name: str, positions: Floats) -> str:
    (west, south), (east, north) = core(positions).min(axis=0), core(positions).max(axis=0)
    return (
        f"x and y in {name} have no declared coordinate system "
        f"(x {west:.8g} to {east:.8g}, y {south:.8g} to {north:.8g})"
    )


def _taking_key(file: RawPositions, table: Table) -> RawPositions:
    """No file needs problem.crs, so it may be meant for a GeoJSON file with small numbers."""
    request = file.request
    is_customary = request.crs and file.basis == "customary" and file.geometry
    if is_customary and not could_be_degrees(file.corners):
        return read_raw_positions(table, replace(request, insist=True))
    return file


def _needs_its_degrees(file: RawPositions) -> bool:
    """Whether a table with both kinds has x and y that problem.crs is not meant for."""
    if file.degrees is None or file.system is None or any(map(file.table.has_named, "xy")):
        return False
    rows = np.flatnonzero(~np.isnan(file.degrees[:, 0]))[:200]
    gaps = ELLIPSOID.geodesics(convert(file.xy[rows], file.system, WGS84), file.degrees[rows])[0]
    return bool(np.median(np.nan_to_num(gaps, nan=np.inf)) > _SAME_PLACE)


def _refuse_degrees(file: RawPositions, files: Sequence[RawPositions], reach: float) -> None:
    name, corners = file.table.name, file.corners
    is_shared_key = file.basis == "named" and not file.request.insist and not file.geographic
    if not (file.basis == "unknown" or (is_shared_key and file.system)):
        return
    if unit_of(file.table, "x") in METRES or not could_be_degrees(corners, reach):
        return
    larger = [own for own in files if not fit_degrees(own.corners)]
    if any(own.system == file.system and overlap(corners, own.corners) for own in larger):
        return  # a few points near the origin of a large plane
    own_key = f"problem.crs.{file.request.key}"
    if file.system is None:
        key = own_key if any(own.system is None for own in larger) else "problem.crs"
        raise InputError(
            f"{_finding(name, corners)} and could be degrees or lengths, which gives different "
            f"answers. {suggest_systems(corners, key, plane=not any(own.system for own in files))}"
        )
    if larger or lie_as_a_town(corners):
        raise InputError(
            f"{name}: x and y look like longitude and latitude, not like {file.system}. "
            f"Name this file's own system, as in {own_key}=EPSG:4326."
        )


def _placed(file: RawPositions, system: System, owner: str, *, may_borrow: bool) -> RawPositions:
    if file.system:
        return file
    name = file.table.name
    if system.geographic or not may_borrow:
        key = f"problem.crs.{file.request.key}" if file.request.crs else "problem.crs"
        raise InputError(
            f"{_finding(name, file.corners)}, but {owner} is in {system}. "
            f"{suggest_systems(file.corners, key, system, plane=False)}"
        )
    return replace(file, system=system, basis="customary").with_note(
        f"{name} declares no coordinate system, so it was assumed to use the same one as {owner}: "
        f"{system}. If that is wrong, name its system in problem.crs."
    )


def choose_frame(
    files: Sequence[RawPositions],
    ground: Ground,
    scene: System | None,
    *,
    true_lengths: bool = False,
) -> Frame:
    """The first file leads. Either all files have a system, or none has.

    With `true_lengths` it must not matter whether sites or targets lead, so a projected system is
    kept only if both share it and it is true to scale.
    """
    own = files[0].system
    if own is None:
        return Frame()
    answers = own if _states_xy(files[0], own) else None
    has_sites = files[0].request.key != "targets"
    if scene:
        return Frame(scene, answers if has_sites else scene)
    if not own.geographic:
        everything = np.concatenate([convert(f.xy, f.system or own, own) for f in files])
        # A projection has no place for a point on the far side of the Earth.
        fits = bool(np.isfinite(everything).all())
        if true_lengths:
            is_shared = all(file.system == own for file in files if file.request.key == "targets")
            fits = fits and is_shared and abs(stretch(own, everything) - 1) <= TRUE
        if ground == "as stated" or (fits and not is_distorted(own, everything)):
            return Frame(own, own)
    has_heights = not own.geographic and any(file.z is not None for file in files)
    if true_lengths and not all(file.geographic for file in files):
        has_heights = any(file.request.with_z and file.table.has("z") for file in files)
    if ground != "plane" and not has_heights:
        return Frame(WGS84, answers)
    degrees = np.concatenate([_converted(file, file.xy, WGS84) for file in files])
    plane = flat_around(degrees, None if own.geographic else own)
    if abs(stretch(plane, core(convert(degrees, WGS84, plane))) - 1) > TOLERATED:
        raise InputError(
            f"{files[0].table.name} covers too much of the Earth to be projected onto a plane, "
            "which this problem needs. Use a smaller area, or project it yourself and set "
            "problem.crs=planar."
        )
    return Frame(plane, answers if has_sites else plane)


def in_frame(
    file: RawPositions,
    frame: Frame,
    radius: float | None,
    *,
    whole: bool,
    spacing: float | None = None,
) -> tuple[Points, Rows]:
    """The points, and the table's row for each. With `whole`, each row is one point."""
    table, origin = file.table, file.table.origin
    xy, rows = _converted(file, file.xy, frame.system), np.arange(len(table))
    is_spread, earth = False, Earth.of(radius)
    if file.shapes is not None and not whole:
        shapes = shapes_in(file, file.shapes, frame)
        globe = earth if frame.geographic else None
        centres, (xy, rows) = xy, spread(shapes, xy, spacing, globe, table.name)
        is_spread = len(xy) > len(table) or bool((xy != centres).any())
    if len(rows) > len(table):
        origin = replace(origin, rows=np.arange(len(rows)), lines=origin.lines[rows])
    ids = table.text("id") if table.has("id") else None
    ids = [ids[row] for row in rows.tolist()] if ids and is_spread else ids
    if frame.geographic and file.shapes is not None:
        xy = np.column_stack([beside(xy[:, 0], 0), xy[:, 1]])

    def stated_in(system: System) -> Floats:
        if system == file.system and not is_spread:
            return file.xy
        found = convert(xy, frame.system or system, system).round(9 if system.geographic else 4)
        return np.where(np.isfinite(found), found, np.nan)

    points = Points(xy, frame.geographic, ids, origin, frame.system, earth=earth)
    points = replace(points, degrees=file.degrees)
    if file.request.with_z and not frame.geographic:
        z = np.zeros(len(table)) if file.z is None else file.z * _scale(file, frame)
        points = replace(points, coordinates=np.column_stack([xy, z[rows]]))
    if frame.system is None:
        return points, rows
    if not frame.geographic:
        points = replace(points, degrees=stated_in(WGS84))
    if frame.answers != frame.system:
        written = stated_in(frame.answers) if frame.answers else np.empty((len(xy), 0))
        points = replace(points, written=written, written_in=frame.answers)
    return points, rows


def with_last_decimals(points: Points, file: RawPositions, frame: Frame) -> Points:
    """The file's points with their `precision`, which decides whether one is on a wall."""
    digits = last_decimals(file.corners) * _scale(file, frame) * (DEGREE if file.geographic else 1)
    digits = digits if file.shapes is None else np.full(len(points), digits.min())
    return replace(points, precision=digits)


def shapes_in(file: RawPositions, shapes: Shapes, frame: Frame) -> Shapes:
    if file.system == frame.system:
        return shapes
    shapes = moved(shapes, lambda corners: _converted(file, corners, frame.system))
    return across_date_line(shapes) if frame.geographic else shapes


def _states_xy(file: RawPositions, system: System) -> bool:
    """Degrees on an older datum can lie hundreds of metres from the same numbers in WGS 84."""
    if not system.geographic:
        return True
    return not np.allclose(convert(file.xy[:1], system, WGS84), file.xy[:1], rtol=0, atol=1e-4)


def _converted(file: RawPositions, positions: Floats, system: System | None) -> Floats:
    if not (file.system and system):
        return positions
    found = convert(positions, file.system, system)
    lost = np.asarray(~np.isfinite(found).all(axis=1))
    if lost.any():
        where = file.table.origin.name_rows(lost) if positions is file.xy else "a shape"
        raise InputError(
            f"{file.table.name}, {where}: the position cannot be transformed from {file.system} "
            f"to {system}. Check the position and {file.table.options.crs}."
        )
    return found


def _scale(file: RawPositions, frame: Frame) -> float:
    """Heights are in the unit of their own file's x and y, and in metres beside degrees."""
    return file.system.metres / frame.system.metres if file.system and frame.system else 1.0
