"""One table's positions as its file states them, and the system that they are in."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.notes import Note, NoteKind
from coverlab.inputs.maps.coordinates import (
    are_written_as_degrees,
    other_degrees,
    read_degrees,
    read_heights,
    read_plane,
)
from coverlab.inputs.maps.position_columns import (
    GLOBE,
    PLANE,
    Pair,
    as_pair,
    choose_pair,
    has_any_pair,
    with_positions,
)
from coverlab.inputs.maps.shapes import Shapes, across_date_line, central_points, corners_of
from coverlab.inputs.maps.systems import WGS84, Floats, System, read_system
from coverlab.inputs.tables.sheet import Geometry
from coverlab.inputs.tables.table import Table

_LIKE_Z = re.compile(r"(?i)height|elev|(\b|_)(z|alt)(itude|coord|\b|_)|^ele$")

Basis = Literal["declared", "named", "customary", "unknown"]


@dataclass(frozen=True)
class Request:
    """How to read the file in `problem.<key>`.

    `crs` holds where the file declares no system, and with `insist` in any case. `with_z`
    asks for heights, which beside degrees count only if the points will lie `in_plane`.
    `outlines` asks for a table's shapes, even if it has points too. `skip_blank` names the roles,
    besides the coordinates, whose blanks are skipped, and is None if no row is.
    """

    key: str = "sites"
    crs: str | None = None
    insist: bool = False
    spacing: float | str | None = None
    skip_blank: tuple[str, ...] | None = None
    with_z: bool = False
    in_plane: bool = False
    prefer: Pair | None = None
    outlines: bool = False


@dataclass(frozen=True)
class RawPositions:
    """`xy` are in `system`, east first, and `basis` says how that is known.

    `degrees` are the longitudes and latitudes that a table has beside its x and y.
    """

    request: Request
    table: Table
    xy: Floats
    system: System | None
    basis: Basis
    z: Floats | None = None
    shapes: Shapes | None = None
    degrees: Floats | None = None

    @property
    def geographic(self) -> bool:
        return self.system is not None and self.system.geographic

    @property
    def roles(self) -> Pair:
        return GLOBE if self.geographic else PLANE

    @property
    def geometry(self) -> Geometry | None:
        return _geometry(self.table, self.roles)

    @property
    def has_own_z(self) -> bool:
        """Whether the heights are the geometry's, and not a column's."""
        return self.geometry is not None and self.table.find("z") == 2

    @property
    def corners(self) -> Floats:
        return self.xy if self.shapes is None else corners_of(self.shapes)

    def with_note(self, note: str) -> "RawPositions":
        return replace(self, table=self.table.with_note(note))


def has_points(table: Table) -> bool:
    return has_any_pair(with_positions(table))


def read_raw_positions(table: Table, request: Request) -> RawPositions:
    sampled = request.spacing is not None
    table = with_positions(table, crs=request.crs, sampled=sampled, outlines=request.outlines)
    _require_positions(table)
    table, pair = choose_pair(table, request.crs, prefer=request.prefer)
    table, system, basis = _find_system(table, pair, request)
    roles = GLOBE if system and system.geographic else PLANE
    table, with_z = _choose_heights(as_pair(table, pair, roles), roles, request)
    table = _placed_rows(table, roles, request.skip_blank, with_z=with_z)
    table, xy = read_degrees(table) if roles == GLOBE else (table, read_plane(table, system))
    table, z = read_heights(table, system) if with_z else (table, None)
    if request.with_z and not with_z and roles == PLANE:
        table = _noting_unused_heights(table)
    file = RawPositions(request, table, xy, system, basis, z)
    if (geometry := file.geometry) and geometry.shapes is not None:
        return _with_shapes(file, geometry.shapes[table.rows])
    return replace(file, degrees=other_degrees(table)) if roles == pair == PLANE else file


def _require_positions(table: Table) -> None:
    if has_any_pair(table):
        return
    if len(table) > 1 and table.sheet.columns[0].cells.tolist() == list(table.header[1:]):
        raise InputError(
            f"{table.name} is a matrix of distances, and has no positions. "
            "The angular and deployment families take it as problem.distances."
        )
    raise InputError(
        f"{table.name} needs the columns x and y, or lat and lon; it has {table.listing()}. "
        f"Rename them, or name them as in {table.options.column('x')}=NAME."
    )


def _choose_heights(table: Table, roles: Pair, request: Request) -> tuple[Table, bool]:
    """The table with a note if its heights are left out, and whether they are to be read."""
    has_z = request.with_z and table.has("z")
    if not has_z or roles == PLANE or request.in_plane:
        return table, has_z
    note = (
        f"The heights in {table.name} are ignored, because positions in degrees are placed on "
        "the Earth's surface."
    )
    return table.with_note(note), False


def _placed_rows(
    table: Table, roles: Pair, skip_blank: tuple[str, ...] | None, *, with_z: bool
) -> Table:
    """Skips the rows with blanks if that is asked for, and refuses features that lie nowhere."""
    if skip_blank is not None:
        table = _without_blanks(table, [*roles, "z"] if with_z else [*roles], "coordinates")
        for role in filter(table.has, skip_blank):
            table = _without_blanks(table, [role], f"{role}s")
    if _geometry(table, roles) and (empty := table.blank(roles[0]) & table.blank(roles[1])).any():
        raise InputError(
            f"{table.name} has no position for {table.origin.name_rows(empty)}. "
            f"{table.options.or_skip('Fill it in')}"
        )
    return table


def _geometry(table: Table, pair: Pair) -> Geometry | None:
    """The file's geometry, unless the user named other columns."""
    return table.sheet.geometry if list(map(table.find, pair)) == [0, 1] else None


