"""The numbers in columns of coordinates and lengths, in the units that a table states.

Latitudes and longitudes come as people write them: 60°09'44.8"N, N 60 9.747, or in three columns.
"""

import math
import re
from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.maps.systems import Floats, System
from coverlab.inputs.maps.units import LONGEST, METRES, Unit, split_unit, unit_named
from coverlab.inputs.tables.roles import normal
from coverlab.inputs.tables.sheet import TEXT, Column, Strings
from coverlab.inputs.tables.table import Table

_LAST_WORD = r"(?:[(\[_ ]|(?<=[a-z])(?=[A-Z]))([^()\[\]_ ]+)[)\]]?$"
_ANGLE_UNITS = {
    "degrees": r"°\s*[NE]?|dd|(decimal[ _])?deg(rees?)?([ _]?(north|east|[NE]))?",
    "radians": "rad(ians?)?",
}

_UNSIGNED = r"\d+(?:[.,]\d+)?"
_ANGLE_BODY = (
    rf"([-+−–]?)\s*({_UNSIGNED})(?:\s*(?:degrees|deg|[°º˚:d-]))?"
    rf"(?:\s*(?<![\d.,])({_UNSIGNED})(?:\s*(?:min|['′’‘´`:m-]))?"
    rf"(?:\s*(?<![\d.,])({_UNSIGNED})(?:\s*(?:sec|''|′′|’’|´´|[\"″”“]|(?-i:s)(?=\s*[NSEW]))?)?)?)?"
)
_ANGLE = re.compile(rf"([NSEW]?)\s*{_ANGLE_BODY}\s*([NSEW]?)", re.IGNORECASE)
_BETWEEN_ANGLES = re.compile(r"\s*[,;/]\s*|\s+|(?<=[NSEWnsew])")
_LONGEST_ANGLE = 80
_WEST_OR_SOUTH = re.compile(r"(?i)(°|deg|degrees?|[(\[])[ _]?(w|west|s|south)[)\]]?$")
_PARTS = {"min|mins|minutes|m": 60, "sec|secs|seconds|s": 3600}
_SIDE = "dir|direction|hem|hemisphere|ns|ew"


def unit_of(table: Table, role: str) -> str | None:
    """The unit that a row of units or the column's name states."""
    column = table.find(role) or 0
    in_name = re.search(_LAST_WORD, table.header[column])
    stated = [*table.sheet.units[column : column + 1], *([in_name[1]] if in_name else [])]
    for word in (text.strip("()[] .") for text in stated):
        angles = (
            name for name, own in _ANGLE_UNITS.items() if re.fullmatch(own, word, re.IGNORECASE)
        )
        if unit := unit_named(word) or next(angles, None):
            return unit
    return None


def read_plane(table: Table, system: System | None) -> Floats:
    units = {unit for role in "xy" if (unit := unit_of(table, role)) in METRES}
    if len(units) > 1:
        both = " and ".join(sorted(map(str, units)))
        raise InputError(f"{table.name} has x and y in two units, {both}. Convert one.")
    for unit in map(str, units):
        if system and not math.isclose(METRES[unit], system.metres, rel_tol=1e-3):
            raise InputError(
                f"{table.name} has x and y in {unit}, but {system} is in {system.unit}. "
                f"Convert them, or check {table.options.crs}."
            )
    return np.column_stack([_lengths(table, "x"), _lengths(table, "y")])


def read_heights(table: Table, system: System | None) -> tuple[Table, Floats]:
    """In the unit of x and y, or in metres beside degrees. The table has a note of a conversion."""
    bare, units = _apart_from_units(table, "z")
    wanted = system.metres if system else METRES.get(unit_of(table, "x") or "")
    if wanted is None and bare is not table:
        fix = (
            f"Name their system in {table.options.crs}, or give heights as bare numbers in their "
            "unit."
        )
        table.refuse(units != "", "z", "has a unit, but x and y have no known unit", fix)
    if wanted is None:
        return table, _lengths(table, "z")
    usual = (system.height_metres if system else None) or wanted
    scales = np.full(len(table), abs(usual) / wanted)
    for unit in set(units.tolist()) - {""}:
        scales[units == unit] = METRES[unit] / wanted
    scales = np.where(np.abs(scales - 1) < 1e-3, 1, scales) * np.sign(usual)
    if (scales != 1).any():
        change = "from depths" if usual < 0 else "to the unit of its positions"
        table = table.with_note(f"The heights in {table.name} were converted {change}.")
    return table, _lengths(bare, "z") * scales


