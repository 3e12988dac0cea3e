"""Which columns of a table give the positions, and their numbers."""

import re
from dataclasses import replace

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.maps.angles import is_marked, read_angle
from coverlab.inputs.maps.distortion import is_mercator_of
from coverlab.inputs.maps.keys import ONE_COLUMN_ROLES
from coverlab.inputs.maps.likeness import Likeness, like_degrees
from coverlab.inputs.maps.one_column import from_one_column, with_sheet
from coverlab.inputs.maps.systems import Floats
from coverlab.inputs.tables.table import Table

Pair = tuple[str, str]
PLANE: Pair = ("x", "y")
GLOBE: Pair = ("lon", "lat")

_WEST_OR_SOUTH = re.compile(r"(?i)(°|deg|degrees?|[(\[])[ _]?(w|west|s|south)[)\]]?$")
_UNITS = {
    "metres": "m|met(er|re)s?",
    "kilometres": "km|kilomet(er|re)s?",
    "centimetres": "cm",
    "millimetres": "mm",
    "feet": "ft|feet|foot",
    "miles": "mi|miles?",
    "degrees": r"°\s*[NE]?|dd|(decimal[ _])?deg(rees?)?([ _]?(north|east|[NE]))?",
}


def has_pair(table: Table, pair: Pair) -> bool:
    return all(map(table.has, pair))


def with_positions(table: Table, spacing: float | None = None) -> Table:
    """The table with columns of coordinates, if one column or a GeoParquet geometry holds them."""
    has_own = has_pair(table, PLANE) or has_pair(table, GLOBE)
    if outlines := table.sheet.outlines:
        other = with_sheet(table, outlines)
        source = outlines.geometry.source if outlines.geometry else ""
        if source == f"column {table.named_columns.get('geometry')!r}" or not has_own:
            return other
        if not any(map(table.has_named, (*ONE_COLUMN_ROLES, *PLANE, *GLOBE))):
            return _own_or_geometry(table, other, spacing, source)
    if any(map(table.has_named, ONE_COLUMN_ROLES)) or not has_own:
        return from_one_column(table)
    return table


def choose_pair(table: Table, *, prefer: Pair | None = None) -> tuple[Table, Pair]:
    """Chooses in a table that has at least one pair of columns, and notes a choice that matters."""
    if not has_pair(table, GLOBE):
        return table, PLANE
    if not has_pair(table, PLANE) or any(map(table.has_named, GLOBE)):
        return table, GLOBE
    if any(map(table.has_named, PLANE)):
        return table, PLANE
    xy, degrees = _where_both(table, PLANE, table, GLOBE)
    # Map programs add X and Y to an export, which are then the degrees once more.
    if _repeat(xy, degrees) or table.blank("x").all():
        return table, GLOBE
    is_mercator = len(xy) and is_mercator_of(xy, degrees)
    if prefer == GLOBE or (prefer is None and (is_mercator or like_degrees(xy) == Likeness.SURELY)):
        why = ", as its x and y are Web Mercator, whose unit is no metre" * bool(is_mercator)
        note = f"{table.name} has both x, y and lat, lon. Its lat and lon were used{why}."
        return table.with_note(note), GLOBE
    note = (
        f"{table.name} has both x, y and lat, lon. Its x and y were used; "
        "naming problem.columns.lat chooses the others."
    )
    return table.with_note(note), PLANE


def as_pair(table: Table, pair: Pair, wanted: Pair) -> Table:
    """The table with the columns of one pair in the roles of the other."""
    if pair == wanted:
        return table
    names = [table.header[table.find(role) or 0] for role in pair]
    kept = {role: name for role, name in table.named_columns.items() if role not in pair}
    return replace(table, named_columns=kept | dict(zip(wanted, names, strict=True)))


def unit_of(table: Table, role: str) -> str | None:
    """The unit that a row of units or the column's name states."""
    column = table.find(role) or 0
    in_name = re.search(r"[(\[_ ]([^()\[\]_ ]+)[)\]]?$", table.header[column])
    stated = [*table.sheet.units[column : column + 1], *([in_name[1]] if in_name else [])]
    for text in stated:
        for unit, spellings in _UNITS.items():
            if re.fullmatch(spellings, text.strip("()[] "), re.IGNORECASE):
                return unit
    return None


