"""Coordinates that are lengths, and the units that a table states for its coordinates."""

import math
import re

import numpy as np

from coverlab.errors import InputError
from coverlab.inputs.maps.systems import Floats, System
from coverlab.inputs.tables.table import Table

# Beyond this the squares in a distance overflow.
_LARGEST = 1e150
_SPELLINGS = {
    "metres": "m|met(er|re)s?",
    "kilometres": "km|kilomet(er|re)s?",
    "centimetres": "cm",
    "millimetres": "mm",
    "feet": "ft|feet|foot",
    "miles": "mi|miles?",
    "degrees": r"°\s*[NE]?|dd|(decimal[ _])?deg(rees?)?([ _]?(north|east|[NE]))?",
    "radians": "rad(ians?)?",
}
_METRES = dict(zip(_SPELLINGS, (1, 1000, 0.01, 0.001, 0.3048, 1609.344), strict=False))


def unit_of(table: Table, role: str) -> str | None:
    """The unit that a row of units or the column's name states."""
    column = table.find(role) or 0
    in_name = re.search(r"[(\[_ ]([^()\[\]_ ]+)[)\]]?$", table.header[column])
    stated = [*table.sheet.units[column : column + 1], *([in_name[1]] if in_name else [])]
    for text in stated:
        for unit, spellings in _SPELLINGS.items():
            if re.fullmatch(spellings, text.strip("()[] "), re.IGNORECASE):
                return unit
    return None


def read_plane(table: Table, system: System | None) -> Floats:
    units = {unit for role in "xy" if (unit := unit_of(table, role)) in _METRES}
    if len(units) > 1:
        both = " and ".join(sorted(map(str, units)))
        raise InputError(f"{table.name} has x and y in two units, {both}. Convert one.")
    for unit in map(str, units):
        if system and not math.isclose(_METRES[unit], system.metres, rel_tol=1e-3):
            raise InputError(
                f"{table.name} has x and y in {unit}, but {system} is in {system.unit}. "
                "Convert them, or check problem.crs."
            )
    return np.column_stack([_lengths(table, "x"), _lengths(table, "y")])


def read_heights(table: Table, system: System | None) -> tuple[Table, Floats]:
    """In the unit of x and y, or in metres beside degrees. The table has a note of a conversion."""
    z, unit = _lengths(table, "z"), unit_of(table, "z") or ""
    own = _METRES.get(unit) or (system.height_metres if system else None)
    wanted = system.metres if system else _METRES.get(unit_of(table, "x") or "")
    if not (own and wanted) or math.isclose(own, wanted, rel_tol=1e-3):
        return table, z
    note = f"The heights in {table.name} were converted to the unit of its positions."
    return table.with_note(note), z * own / wanted


def _lengths(table: Table, role: str) -> Floats:
    values = table.numbers(role)
    table.refuse(np.abs(values) > _LARGEST, role, f"is beyond ±{_LARGEST:g}")
    return values