def _find_system(table: Table, pair: Pair, request: Request) -> tuple[Table, System | None, Basis]:
    asked = read_system(request.crs, table.options.crs) if request.crs else None
    geometry = _geometry(table, pair)
    declared = read_system(geometry.crs, table.name) if geometry and geometry.crs else None
    is_wrong = declared and declared.geographic and request.crs and _beyond_degrees(table)
    if declared and asked != declared and (request.insist or is_wrong):
        note = f"{table.name} declares {declared}, but {table.options.crs} overrides it."
        return table.with_note(note), asked, "named"
    if declared:
        return table, declared, "declared"
    if asked and asked.geographic:
        return table, asked, "named"
    if pair == GLOBE:
        # A geometry is in degrees only by custom, whereas columns are so by their names.
        if geometry and request.crs and (request.insist or not asked or _beyond_degrees(table)):
            return table, asked, "named"
        return table, WGS84, "customary"
    if are_written_as_degrees(table):
        return table, WGS84, "customary"
    if request.crs:
        return table, asked, "named"
    is_plane = table.sheet.in_lengths or (geometry is not None and geometry.crs is not None)
    return table, None, "declared" if is_plane else "unknown"


def _beyond_degrees(table: Table) -> bool:
    filled = table.where(~(table.blank("lon") | table.blank("lat")))
    lon, lat = np.abs(filled.numbers("lon")), np.abs(filled.numbers("lat"))
    return bool(len(filled) and np.median(np.maximum(lon, lat)) > 360)


def _without_blanks(table: Table, roles: list[str], noun: str) -> Table:
    blank = np.logical_or.reduce([table.blank(role) for role in roles])
    if blank.all():
        raise InputError(f"Every row of {table.name} has blank {noun}. Fill them in.")
    if not blank.any():
        return table
    rows = table.origin.name_rows(blank)
    return table.where(~blank).with_note(
        f"Rows with blank {noun} in {table.name} were skipped: {rows}."
    )


def _noting_unused_heights(table: Table) -> Table:
    likely = [name for name in table.header if _LIKE_Z.search(name)]
    if not likely:
        return table
    text = (
        f"Each point in {table.name} lies at z = 0. To take z from its column {likely[0]!r}, name "
        f"it in {table.options.column('z')}."
    )
    return table.with_note(Note(text, NoteKind.ASSUMED_FLAT))


def _with_shapes(file: RawPositions, shapes: Shapes) -> RawPositions:
    if not file.geographic:
        return replace(file, shapes=shapes)
    whole, xy = across_date_line(shapes), file.xy.copy()
    joined = np.array([new is not old for new, old in zip(whole, shapes, strict=True)])
    xy[joined] = central_points(whole[joined])[:, :2]
    return replace(file, xy=xy, shapes=whole)
