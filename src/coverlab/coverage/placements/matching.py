"""Which candidate site, if any, each sensor of a table stands on.

A column may name the sites by number from 0 or 1, or by id. Coordinates come before such names,
and then show which way of reading them is meant.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from coverlab.core.errors import InputError
from coverlab.core.notes import NoteKind, as_note
from coverlab.core.wording import count
from coverlab.coverage.placements.table import (
    ROLES,
    SETTINGS,
    Match,
    PlacementTable,
    no_header,
    notes_on_marks,
)
from coverlab.inputs.earth import ELLIPSOID
from coverlab.inputs.maps.extent import DEGREE, last_decimals
from coverlab.inputs.maps.frames import Frame, in_frame, with_last_decimals
from coverlab.inputs.maps.points import Points, unit_suffix
from coverlab.inputs.maps.position_columns import (
    GLOBE,
    PLANE,
    has_any_pair,
    has_pair,
    with_positions,
)
from coverlab.inputs.maps.raw_positions import RawPositions, Request, read_raw_positions
from coverlab.inputs.maps.roads import plain_names
from coverlab.inputs.maps.systems import PLANAR, WGS84, Floats, convert, is_flat, read_system
from coverlab.inputs.tables.numbers import is_number
from coverlab.inputs.tables.roles import normal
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

# 1.000 may be one or a thousand.
_NUMBER = re.compile(r"(?!.*[.,]\d{3}$)[-+]?\d{1,18}([.,]\d+)?([eE][-+]?\d{1,2})?")
_FIRST_NUMBERS: dict[int, Match] = {0: "number0", 1: "number1"}
_WORDS = {"number0": "numbers from 0", "number1": "numbers from 1", "id": "ids"}


@dataclass(frozen=True)
class Matches:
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


@dataclass(frozen=True)
class _Reading:
    """For each row, the sites that its cell may name, or None if the cell is empty.

    `table` has the column in the role of the id. `role` is what the column's name suggests.
    """

    match: Match
    role: str
    table: Table
    sites: Sequence[Sequence[int] | None]

    @property
    def column(self) -> str:
        return self.table.named_columns["id"]

    @property
    def unknown(self) -> NDArray[np.bool_]:
        return np.array([not own for own in self.sites])

    @property
    def fits(self) -> bool:
        return all(self.sites)

    @property
    def is_numeric(self) -> bool:
        return all(is_number(cell) for cell in self.table.text("id") if cell)

    def __str__(self) -> str:
        return f"the {_WORDS[self.match]} in {self.column!r}"


def match_sites(given: PlacementTable, sites: Points, targets: Points | None = None) -> Matches:
    given.notes += notes_on_marks(given.table, _OUR_COLUMNS)
    positions, match = _read_positions(given, sites), given.options.match
    if positions is None and match == "position":
        owner = given.table.name if sites.coordinates.size else "this instance"
        raise InputError(f"--match position: {owner} has no coordinates.")
    found = [] if match == "position" else _readings(given, sites)
    if positions:
        return _by_position(given, sites, targets, positions, found)
    reading = _only_reading(given, sites, found)
    shared = np.array([len(own or ()) > 1 for own in reading.sites])
    fix = "Give the sites' numbers, or their coordinates as well."
    reading.table.refuse(shared, "id", "is the id of several sites", fix)
    _note_guessed_column(given, reading)
    given.read_as.append(f"sites matched by {reading}")
    return Matches(np.array([own[0] for own in reading.sites if own], dtype=np.int64))


# By the numbers or ids in a column


def _readings(given: PlacementTable, sites: Points) -> list[_Reading]:
    """The most likely come first."""
    table = given.table
    numbers = sites.origin.rows.tolist() if sites.origin else range(len(sites))
    by_number: dict[float, list[int]] = {number: [site] for site, number in enumerate(numbers)}
    by_id = defaultdict(list)
    for site, name in enumerate(plain_names(sites.ids or [])):
        by_id[name].append(site)
    found = []
    for role, column in _columns(table, by_id.keys() - {""}):
        if role != "site" and table.header[column] in by_id and table.sheet.delimiter:
            raise no_header(table.name)
        own = replace(table, named_columns={"id": table.header[column]})
        cells, blank = plain_names(own.text("id")), own.blank("id").tolist()
        values = [None if gap else _number(cell) for cell, gap in zip(cells, blank, strict=True)]
        if any(value is not None and math.isfinite(value) for value in values):
            for first, match in _FIRST_NUMBERS.items():
                named = [None if v is None else by_number.get(v - first, []) for v in values]
                found.append(_Reading(match, role, own, named))
        if by_id and any(cells):
            # --out puts an apostrophe before an id that a spreadsheet would run.
            named = [
                by_id.get(cell) or by_id.get(cell.removeprefix("'"), []) if cell else None
                for cell in cells
            ]
            found.append(_Reading("id", role, own, named))
    return sorted(found, key=lambda reading: reading.match == "number1")


def _number(cell: str) -> float:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan


def _columns(table: Table, ids: set[str]) -> Iterator[tuple[str, int]]:
    site, name = table.find("site"), table.find("id")
    if site is not None:
        yield "site", site
    if name not in (None, site) or (name is not None and table.has_named("id")):
        yield "id", name or 0
    for column, title in enumerate(table.header):
        if column in (site, name) or not title or table.header.count(title) > 1:
            continue
        cells = table.sheet.columns[column].cells[table.rows].tolist()
        names_sites = ids.issuperset(plain_names(cells)) and not all(map(is_number, cells))
        # The tables of an exported instance have their sites' numbers in `number`.
        is_numbering = title == "number" and site is None and not ids
        is_list = len(table.header) == 1 and not any(map(table.has, SETTINGS))
        if names_sites or is_numbering or is_list:
            yield "other", column


def _only_reading(given: PlacementTable, sites: Points, found: Sequence[_Reading]) -> _Reading:
    """For a table without positions, which could otherwise tell the readings apart."""
    name, match = given.table.name, given.options.match
    if match:
        found = [own for own in found if own.match == match]
    elif sites.ids:  # an id that no site has is a mistake, and does not make the ids row numbers
        found = [own for own in found if own.role != "id" or own.match == "id"]
    if not found:
        raise InputError(_nothing_names_sites(given, sites))
    fitting = [own for own in found if own.fits and (match or own.match != "number1")]
    if not fitting:
        _refuse_unknown(found, sites)
    if match:
        return fitting[0]
    ids = next((own for own in found if own.role == "id" and own.match == "id"), None)
    if ids and any(ids.sites):  # it settles how to read a column of numbers beside it
        rivals = [own for own in found if own.role == "site" and own.fits]
        if agreeing := [own for own in rivals if _agree(own, ids)]:
            return agreeing[0]
        if rivals:
            raise _two_ways(name, rivals[0], ids)
    first = fitting[0]
    for other in fitting[1:]:
        if other.column == first.column or other.match == "id":
            if not _agree(first, other):
                raise _two_ways(name, first, other)
            return first
    _note_rivals(given, first, found)
    return first


def _agree(first: _Reading, second: _Reading) -> bool:
    pairs = zip(first.sites, second.sites, strict=True)
    return all(not (own and other) or not set(own).isdisjoint(other) for own, other in pairs)


def _two_ways(name: str, first: _Reading, second: _Reading) -> InputError:
    return InputError(
        f"{name} can be read in two ways that give different sites: by {first}, or by {second}. "
        f"Choose with --match {first.match} or --match {second.match}."
    )


def _note_rivals(given: PlacementTable, chosen: _Reading, found: Sequence[_Reading]) -> None:
    from_one = any(own.match == "number1" and own.fits for own in found)
    if chosen.match == "number0" and from_one:
        given.notes.append(given.counted_from_zero)
    elif chosen.match == "id" and chosen.is_numeric:
        given.notes.append(
            f"The numbers in {given.table.name} were read as the sites' ids. If they are row "
            "numbers, add --match number0 or --match number1."
        )


def _note_guessed_column(given: PlacementTable, chosen: _Reading) -> None:
    table, column = given.table, chosen.column
    is_list = sum(map(bool, table.header)) == 1
    if chosen.role == "other" and is_list and normal(column) not in ("sites", "number"):
        given.notes.append(
            f"{column!r} in {table.name} was read as the column's name, and not as a sensor."
        )
    elif chosen.role == "id" and chosen.match != "id" and not (is_list or table.has_named("id")):
        given.notes.append(
            f"{column!r} in {table.name} was assumed to hold the sites' numbers. If another "
            "column does, name it with --column site=NAME."
        )


def _refuse_unknown(found: Sequence[_Reading], sites: Points) -> None:
    best = min(found, key=lambda own: (own.fits, int(own.unknown.sum()), own.match == "number1"))
    last = int(sites.origin.rows[-1]) if sites.origin else len(sites) - 1
    first = int(best.match == "number1")
    cause = f"is not a site number: they run from {first} to {last + first}"
    fix = None
    if best.match == "id":
        cause = "is not the id of any site"
        fix = "Write it as in the table of sites, including any leading zeros."
        if best.is_numeric:
            fix += " If these are row numbers, add --match number0 or --match number1."
    if any(own.fits for own in found):
        fix = "If the first site is 1, add --match number1."
    best.table.refuse(best.unknown, "id", cause, fix)


def _nothing_names_sites(given: PlacementTable, sites: Points) -> str:
    ways = {
        "site numbers in a column named site": given.options.match != "id",
        "their ids": bool(sites.ids) and given.options.match in (None, "id"),
        "x and y, or lat and lon": bool(sites.coordinates.size) and not given.options.match,
    }
    usable = "; or ".join(way for way, is_usable in ways.items() if is_usable)
    if not usable:
        return "--match id: the sites of this instance have no ids."
    return (
        f"{given.table.name} does not say where its sensors are. It has {given.table.listing()}, "
        f"and needs {usable}. Name a column as in --column site=NAME."
    )


# By coordinates


def _by_position(
    given: PlacementTable,
    sites: Points,
    targets: Points | None,
    positions: _Positions,
    found: Sequence[_Reading],
) -> Matches:
    axes = slice(None if positions.has_heights else 2)
    places, spots = (_in_lengths(own)[:, axes] for own in (sites, positions.points))
    size = _map_size(sites, targets)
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
    choices: list[list[int]] = [own if is_near[row] else [] for row, own in enumerate(nearest)]

    slack = min(positions.rounding, _WITH_A_NAME * most) + positions.noise
    confirmed = [_confirmed(own, places, spots, slack) for own in found]
    how = positions.columns
    for reading, named in zip(found, confirmed, strict=True):
        if any(named) and all(own is None or own for own in named):
            choices = [own or other for own, other in zip(named, choices, strict=True)]
            how += f", and {reading}"
            break
    else:
        _check_names_against_positions(given, found, confirmed)
    given.read_as.append(f"sites matched by {how}")
    site = _one_each(given, choices)
    moved = np.where(site < 0, 0, np.linalg.norm(places[site] - spots, axis=1))
    _note_moves(given, sites, moved, positions.noise)
    if not positions.has_heights and (site < 0).any():
        given.notes.append(
            f"{given.table.name} has no z, so each sensor that is not at a site was given the z "
            "of the nearest site."
        )
    return Matches(site, positions.points, gaps)


def _map_size(sites: Points, targets: Points | None) -> float:
    mapped = [_in_lengths(own) for own in (sites, targets) if own and own.coordinates.size]
    return float(np.linalg.norm(np.ptp(np.concatenate(mapped), axis=0)))


def _note_moves(given: PlacementTable, sites: Points, moved: Floats, noise: float) -> None:
    if shifted := int((moved > noise).sum()):
        given.notes.append(
            f"{count(shifted, 'sensor')} within {moved.max():.2g}{unit_suffix(sites)} of a "
            f"site, which is within the rounding of the coordinates in {given.table.name}, "
            f"{'were' if shifted > 1 else 'was'} assumed to be at that site."
        )


def _confirmed(
    reading: _Reading, places: Floats, spots: Floats, slack: float
) -> list[list[int] | None]:
    """Of the sites that each row names, those that lie at its position."""
    return [
        own if own is None else [s for s in own if np.linalg.norm(places[s] - spot) <= slack]
        for own, spot in zip(reading.sites, spots, strict=True)
    ]


def _check_names_against_positions(
    given: PlacementTable,
    found: Sequence[_Reading],
    confirmed: Sequence[Sequence[list[int] | None]],
) -> None:
    """People number their own sensors too, so numbers that fit no position prove nothing."""
    name, conflicts = given.table.name, []
    for reading, named in zip(found, confirmed, strict=True):
        pairs = zip(reading.sites, named, strict=True)
        wrong = np.array([bool(own) and not there for own, there in pairs])
        if wrong.any() and (reading.match == "id" or reading.role == "site"):
            conflicts.append((sum(map(bool, named)), reading, given.rows(wrong)))
    if not conflicts:
        return
    agreeing, reading, rows = max(conflicts, key=lambda conflict: conflict[0])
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
    given.notes += [
        note for note in file.table.notes if as_note(note).kind is not NoteKind.TWO_POSITIONS
    ]
    if request.with_z and file.z is None:
        points = _at_site_heights(points, sites)
    metres = sites.system.metres if sites.system else 1.0
    unit = DEGREE if file.geographic else file.system.metres if file.system else 1
    noise = 1e-13 * float(np.abs(_in_lengths(sites)).max())
    if file.system != sites.system:
        noise += _CONVERSION / metres
    names = " and ".join(repr(file.table.title(role)) for role in file.roles)
    columns = (file.geometry.source if file.geometry else names) + (
        f" in {file.system}" if file.system else ""
    )
    rounding = _HALF_DIAGONAL * last_decimals(file.xy).min() * unit / metres
    return _Positions(points, rounding, noise, file.z is not None or not request.with_z, columns)


def _in_a_plane(given: PlacementTable, table: Table, _: Points, request: Request) -> RawPositions:
    file = read_raw_positions(_with_own_xy(table) or table, replace(request, crs=PLANAR))
    if file.geographic or given.options.crs not in (None, PLANAR):
        raise InputError(
            f"{table.name} has geographic positions, but the sites have x and y in an unknown "
            "coordinate system. Give x and y like the sites', or name their system in the "
            "instance's problem.crs."
        )
    if file.system:
        file = file.with_note(f"The sites were assumed to be in {file.system}, as {table.name} is.")
    return replace(file, system=None)


def _on_the_earth(
    given: PlacementTable, table: Table, sites: Points, request: Request
) -> RawPositions:
    """Degrees come first, since x and y that state no system could be in any."""
    asked = given.options.crs
    if asked and read_system(asked, "--crs") is None:
        asked = sites.crs
    if asked:
        return read_raw_positions(table, replace(request, crs=asked, insist=True))
    usual = sites.crs or WGS84.definition
    crs = usual if is_flat(usual) or not has_pair(table, GLOBE) else None
    file = read_raw_positions(table, replace(request, crs=crs, prefer=GLOBE))
    if file.basis == "named" and not given.is_our_own:
        file = file.with_note(
            f"{table.name} declares no coordinate system, so it was assumed to use the same one "
            f"as the sites: {file.system}. If that is wrong, name its system with --crs."
        )
    if not (file.geographic and sites.crs and (plane := _with_own_xy(table))):
        return file
    try:
        other = read_raw_positions(plane, replace(request, crs=sites.crs))
    except InputError:  # columns that were not asked for
        return file
    return _more_exact(file, other)


def _more_exact(degrees: RawPositions, plane: RawPositions) -> RawPositions:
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
