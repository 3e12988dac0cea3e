"""Which columns of a table give the positions.

They are x and y, lat and lon, or one column that holds WKT, WKB, GeoJSON or pairs like (lat, lon).
"""

import math
import re
from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.core.notes import Note, NoteKind
from coverlab.inputs.layers.features import (
    TOO_DEEP,
    is_too_deep,
    number_column,
    with_points,
    with_shapes,
)
from coverlab.inputs.maps.coordinates import is_marked, read_angles, read_pair
from coverlab.inputs.maps.extent import are_map_sized, fit_degrees, lie_as_a_town
from coverlab.inputs.maps.keys import ONE_COLUMN_ROLES
from coverlab.inputs.maps.shapes import Shapes, corners_of
from coverlab.inputs.maps.systems import PLANAR, WGS84, Floats, is_flat
from coverlab.inputs.tables.roles import normal
from coverlab.inputs.tables.sheet import Geometry, Sheet
from coverlab.inputs.tables.table import Table

Pair = tuple[str, str]
PLANE: Pair = ("x", "y")
GLOBE: Pair = ("lon", "lat")

_SRID = re.compile(r"(?i)SRID=(\d+);\s*")
_WKT = re.compile(
    r"(?i)(SRID=\d+;\s*)?((MULTI)?(POINT|LINESTRING|POLYGON|CURVE|SURFACE)|GEOMETRYCOLLECTION"
    r"|CURVEPOLYGON|COMPOUNDCURVE|CIRCULARSTRING)\s*Z?M?\s*(\(|EMPTY)"
)
_WKB = re.compile(r"(?i)(\\x)?0[01][0-9a-f]{40,}$")
_JSON = re.compile(r'\{.*"coordinates"', re.DOTALL)
_NUMBER = r"([-+−]?\d+(?:{mark}\d+)?(?:[eE][-+]?\d+)?)"
_POINT, _COMMA = _NUMBER.format(mark=r"\."), _NUMBER.format(mark=",")
_PAIRS = (
    re.compile(rf"{_POINT}(?:\s*[,;/]\s*|\s+){_POINT}"),
    re.compile(rf"{_COMMA}(?:\s*[;/]\s*|,?\s+){_COMMA}"),
)
# Some portals put the address before it.
_BRACKETED = re.compile(r"(?:^|\s)[(\[]([^()\[\]]+)[)\]]$")
_POSITION = re.compile(r"(?i)coord|koord|geo|loc|pos|point|gps|lat|lon|xy|cent")
_SAMPLE, _SEARCHED = 20, 5000
_NOWHERE = (math.nan, math.nan, None)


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
        other = _with_sheet(table, shaped)
        geometry = shaped.geometry or Geometry()
        if geometry.column == table.named_columns.get("geometry") or outlines or not has_own:
            return other
        if not any(map(table.has_named, (*ONE_COLUMN_ROLES, *PLANE, *GLOBE))):
            return _own_or_geometry(table, other, geometry, crs, sampled=sampled)
    wants_column = outlines and not table.sheet.geometry
    if any(map(table.has_named, ONE_COLUMN_ROLES)) or wants_column or not has_own:
        return _from_one_column(table, crs)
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
    if _coincide(*_where_both(table, PLANE, table, GLOBE)) or table.blank("x").all():
        return table, GLOBE
    if prefer != GLOBE and is_flat(crs):
        pair, choice = PLANE, f"Its x and y were used, in the system of {table.options.crs}."
    elif crs and prefer:
        why = f"do not agree with them in {table.options.crs}"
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


def columns_of_positions(table: Table) -> list[int]:
    """The columns that hold positions, by their first cells."""
    found: list[int] = []
    for column, name in enumerate(() if table.is_off("geometry") else table.header):
        cells = table.sheet.columns[column].cells[:_SEARCHED]
        sample = cells[np.flatnonzero(np.strings.str_len(cells) > 4)[:_SAMPLE]].tolist()
        if 3 * sum(_is_shape(cell) or _is_pair(cell, name) for cell in sample) > len(sample):
            found.append(column)
    return found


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


def _coincide(first: Floats, second: Floats) -> bool:
    return bool(len(first) and np.median(np.abs(first - second).sum(axis=1)) < 0.01)


