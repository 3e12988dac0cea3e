"""The positions in a table of sensors, brought into the frame of the sites."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from coverlab.earth import ELLIPSOID
from coverlab.errors import InputError
from coverlab.inputs.maps.columns import GLOBE, PLANE, has_any_pair, has_pair, with_positions
from coverlab.inputs.maps.frames import Frame, in_frame
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.stated import Request, Stated, read_stated
from coverlab.inputs.maps.systems import PLANAR, WGS84, Floats, convert, read_system
from coverlab.inputs.placements.table import PlacementTable
from coverlab.inputs.tables.table import Table

# In metres: what a change of coordinate system and back may lose.
_CONVERSION = 0.02
_DEGREE = np.radians(ELLIPSOID.radius)
_HALF_DIAGONAL = 0.87  # of a cube with sides of one digit


@dataclass(frozen=True)
class Positions:
    """A point may be `rounding` from where it was meant, by the digits that the file has.

    It may be a further `noise` off through arithmetic. Both are in the sites' unit of length.
    """

    points: Points
    rounding: float
    noise: float
    has_heights: bool
    columns: str


def in_lengths(points: Points) -> Floats:
    """Coordinates between which short distances are those on the ground."""
    if points.geographic:
        return ELLIPSOID.radius * ELLIPSOID.in_space(points.coordinates)
    return points.coordinates


def read_positions(given: PlacementTable, sites: Points) -> Positions | None:
    """None if the table or the sites have no coordinates."""
    if not sites.coordinates.size or given.options.match not in (None, "position"):
        return None
    table = with_positions(given.table, crs=None if sites.system else PLANAR)
    pairs = (pair for pair in (PLANE, GLOBE) if has_pair(table, pair))
    if not has_any_pair(table) or all(table.blank(pair[0]).all() for pair in pairs):
        return None
    request = Request("placement", with_z=sites.coordinates.shape[1] == 3, in_plane=True)
    read = _on_the_earth if sites.system else _in_a_plane
    file = read(given, table, sites, request)
    answers = read_system(sites.crs, "the sites") if sites.crs else None
    points = in_frame(file, Frame(sites.system, answers), None, whole=True)[0]
    given.notes += [note for note in file.table.notes if " has both x, y and lat" not in note]
    if request.with_z and file.z is None:
        points = _at_site_heights(points, sites)
    metres = sites.system.metres if sites.system else 1.0
    unit = _DEGREE if file.geographic else file.system.metres if file.system else 1
    noise = 1e-13 * float(np.abs(in_lengths(sites)).max())
    noise += _CONVERSION / metres * (file.system != sites.system)
    names = " and ".join(repr(file.table.header[file.table.require(role)]) for role in file.roles)
    columns = (file.geometry.source if file.geometry else names) + (
        f" in {file.system}" if file.system else ""
    )
    rounding = _HALF_DIAGONAL * _last_digit(file.xy) * unit / metres
    return Positions(points, rounding, noise, file.z is not None or not request.with_z, columns)


def _in_a_plane(given: PlacementTable, table: Table, _: Points, request: Request) -> Stated:
    file = read_stated(_with_own_xy(table) or table, replace(request, crs=PLANAR))
    if file.geographic or given.options.crs not in (None, PLANAR):
        raise InputError(
            f"{table.name} has geographic positions, but the sites have x and y in an unknown "
            "coordinate system. Give x and y like the sites', or name their system in the "
            "instance's problem.crs."
        )
    if file.system:
        file = file.with_note(f"The sites were assumed to be in {file.system}, as {table.name} is.")
    return replace(file, system=None)


def _on_the_earth(given: PlacementTable, table: Table, sites: Points, request: Request) -> Stated:
    """Degrees come first, since x and y that state no system could be in any."""
    asked = given.options.crs
    if asked and read_system(asked, "--crs") is None:
        asked = sites.crs
    if asked:
        return read_stated(table, replace(request, crs=asked, insist=True))
    usual = sites.crs or WGS84.definition
    is_flat = (system := read_system(usual, "the sites")) is not None and not system.geographic
    crs = usual if is_flat or not has_pair(table, GLOBE) else None
    file = read_stated(table, replace(request, crs=crs, prefer=GLOBE))
    if file.basis == "named" and not given.is_our_own:
        file = file.with_note(
            f"{table.name} declares no coordinate system, so it was assumed to use the same one "
            f"as the sites: {file.system}. If that is wrong, name its system with --crs."
        )
    if not (file.geographic and sites.crs and (plane := _with_own_xy(table))):
        return file
    try:
        other = read_stated(plane, replace(request, crs=sites.crs))
    except InputError:  # columns that were not asked for
        return file
    return _more_exact(file, other)


def _more_exact(degrees: Stated, plane: Stated) -> Stated:
    """x and y in the sites' system need no conversion, if they say the same as the degrees."""
    first, second = (convert(own.xy, own.system or WGS84, WGS84) for own in (degrees, plane))
    gaps = ELLIPSOID.geodesics(first, np.nan_to_num(second, posinf=0))[0]
    gaps = np.nan_to_num(gaps, nan=np.inf)
    apart = gaps > _CONVERSION + _DEGREE * _last_digit(degrees.xy)
    if not apart.any():
        return plane
    table = degrees.table
    return degrees.with_note(
        f"In {table.name}, x and y in {plane.system} differ from lat and lon for "
        f"{table.origin.name_rows(apart)}. Lat and lon were used. To use x and y instead, add "
        f"--column x={plane.table.named_columns['x']} --column y={plane.table.named_columns['y']}."
    )


def _with_own_xy(table: Table) -> Table | None:
    """The table by the x and y that it has beside its degrees, also as attributes of a layer."""
    if not has_pair(table, GLOBE) or any(map(table.has_named, (*PLANE, *GLOBE))):
        return None
    for prefix in ("", "properties/"):
        names = {role: prefix + role for role in PLANE}
        if set(names.values()) <= set(table.header):
            return replace(table, named_columns={**table.named_columns, **names})
    return None


def _at_site_heights(points: Points, sites: Points) -> Points:
    level = points.coordinates[:, :2]
    nearest = KDTree(sites.coordinates[:, :2]).query(level)[1]
    return replace(points, coordinates=np.column_stack([level, sites.coordinates[nearest, 2]]))


def _last_digit(values: Floats) -> float:
    digits = (10.0**-places for places in range(13) if (values.round(places) == values).all())
    return next(digits, 0.0)