def read_lengths(table: Table, role: str, unit: Unit) -> Floats:
    """A column in that unit, with NaN for blanks."""
    if not table.has(role):
        return np.full(len(table), np.nan)
    bare, units = _apart_from_units(table, role)
    values = bare.optional_numbers(role)
    if unit.metres is None:
        fix = f"{unit.remedy} To use their own unit, remove the column's."
        cause = "has a unit, but that of the coordinates or distances is not known"
        table.refuse((units != "") & (values > 0), role, cause, fix)
        return values
    for name in set(units.tolist()) - {""}:
        values[units == name] *= 1 if unit.is_same(name) else METRES[name] / unit.metres
    if unit.foreign:
        file, system = unit.foreign
        fix = f"Put it in the column's name, as in {role}_m or {role}_ft, or in each cell."
        cause = f"has no unit, and {file} is in {system.unit}"
        table.refuse((units == "") & (np.abs(values) > 0), role, cause, fix)
    return values


def _apart_from_units(table: Table, role: str) -> tuple[Table, Strings]:
    """The table with bare numbers in the role's column, and each row's unit of length, or ""."""
    stated, position = unit_of(table, role), table.require(role)
    units = np.full(len(table.sheet.lines), stated if stated in METRES else "", dtype=TEXT)
    column, rows = table.sheet.columns[position], table.rows
    worded = np.flatnonzero(np.strings.isalpha(np.strings.slice(column.cells, -1, None)))
    split = [(row, *split_unit(column.cells[row])) for row in worded.tolist()]
    if not any(unit for *_, unit in split):
        return table, units[rows]
    cells, columns = column.cells.copy(), list(table.sheet.columns)
    for row, number, unit in split:
        cells[row], units[row] = number, unit or units[row]
    columns[position] = Column(cells, column.exact)
    return replace(table, sheet=replace(table.sheet, columns=columns)), units[rows]


def _lengths(table: Table, role: str) -> Floats:
    values = table.numbers(role)
    table.refuse(np.abs(values) > LONGEST, role, f"is beyond ±{LONGEST:g}")
    return values


def read_angle(cell: str) -> tuple[float, str | None]:
    """The degrees, or NaN, and "lat" or "lon" if a hemisphere tells which."""
    cell = " ".join(cell.split())
    if len(cell) > _LONGEST_ANGLE or not (found := _ANGLE.fullmatch(cell)):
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
    if len(cell) > _LONGEST_ANGLE:
        return None
    readings = set()
    for gap in _BETWEEN_ANGLES.finditer(cell):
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
        options = table.options
        fix = f"If these are projected coordinates, name their system in {options.crs}."
        if not table.sheet.geometry:
            fix += f" Name their columns in {options.column('x')} and {options.column('y')}."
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
    fix = f"Name the columns in {table.options.column('lat')} and {table.options.column('lon')}."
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
        direction = "west" if role == "lon" else "south"
        return table.with_note(f"{start} as degrees {direction}."), -values
    return table, values


def _beside(table: Table, role: str, endings: str) -> Table | None:
    """The table with a column such as lat_min in the role, where the role's is lat or lat_deg."""
    stem = re.sub("(deg|degrees)$", "", normal(table.header[table.require(role)]))
    pattern = rf"{re.escape(stem)}({endings})"
    names = [name for name in table.header if re.fullmatch(pattern, normal(name))]
    return replace(table, named_columns={role: names[0]}) if names else None