def _unless_degrees_beside(table: Table, crs: str | None) -> Table:
    """Beside map coordinates in an unknown system, the degrees may stand in one column."""
    if not columns_of_positions(table):
        return table
    try:
        filled = table.where(~(table.blank("x") | table.blank("y")))
        if not are_map_sized(np.column_stack([read_angles(filled, role) for role in PLANE])):
            return table
        other = _from_one_column(table, crs)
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
    table: Table, other: Table, geometry: Geometry, crs: str | None, *, sampled: bool
) -> Table:
    """A Parquet table's own coordinates hold if their system is known, and they say otherwise."""
    pair = choose_pair(table, crs)[1]
    own, theirs = _where_both(table, pair, other, GLOBE if other.header[0] == "lon" else PLANE)
    is_same = _coincide(own, theirs)
    if (
        (sampled and geometry.shapes is not None)
        or not len(own)
        or (pair == PLANE and (is_same or not crs))
    ):
        return other
    if is_same:
        return table
    return table.with_note(
        f"{table.name} has both {', '.join(pair)} and a geometry. The coordinate columns were "
        f"used. To use the geometry instead, name {geometry.source} in "
        f"{table.options.column('geometry')}."
    )


def _from_one_column(table: Table, crs: str | None) -> Table:
    """The table with coordinates from the column that holds them. Unchanged if there is none."""
    named = [role for role in ONE_COLUMN_ROLES if table.has_named(role)]
    if len(named) > 1:
        raise InputError(f"Name one of {table.options.column(named[0])} and {named[1]}, not both.")
    role = named[0] if named else "geometry"
    columns = [table.find(role) or 0] if named else columns_of_positions(table)
    sheets = [_read_column(table, column, role, crs) for column in columns]
    sheets.sort(key=lambda sheet: _shapes_of(sheet) is None)
    if not all(_same_positions(sheets[0], other) for other in sheets[1:]):
        names = " and ".join(repr(table.header[column]) for column in columns)
        raise InputError(
            f"{table.name} has different positions in the columns {names}. Choose one with "
            f"{table.options.column('geometry')}=NAME."
        )
    return _with_sheet(table, sheets[0]) if sheets else table


def _with_sheet(table: Table, sheet: Sheet) -> Table:
    added = [note for note in sheet.notes if note not in table.notes]
    return replace(table, sheet=sheet, notes=[*table.notes, *added])


def _is_shape(cell: str) -> bool:
    return bool(_WKT.match(cell) or _WKB.match(cell) or _JSON.match(cell))


def _is_pair(cell: str, name: str) -> bool:
    """12,5 and "3 4" could be anything, unless the column's name speaks of positions."""
    if _parse_pair(cell) is None:
        return False
    decimals = len(re.findall(r"\d[.,]\d{3}", cell)) == 2
    return (
        decimals or is_marked(cell) or bool(_POSITION.search(name) and re.search(r"[ (\[]", cell))
    )


def _same_positions(first: Sheet, second: Sheet) -> bool:
    a, b = (
        np.array([np.where(own.cells == "", "nan", own.cells) for own in sheet.columns[:2]], float)
        for sheet in (first, second)
    )
    if (shapes := _shapes_of(first)) is None or _shapes_of(second) is not None:
        return bool(np.allclose(a, b, rtol=0, atol=1e-5, equal_nan=True))
    import shapely

    # Portals give a point for each shape beside the shape itself.
    box = shapely.bounds(shapes).T
    return not ((b < box[:2] - 1e-5) | (b > box[2:] + 1e-5)).any()


def _shapes_of(sheet: Sheet) -> Shapes | None:
    return sheet.geometry.shapes if sheet.geometry else None


def _read_column(table: Table, column: int, role: str, crs: str | None) -> Sheet:
    title = table.header[column]
    # Every row is read, since the new columns join the whole sheet.
    rows = np.arange(len(table.sheet.lines))
    whole = replace(table, rows=rows, lines=table.sheet.lines, named_columns={"geometry": title})
    given = np.isin(rows, table.rows) & ~whole.blank("geometry")
    cells = [cell if keep else "" for cell, keep in zip(whole.text("geometry"), given, strict=True)]
    # A column such as "location" would pass for the id.
    header = ["" if own == column else name for own, name in enumerate(table.header)]
    sheet, geometry = replace(table.sheet, header=header), Geometry(column=title)
    if role == "geometry" and any(map(_is_shape, cells)):
        return _read_shapes(whole, cells, sheet, geometry)
    first = {"lat_lon": "lat", "lon_lat": "lon"}.get(role) or _named_first(whole)
    return _read_pairs(whole, cells, sheet, geometry, first, crs)


