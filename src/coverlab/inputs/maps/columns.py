"""Which columns of a table give the positions, and their numbers."""

from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.notes import Note, NoteKind
from coverlab.inputs.maps.degrees import read_angles
from coverlab.inputs.maps.extent import are_map_sized
from coverlab.inputs.maps.keys import ONE_COLUMN_ROLES
from coverlab.inputs.maps.one_column import candidates, from_one_column, with_sheet
from coverlab.inputs.maps.systems import Floats, is_flat
from coverlab.inputs.tables.table import Table

Pair = tuple[str, str]
PLANE: Pair = ("x", "y")
GLOBE: Pair = ("lon", "lat")


def has_pair(table: Table, pair: Pair) -> bool:
    return all(map(table.has, pair))


def has_any_pair(table: Table) -> bool:
    return has_pair(table, PLANE) or has_pair(table, GLOBE)


def with_positions(
    table: Table, *, crs: str | None = None, sampled: bool = False, outlines: bool = False
) -> Table:
    """The table with columns of coordinates, if one column or a GeoParquet geometry holds them.

    `crs` is the system that the user named. With `outlines`, a column of shapes comes before
    columns of coordinates.
    """
    has_own = has_any_pair(table)
    if shaped := table.sheet.outlines:
        other = with_sheet(table, shaped)
        source = shaped.geometry.source if shaped.geometry else ""
        if source == f"column {table.named_columns.get('geometry')!r}" or outlines or not has_own:
            return other
        if not any(map(table.has_named, (*ONE_COLUMN_ROLES, *PLANE, *GLOBE))):
            return _own_or_geometry(table, other, source, crs, sampled=sampled)
    wants_column = outlines and not table.sheet.geometry
    if any(map(table.has_named, ONE_COLUMN_ROLES)) or wants_column or not has_own:
        return from_one_column(table, crs)
    is_settled = has_pair(table, GLOBE) or any(map(table.has_named, PLANE)) or is_flat(crs)
    return table if is_settled or table.sheet.geometry else _unless_degrees_beside(table, crs)


def choose_pair(table: Table, crs: str | None, *, prefer: Pair | None = None) -> tuple[Table, Pair]:
    """In a table with both pairs, x and y count only if the user names them or their system."""
    if not has_pair(table, GLOBE):
        return table, PLANE
    if not has_pair(table, PLANE) or any(map(table.has_named, GLOBE)):
        return table, GLOBE
    if any(map(table.has_named, PLANE)) or table.blank("lat").all():
        return table, PLANE
    # Map programs add X and Y to an export, which are then the degrees once more.
    if _repeat(*_where_both(table, PLANE, table, GLOBE)) or table.blank("x").all():
        return table, GLOBE
    if prefer != GLOBE and is_flat(crs):
        pair, choice = PLANE, "Its x and y were used, in the system of problem.crs."
    elif crs and prefer:
        why = "do not agree with them in problem.crs"
        pair, choice = GLOBE, f"Its lat and lon were used, since x and y {why}."
    else:
        pair, choice = GLOBE, "Its lat and lon were used, since x and y have no declared system."
    note = Note(f"{table.name} has both x, y and lat, lon. {choice}", NoteKind.TWO_POSITIONS)
    return table.with_note(note), pair


def as_pair(table: Table, pair: Pair, wanted: Pair) -> Table:
    """The table with the columns of one pair in the roles of the other."""
    if pair == wanted:
        return table
    names = [table.header[table.find(role) or 0] for role in pair]
    kept = {role: name for role, name in table.named_columns.items() if role not in pair}
    return replace(table, named_columns=kept | dict(zip(wanted, names, strict=True)))


def _where_both(first: Table, pair: Pair, second: Table, other: Pair) -> tuple[Floats, Floats]:
    """Two readings of the rows that have both. None of them if either is no numbers."""
    blanks = [*map(first.blank, pair), *map(second.blank, other)]
    filled = ~np.logical_or.reduce(blanks)
    try:
        a, b = (
            np.column_stack([read_angles(table.where(filled), role) for role in roles])
            for table, roles in ((first, pair), (second, other))
        )
    except InputError:
        return np.empty((0, 2)), np.empty((0, 2))
    return a, b


def _repeat(first: Floats, second: Floats) -> bool:
    return bool(len(first) and np.median(np.abs(first - second).sum(axis=1)) < 0.01)


def _unless_degrees_beside(table: Table, crs: str | None) -> Table:
    """Beside map coordinates in an unknown system, the degrees may stand in one column."""
    if not candidates(table):
        return table
    try:
        filled = table.where(~(table.blank("x") | table.blank("y")))
        if not are_map_sized(np.column_stack([read_angles(filled, role) for role in PLANE])):
            return table
        other = from_one_column(table, crs)
    except InputError:  # columns that were not asked for
        return table
    geometry = other.sheet.geometry
    if not (geometry and (geometry.crs or crs or has_pair(other, GLOBE))):
        return table
    return other.with_note(
        f"The positions in {table.name} were read from {geometry.source}, since x and y have no "
        "declared system."
    )


def _own_or_geometry(
    table: Table, other: Table, source: str, crs: str | None, *, sampled: bool
) -> Table:
    """A Parquet table's own coordinates hold if their system is known, and they say otherwise."""
    pair = choose_pair(table, crs)[1]
    own, theirs = _where_both(table, pair, other, GLOBE if other.header[0] == "lon" else PLANE)
    has_shapes = other.sheet.geometry is not None and other.sheet.geometry.shapes is not None
    is_same = _repeat(own, theirs)
    if (sampled and has_shapes) or not len(own) or (pair == PLANE and (is_same or not crs)):
        return other
    if is_same:
        return table
    return table.with_note(
        f"{table.name} has both {', '.join(pair)} and a geometry. The coordinate columns were "
        f"used. To use the geometry instead, name {source} in problem.columns.geometry."
    )
