"""Latitudes and longitudes as people write them: 60°09'44.8"N, N 60 9.747, or in three columns."""

import math
import re
from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.maps.lengths import unit_of
from coverlab.inputs.maps.systems import Floats
from coverlab.inputs.tables.roles import normal
from coverlab.inputs.tables.table import Table

_NUMBER = r"\d+(?:[.,]\d+)?"
_BODY = (
    rf"([-+−–]?)\s*({_NUMBER})(?:\s*(?:degrees|deg|[°º˚:d-]))?"
    rf"(?:\s*(?<![\d.,])({_NUMBER})(?:\s*(?:min|['′’‘´`:m-]))?"
    rf"(?:\s*(?<![\d.,])({_NUMBER})(?:\s*(?:sec|''|′′|’’|´´|[\"″”“]|(?-i:s)(?=\s*[NSEW]))?)?)?)?"
)
_ANGLE = re.compile(rf"([NSEW]?)\s*{_BODY}\s*([NSEW]?)", re.IGNORECASE)
_BETWEEN = re.compile(r"\s*[,;/]\s*|\s+|(?<=[NSEWnsew])")
_LONGEST = 80
_WEST_OR_SOUTH = re.compile(r"(?i)(°|deg|degrees?|[(\[])[ _]?(w|west|s|south)[)\]]?$")
_PARTS = {"min|mins|minutes|m": 60, "sec|secs|seconds|s": 3600}
_SIDE = "dir|direction|hem|hemisphere|ns|ew"


def read_angle(cell: str) -> tuple[float, str | None]:
    """The degrees, or NaN, and "lat" or "lon" if a hemisphere tells which."""
    cell = " ".join(cell.split())
    if len(cell) > _LONGEST or not (found := _ANGLE.fullmatch(cell)):
        return math.nan, None
    before, sign, *written, after = found.groups()
    side = (before + after).upper()
    parts = [float(part.replace(",", ".")) for part in written if part]
    if len(side) > 1 or (side in ("N", "E") and sign not in ("", "+")):
        return math.nan, None
    # Only the last part has decimals. Rounding may have made it 60.
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return math.nan, None
    degrees = sum(part / 60**place for place, part in enumerate(parts))
    is_negative = side in ("S", "W") or sign not in ("", "+")
    role = ("lat" if side in "NS" else "lon") if side else None
    return -degrees if is_negative else degrees, role


def is_marked(cell: str) -> bool:
    """Whether a degree sign or a hemisphere shows that the cell is no plain length."""
    return bool(re.search(r"[°º˚]|\d[\s'\"′″’”]*[NSEW](?![A-Za-z+-])|\b[NSEW]\s*\d", cell))


def read_pair(cell: str) -> tuple[float, float, str | None] | None:
    """Two angles in the order written, and the first's role if their hemispheres tell it."""
    if len(cell) > _LONGEST:
        return None
    readings = set()
    for gap in _BETWEEN.finditer(cell):
        halves = cell[: gap.start()], cell[gap.end() :]
        (first, role), (second, other) = map(read_angle, halves)
        alike = is_marked(halves[0]) == is_marked(halves[1]) and (role is None) == (other is None)
        if alike and not math.isnan(first + second) and (role is None or role != other):
            readings.add((first, second, role))
    return readings.pop() if len(readings) == 1 else None


def are_written_as_degrees(table: Table) -> bool:
    """Whether x and y have degree signs or hemispheres, or stand under such a row of units."""
    first = table.where(np.arange(len(table)) < 20)
    in_row = bool(table.sheet.units) and unit_of(table, "x") == "degrees"
    return in_row or any(map(is_marked, first.text("x")))


def read_degrees(table: Table) -> tuple[Table, Floats]:
    """Rows of longitude and latitude, and the table with notes on how they were written."""
    table, lat = _in_degrees(table, "lat")
    table, lon = _in_degrees(table, "lon")
    fix = "Check that lat and lon are in degrees, and not swapped."
    if np.abs(lat).max(initial=0) > 360:
        fix = "If these are projected coordinates, name their system in problem.crs."
        fix += (
            ""
            if table.sheet.geometry
            else " Name their columns in problem.columns.x and problem.columns.y."
        )
    table.refuse(np.abs(lat) > 90, "lat", "is not a latitude, which lies within ±90", fix)
    table.refuse(np.abs(lon) > 360, "lon", "is not a longitude, which lies within ±360", fix)
    return table, np.column_stack([lon, lat])


def other_degrees(table: Table) -> Floats | None:
    """The degrees beside a table's x and y, with NaN where a row has none."""
    try:
        if not (table.has("lon") and table.has("lat")):
            return None
        filled = ~(table.blank("lon") | table.blank("lat"))
        degrees = np.full((len(table), 2), np.nan)
        degrees[filled] = read_degrees(table.where(filled))[1]
    except InputError:
        return None
    degrees[~degrees.any(axis=1)] = np.nan
    return None if np.isnan(degrees).all() else degrees


def read_angles(table: Table, role: str) -> Floats:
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
    table.refuse(np.isnan(values), role, "is not an angle", fix)
    swapped = np.array([side not in (None, role) for _, side in angles])
    other = "longitude" if role == "lat" else "latitude"
    fix = "Name the columns in problem.columns.lat and problem.columns.lon."
    table.refuse(swapped, role, f"is a {other}, so the columns may be swapped", fix)
    return values


def _in_degrees(table: Table, role: str) -> tuple[Table, Floats]:
    values, column = read_angles(table, role), table.require(role)
    labels = [table.header[column], *table.sheet.units[column : column + 1]]
    start = f"In {table.name}, column {labels[0]!r} was read"
    if unit_of(table, role) == "radians":
        return table.with_note(f"{start} as radians."), np.degrees(values)
    if not (values % 1).any() and not _beside(table, role, "max"):  # lat_min may be a least value
        sign = np.where(np.signbit(values), -1, 1)
        for names, per_degree in _PARTS.items():
            if part := _beside(table, role, names):
                values = values + sign * np.abs(part.numbers(role)) / per_degree
                table = table.with_note(f"{start} with {part.named_columns[role]!r}.")
    if (values < 0).any():
        return table, values
    if side := _beside(table, role, _SIDE):
        is_negative = [cell[:1].upper() in ("S", "W") for cell in side.text(role)]
        return table, np.where(is_negative, -values, values)
    if any(map(_WEST_OR_SOUTH.search, labels)):
        return table.with_note(
            f"{start} as degrees {'west' if role == 'lon' else 'south'}."
        ), -values
    return table, values


def _beside(table: Table, role: str, endings: str) -> Table | None:
    """The table with a column such as lat_min in the role, where the role's is lat or lat_deg."""
    stem = re.sub("(deg|degrees)$", "", normal(table.header[table.require(role)]))
    pattern = rf"{re.escape(stem)}({endings})"
    names = [name for name in table.header if re.fullmatch(pattern, normal(name))]
    return replace(table, named_columns={role: names[0]}) if names else None