def _read_shapes(table: Table, cells: list[str], sheet: Sheet, geometry: Geometry) -> Sheet:
    import shapely

    shapes = np.full(len(cells), None)
    texts = np.array([_SRID.sub("", cell).removeprefix("\\x") for cell in cells], dtype=object)
    table.refuse(np.array(list(map(is_too_deep, texts))), "geometry", TOO_DEEP)
    readers = {_WKT: shapely.from_wkt, _WKB: shapely.from_wkb, _JSON: shapely.from_geojson}
    for pattern, read in readers.items():
        rows = np.array([bool(pattern.match(cell)) for cell in cells])
        try:
            with np.errstate(invalid="ignore"):
                shapes[rows] = read(texts[rows], on_invalid="ignore")
        except NotImplementedError:
            table.refuse(
                rows,
                "geometry",
                "or a later shape has curves",
                "Export the shapes with straight segments only.",
            )
    fix = "Correct or remove it. Excel truncates cells at 32,767 characters."
    table.refuse(
        shapely.is_missing(shapes) & (texts != ""), "geometry", "is not a complete shape", fix
    )
    codes = {int(found[1]) for cell in cells if (found := _SRID.match(cell))}
    codes = (codes | set(shapely.get_srid(shapes).tolist())) - {0, -1}
    if len(codes) > 1:
        raise InputError(
            f"{table.name} has shapes in several coordinate systems. Export them all in the same "
            "one."
        )
    geometry = replace(geometry, crs=f"EPSG:{codes.pop()}" if codes else None)
    # Unlike WKT, GeoJSON is in degrees by its standard.
    in_degrees = any(map(_JSON.match, cells)) and fit_degrees(corners_of(shapes))
    return with_shapes(sheet, shapes, geometry, table.name, in_degrees=in_degrees)


def _parse_pair(cell: str) -> tuple[float, float, str | None] | None:
    if inner := _BRACKETED.search(cell[-200:]):
        cell = inner[1].strip()
    for pattern in _PAIRS:
        if found := pattern.fullmatch(cell):
            x, y = (float(part.replace(",", ".").replace("−", "-")) for part in found.groups())
            return x, y, None
    return read_pair(cell) if is_marked(cell) else None


def _read_pairs(
    table: Table,
    cells: list[str],
    sheet: Sheet,
    geometry: Geometry,
    first: str | None,
    crs: str | None,
) -> Sheet:
    """`first` is the role of a pair's first number, if that is known."""
    pairs = [_parse_pair(cell) if cell else _NOWHERE for cell in cells]
    if any(_BRACKETED.search(cell[-200:]) for cell in cells):
        cells = list(cells)
        for row, cell in enumerate(cells):
            if pairs[row] is None and not cell.endswith((")", "]")):  # an address not found
                cells[row], pairs[row] = "", _NOWHERE
    fix = table.options.or_skip("Write it as (60.17, 24.94)", "leave it empty and set")
    table.refuse(np.array([pair is None for pair in pairs]), "geometry", "is not a position", fix)
    values = np.array([pair[:2] for pair in pairs if pair])
    firsts = [pair[2] for pair in pairs if pair]
    is_stated = first in ("lat", "lon") or any(map(is_marked, cells))
    if first is None and not all(own for own, cell in zip(firsts, cells, strict=True) if cell):
        first = _likely_first(table, cells, values[~np.isnan(values[:, 0])], is_stated, crs)
        if first != "x":
            order, other = ("latitude", "lon_lat") if first == "lat" else ("longitude", "lat_lon")
            note = (
                f"In {table.name}, {geometry.source} was read as degrees with the {order} first. "
                f"For the other order, name it in {table.options.column(other)}."
            )
            sheet = replace(sheet, notes=[*sheet.notes, note])
    swap = np.array([(own or first) in ("lat", "y") for own in firsts])
    values[swap] = values[swap, ::-1]
    geometry = replace(geometry, crs=WGS84.definition if is_stated else None)
    axes = [number_column(axis) for axis in values.T]
    return with_points(
        sheet, axes, geometry, table.name, in_degrees=first not in ("x", "y") or is_stated
    )


def _named_first(table: Table) -> str | None:
    name = normal(table.named_columns["geometry"])
    if re.search(r"lat.*(lon|lng)", name):
        return "lat"
    if re.search(r"(lon|lng).*lat", name):
        return "lon"
    if re.search(r"north.*east", name):
        return "y"
    return "x" if re.search(r"x,?y|east.*north", name) else None


def _likely_first(
    table: Table, cells: list[str], values: Floats, is_stated: bool, crs: str | None
) -> str:
    """Bare pairs that nothing shows to be degrees are x and y, about which the user is asked."""
    name = table.named_columns["geometry"]
    has_address = any((found := _BRACKETED.search(own[-200:])) and found.start() for own in cells)
    are_degrees = has_address or re.search("(?i)geo(?!m)|gps", name) or lie_as_a_town(values)
    if crs is not None:
        are_degrees = not is_flat(crs) or (are_degrees and crs != PLANAR)
    if not (is_stated or (are_degrees and fit_degrees(values))):
        return "x"
    beyond_poles = np.abs(values).max(axis=0, initial=0) > 90
    if beyond_poles.any():
        return "lat" if beyond_poles[1] else "lon"
    if any(cell.endswith("]") for cell in cells):  # as JSON has it, which puts either first
        raise InputError(
            f"{table.name}: column {name!r} may have the latitude or the longitude first. "
            f"Name it in {table.options.column('lat_lon')} or {table.options.column('lon_lat')}."
        )
    return "lat"
