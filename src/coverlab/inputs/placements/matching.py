"""Which candidate site, if any, each sensor of a table stands on."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from coverlab.core.errors import InputError
from coverlab.core.notes import NoteKind, as_note
from coverlab.core.wording import count
from coverlab.inputs.decimals import DEGREE, last_decimals
from coverlab.inputs.earth import ELLIPSOID
from coverlab.inputs.maps.columns import GLOBE, PLANE, has_any_pair, has_pair, with_positions
from coverlab.inputs.maps.frames import Frame, in_frame, with_last_decimals
from coverlab.inputs.maps.points import Points
from coverlab.inputs.maps.stated import Request, Stated, read_stated
from coverlab.inputs.maps.systems import PLANAR, WGS84, Floats, convert, is_flat, read_system
from coverlab.inputs.placements.labels import Reading, note_guessed_column, only_reading, readings
from coverlab.inputs.placements.table import ROLES, PlacementTable, unread_marks
from coverlab.inputs.tables.table import Table

# However few digits a file has, a sensor further from a site than either of these is not on it.
_MOST_SHARE_OF_MAP, _MOST_METRES = 1e-3, 1.0
# A row that also names its site may be this many times further off.
_WITH_A_NAME = 100
_NOWHERE_NEAR = 10  # times the size of the map
_OUR_COLUMNS = (*ROLES, "number", "type_name", "cost", "field_of_view")
# In metres: what a change of coordinate system and back may lose.
_CONVERSION = 0.02
_HALF_DIAGONAL = 0.87  # of a cube with sides of one digit


@dataclass(frozen=True)
class Matched:
    """`site` is -1 for a row that stands elsewhere: at its one of `points`, `gaps` from a site."""

    site: NDArray[np.int64]
    points: Points | None = None
    gaps: Floats | None = None

    @property
    def elsewhere(self) -> NDArray[np.bool_]:
        return self.site < 0


@dataclass(frozen=True)
class _Positions:
    """A point may be `rounding` from where it was meant, by the digits that the file has.

    It may be a further `noise` off through arithmetic. Both are in the sites' unit of length.
    """

    points: Points
    rounding: float
    noise: float
    has_heights: bool
    columns: str


def match_sites(given: PlacementTable, sites: Points, targets: Points | None = None) -> Matched:
    given.notes += unread_marks(given.table, _OUR_COLUMNS)
    positions, match = _read_positions(given, sites), given.options.match
    if positions is None and match == "position":
        owner = given.table.name if sites.coordinates.size else "this instance"
        raise InputError(f"--match position: {owner} has no coordinates.")
    found = [] if match == "position" else readings(given, sites)
    if positions:
        return _by_position(given, sites, targets, positions, found)
    reading = only_reading(given, sites, found)
    shared = np.array([len(own or ()) > 1 for own in reading.sites])
    fix = "Give the sites' numbers, or their coordinates as well."
    reading.table.refuse(shared, "id", "is the id of several sites", fix)
    note_guessed_column(given, reading)
    given.read_as.append(f"sites matched by {reading}")
    return Matched(np.array([own[0] for own in reading.sites if own], dtype=np.int64))


def _by_position(
    given: PlacementTable,
    sites: Points,
    targets: Points | None,
    positions: _Positions,
    found: Sequence[Reading],
) -> Matched:
    axes = slice(None if positions.has_heights else 2)
    places, spots = (_in_lengths(own)[:, axes] for own in (sites, positions.points))
    mapped = [_in_lengths(own) for own in (sites, targets) if own and own.coordinates.size]
    size = float(np.linalg.norm(np.ptp(np.concatenate(mapped), axis=0)))
    most = _MOST_SHARE_OF_MAP * size
    most = min(most, _MOST_METRES / sites.system.metres) if sites.system else most
    tree = KDTree(places)
    gaps = tree.query(spots)[0]
    if gaps.min() > _NOWHERE_NEAR * size > 0 and given.options.match is None:
        raise InputError(
            f"The sensors in {given.table.name} lie nowhere near the sites, when read by "
            f"{positions.columns}. Name their coordinate system with --crs, and check that the "
            "columns are not swapped. To score them at those positions anyway, add --match "
            "position."
        )
    is_near = gaps <= min(positions.rounding, most) + positions.noise
    nearest = tree.query_ball_point(spots, gaps * (1 + 1e-9), return_sorted=True)
    choices: list[list[int]] = [own * bool(is_near[row]) for row, own in enumerate(nearest)]

    slack = min(positions.rounding, _WITH_A_NAME * most) + positions.noise
    confirmed = [_confirmed(own, places, spots, slack) for own in found]
    how = positions.columns
    for reading, named in zip(found, confirmed, strict=True):
        if any(named) and all(own is None or own for own in named):
            choices = [own or other for own, other in zip(named, choices, strict=True)]
            how += f", and {reading}"
            break
    else:
        _doubt_names(given, found, confirmed)
    given.read_as.append(f"sites matched by {how}")
    site = _one_each(given, choices)
    moved = np.where(site < 0, 0, np.linalg.norm(places[site] - spots, axis=1))
    if (shifted := moved > positions.noise).any():
        given.notes.append(
            f"{count(int(shifted.sum()), 'sensor')} within {moved.max():.2g}{unit_of(sites)} of a "
            f"site, which is within the rounding of the coordinates in {given.table.name}, "
            f"{'were' if shifted.sum() > 1 else 'was'} assumed to be at that site."
        )
    if not positions.has_heights and (site < 0).any():
        given.notes.append(
            f"{given.table.name} has no z, so each sensor that is not at a site was given the z "
            "of the nearest site."
        )
    return Matched(site, positions.points, gaps)


def unit_of(sites: Points) -> str:
    """To follow a distance."""
    if sites.system is None:
        return ""
    return " m" if sites.system.metres == 1 else f" {sites.system.unit}"


def _confirmed(
    reading: Reading, places: Floats, spots: Floats, slack: float
) -> list[list[int] | None]:
    """Of the sites that each row names, those that lie at its position."""
    return [
        own if own is None else [s for s in own if np.linalg.norm(places[s] - spot) <= slack]
        for own, spot in zip(reading.sites, spots, strict=True)
    ]


def _doubt_names(
    given: PlacementTable, found: Sequence[Reading], confirmed: Sequence[Sequence[list[int] | None]]
) -> None:
    """People number their own sensors too, so numbers that fit no position prove nothing."""
    name, doubts = given.table.name, []
    for reading, named in zip(found, confirmed, strict=True):
        pairs = zip(reading.sites, named, strict=True)
        wrong = np.array([bool(own) and not there for own, there in pairs])
        if wrong.any() and (reading.match == "id" or reading.role == "site"):
            doubts.append((sum(map(bool, named)), reading, given.rows(wrong)))
    if not doubts:
        return
    agreeing, reading, rows = max(doubts, key=lambda doubt: doubt[0])
    finding = f"In {name}, {reading} refer to sites that are not at the coordinates of {rows}."
    is_meant = agreeing or reading.role == "site" or not reading.is_numeric
    if is_meant and all(own is None or own for own in reading.sites):
        raise InputError(f"{finding} Choose with --match {reading.match} or --match position.")
    given.notes.append(f"{finding} The coordinates were used.")


def _one_each(given: PlacementTable, choices: Sequence[Sequence[int]]) -> NDArray[np.int64]:
    """Sites may share a position, as when two cameras hang on one pole. Each is used in turn."""
    site = np.array([own[0] if own else -1 for own in choices], dtype=np.int64)
    shared = np.array([len(own) > 1 for own in choices])
    used = Counter(site[~shared].tolist())
    for row in np.flatnonzero(shared).tolist():
        site[row] = chosen = min(choices[row], key=lambda own: used[own])
        used[chosen] += 1
    if shared.any():
        given.notes.append(
            f"Several sites lie at the position in {given.table.name}, {given.rows(shared)}. The "
            "first free one was used. To choose another, add a column named site."
        )
    return site


def _in_lengths(points: Points) -> Floats:
    """Coordinates between which short distances are those on the ground."""
    if points.geographic:
        return ELLIPSOID.radius * ELLIPSOID.in_space(points.coordinates)
    return points.coordinates


def _read_positions(given: PlacementTable, sites: Points) -> _Positions | None:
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
    frame = Frame(sites.system, answers)
    points = with_last_decimals(in_frame(file, frame, None, whole=True)[0], file, frame)
    given.notes += [n for n in file.table.notes if as_note(n).kind is not NoteKind.TWO_POSITIONS]
    if request.with_z and file.z is None:
        points = _at_site_heights(points, sites)
    metres = sites.system.metres if sites.system else 1.0
    unit = DEGREE if file.geographic else file.system.metres if file.system else 1
    noise = 1e-13 * float(np.abs(_in_lengths(sites)).max())
    noise += _CONVERSION / metres * (file.system != sites.system)
    names = " and ".join(repr(file.table.title(role)) for role in file.roles)
    columns = (file.geometry.source if file.geometry else names) + (
        f" in {file.system}" if file.system else ""
    )
    rounding = _HALF_DIAGONAL * last_decimals(file.xy).min() * unit / metres
    return _Positions(points, rounding, noise, file.z is not None or not request.with_z, columns)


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
    crs = usual if is_flat(usual) or not has_pair(table, GLOBE) else None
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
    apart = gaps > _CONVERSION + DEGREE * last_decimals(degrees.xy).min()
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
            return table.naming(**names)
    return None


def _at_site_heights(points: Points, sites: Points) -> Points:
    level = points.coordinates[:, :2]
    nearest = KDTree(sites.coordinates[:, :2]).query(level)[1]
    return replace(points, coordinates=np.column_stack([level, sites.coordinates[nearest, 2]]))
