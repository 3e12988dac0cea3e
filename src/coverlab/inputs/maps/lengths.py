"""Coordinates that are lengths, and the units that a table states for its coordinates."""

import math
import re
from dataclasses import replace

import numpy as np

from coverlab.core.errors import InputError
from coverlab.inputs.maps.systems import Floats, System
from coverlab.inputs.maps.units import LONGEST, METRES, Unit, split_unit, unit_named
from coverlab.inputs.tables.sheet import TEXT, Column, Strings
from coverlab.inputs.tables.table import Table

_LAST_WORD = r"(?:[(\[_ ]|(?<=[a-z])(?=[A-Z]))([^()\[\]_ ]+)[)\]]?$"
_ANGLES = {
    "degrees": r"°\s*[NE]?|dd|(decimal[ _])?deg(rees?)?([ _]?(north|east|[NE]))?",
    "radians": "rad(ians?)?",
}


def unit_of(table: Table, role: str) -> str | None:
    """The unit that a row of units or the column's name states."""
    column = table.find(role) or 0
    in_name = re.search(_LAST_WORD, table.header[column])
    stated = [*table.sheet.units[column : column + 1], *([in_name[1]] if in_name else [])]
    for word in (text.strip("()[] .") for text in stated):
        angles = (name for name, own in _ANGLES.items() if re.fullmatch(own, word, re.IGNORECASE))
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
                "Convert them, or check problem.crs."
            )
    return np.column_stack([_lengths(table, "x"), _lengths(table, "y")])


def read_heights(table: Table, system: System | None) -> tuple[Table, Floats]:
    """In the unit of x and y, or in metres beside degrees. The table has a note of a conversion."""
    bare, units = _apart_from_units(table, "z")
    wanted = system.metres if system else METRES.get(unit_of(table, "x") or "")
    if wanted is None and bare is not table:
        fix = "Name their system in problem.crs, or give heights as bare numbers in their unit."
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