def are_written_as_degrees(table: Table) -> bool:
    """Whether x and y have degree signs or hemispheres, or stand under such a row of units."""
    first = table.where(np.arange(len(table)) < 20)
    in_row = bool(table.sheet.units) and unit_of(table, "x") == "degrees"
    return in_row or any(map(is_marked, first.text("x")))


def read_degrees(table: Table) -> tuple[Table, Floats]:
    """Rows of longitude and latitude, and the table with a note of any sign that was turned."""
    lat, lon = _angles(table, "lat"), _angles(table, "lon")
    fix = "Check that lat and lon are in degrees, and not swapped."
    if np.abs(lat).max(initial=0) > 360:
        fix = "If these are projected coordinates, name their system in problem.crs."
        fix += "" if table.sheet.geometry else " Name their columns in problem.columns.x and y."
    table.refuse(np.abs(lat) > 90, "lat", "is not a latitude, which lies within ±90", fix)
    table.refuse(np.abs(lon) > 360, "lon", "is not a longitude, which lies within ±360", fix)
    for role, values in (("lon", lon), ("lat", lat)):
        column = table.find(role) or 0
        labels = [table.header[column], *table.sheet.units[column : column + 1]]
        if any(map(_WEST_OR_SOUTH.search, labels)) and (values >= 0).all():
            values *= -1
            side = "west" if role == "lon" else "south"
            table = table.with_note(
                f"In {table.name}, column {labels[0]!r} was read as degrees {side}."
            )
    return table, np.column_stack([lon, lat])


def other_degrees(table: Table) -> Floats | None:
    """The degrees beside a table's x and y, with NaN where a row has none."""
    try:
        if not has_pair(table, GLOBE):
            return None
        filled = ~(table.blank("lon") | table.blank("lat"))
        degrees = np.full((len(table), 2), np.nan)
        degrees[filled] = read_degrees(table.where(filled))[1]
    except InputError:
        return None
    degrees[~degrees.any(axis=1)] = np.nan
    return None if np.isnan(degrees).all() else degrees


def _angles(table: Table, role: str) -> Floats:
    try:
        return table.numbers(role)
    except InputError:
        cells = table.text(role)
        angles = list(map(read_angle, cells))
        values = np.array([angle for angle, _ in angles])
        is_written_out = (re.search(r"[^-+\d.,]", cell) or "-" in cell[1:] for cell in cells)
        if table.blank(role).any() or np.isnan(values[list(map(bool, is_written_out))]).all():
            raise
    fix = "Write it as 60.1625 or as 60°09'45\"N."
    table.refuse(np.isnan(values), role, "is no angle", fix)
    swapped = np.array([side not in (None, role) for _, side in angles])
    other = "longitude" if role == "lat" else "latitude"
    fix = "Name the columns in problem.columns.lat and problem.columns.lon."
    table.refuse(swapped, role, f"is a {other}, so the columns may be swapped", fix)
    return values


def _where_both(first: Table, pair: Pair, second: Table, other: Pair) -> tuple[Floats, Floats]:
    """Two readings of the rows that have both. None of them if either is no numbers."""
    blanks = [*map(first.blank, pair), *map(second.blank, other)]
    filled = ~np.logical_or.reduce(blanks)
    try:
        a, b = (
            np.column_stack([_angles(table.where(filled), role) for role in roles])
            for table, roles in ((first, pair), (second, other))
        )
    except InputError:
        return np.empty((0, 2)), np.empty((0, 2))
    return a, b


def _repeat(first: Floats, second: Floats) -> bool:
    return bool(len(first) and np.median(np.abs(first - second).sum(axis=1)) < 0.01)


def _own_or_geometry(table: Table, other: Table, spacing: float | None, source: str) -> Table:
    """A Parquet table's own coordinates hold, unless the geometry says the same and more."""
    pair = choose_pair(table)[1]
    own, theirs = _where_both(table, pair, other, GLOBE if other.header[0] == "lon" else PLANE)
    has_shapes = other.sheet.geometry is not None and other.sheet.geometry.shapes is not None
    if (spacing and has_shapes) or not len(own):
        return other
    is_same = _repeat(own, theirs)
    if pair == PLANE and (
        is_same or is_mercator_of(own, theirs) or like_degrees(own) >= Likeness.LIKELY
    ):
        return other
    if is_same:
        return table
    return table.with_note(
        f"{table.name} has both {', '.join(pair)} and a geometry. The former were used; "
        f"naming {source} in problem.columns.geometry chooses the other."
    )
