"""Tells a table's data from the rows around it: titles, the header, units and totals."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from coverlab.inputs.tables.numbers import SIGN, is_money, is_number, read_amounts
from coverlab.inputs.tables.roles import columns_named, corner_role, holds_numbers, is_known, normal
from coverlab.inputs.tables.sheet import Sheet, filled_rows

BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "-")
SAMPLE_ROWS = 120
_ROWS_COMPARED = 20

Row = Sequence[str]

_NUMBER = r"[-+−]?\d+(?:[.,]\d+)?"
_POINTED = r"[-+−]?\d+\.\d+"
_ANGLE = (
    r"(?:[NSEWO] ?)?[-+−]?\d[\d.,]*+"
    r"""(?: ?[°º˚][\d\s.,'"′″’”´]*+[NSEWO]?|(?:[ :dm'"-]{1,2}\d[\d.,]*+){0,2}[s'"]? ?[NSEW])"""
    r"|[NSEW] ?\d+[ .:][\d .:]*\d"
)
_POSITION = re.compile(
    r"(?i:(?:SRID=\d+;)?(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"\s*(?:Z?M?\s*\(.*\)|EMPTY))"
    rf"|[(\[]\s*{_NUMBER}°?(?:[,;\s]\s*{_NUMBER}°?){{1,2}}\s*[)\]]"
    rf"|{_POINTED}[,;\s]\s*{_POINTED}"
    rf"|\(?(?:{_ANGLE})(?:[,;\s]*(?:{_ANGLE}))?\)?",
    re.DOTALL,
)
_POSITIONS = re.compile(
    r"(?:the|geo|wkt|geom|geometry|shape|point|place|position|location|[ck]oord\w*|lat|lon|long"
    r"|lng|gps|2d)+"
)

# A row of units, HXL tags or totals would pass for a place.
_LENGTH = (
    r"[kcdm]?m|(?:kilo|centi|milli)?met(?:er|re|ro)s?|(?:us[ _-]?)?(?:survey )?(?:ft|feet|foot)"
    r"|ftus|mi|miles?|yd|yards?|in|inch(?:es)?|nmi|px|pixels?|m ?a\.?s\.?l\.?"
)
_ANGLE_UNIT = (
    r"(?:(?:dec(?:imal|\.)?[ _]?)?(?:[°º]|deg(?:rees?|\.)?)|grad|grados|degrés?)"
    r"(?:[ _]?(?:north|south|east|west|[nsewo]))?|dd|dms|rad(?:ians?)?|wgs ?84"
)
_OTHER = (
    r"persons?|personen|people|pers\.?|inhabitants?|residents?|einwohner|households?|visitors?"
    r"|counts?|number|units?|pcs|%|percent|s|sec(?:ond)?s?|min(?:ute)?s?|h|hours?|days?|years?"
    r"|kg|t|tonnes?|ha|k?wh?|dollars?|utc|unitless|dimensionless|text|string"
)
_ONE = rf"(?:(?i:{_LENGTH}|{_ANGLE_UNIT}|{_OTHER})|{SIGN})(?:\^?[23]|[²³])?"
_UNIT = re.compile(
    rf"(?:in )?{_ONE}(?:(?: ?/ ?| per ){_ONE})?"
    r"|\[[^\d\[\]][^\[\]]*\]|\([^\d()][^()]*\)"
    r"|#[a-z][a-z\d_]*(?: ?\+[a-z][a-z\d_]*)*"
)
_NO_UNIT = (*BLANKS, "[]", "()", "[-]", "(-)", "–")
# Brackets also hold remarks that stand for a missing number.
_MISSING = re.compile(r"(?i)\W*(n/?a|nan|null|none|unknown|missing|blank|empty|tb[acd]|\?+)\W*")
_TOTAL = re.compile(r"(?i)(grand )?(totals?|totale|totaal|sum|summe|suma|somme|gesamt)\s*:?")


def is_value(cell: str) -> bool:
    """Whether only a row of data would have this cell."""
    return is_number(cell) or is_money(cell) or is_position(cell)


def is_position(cell: str) -> bool:
    """Whether the cell looks like WKT, a pair of coordinates, or degrees with minutes."""
    return (len(cell) < 100 or cell.endswith(")")) and bool(_POSITION.fullmatch(cell))


class Fit(NamedTuple):
    """How much a row looks like a header, most telling first."""

    known_names: bool
    no_numbers: bool
    rows_of_its_width: float


def find_header(rows: Sequence[Row]) -> tuple[int, Fit] | None:
    """The position of the header among rows that are stripped and not empty."""
    if (lone := find_lone_header(rows)) is not None:
        return lone, Fit(False, True, 1.0)
    numeric = [len(row) > 1 and any(map(is_value, row)) for row in rows]
    units = _units_rows(rows)
    best: tuple[tuple[Fit, int, bool], int] | None = None
    for index, row in enumerate(rows[:-1]):
        if index in units:
            continue
        start = index + 2 if index + 1 in units else index + 1
        names, below = [cell for cell in row if cell], slice(start, start + _ROWS_COMPARED)
        numbers = sum(map(is_value, names))
        known = sum(map(is_known, names)) > 1
        is_first = numbers and not any(numeric[:index]) and _are_titles(rows[:index], len(names))
        if is_first and _heads_matrix(row, rows[below]):
            numbers = 0
        if len(names) - numbers < 2 or not any(numeric[below]) or row in rows[:index]:
            continue
        share = sum(len(other) == len(row) for other in rows[below]) / len(rows[below])
        # A title may name columns too, but the rows below it have another width.
        fit = Fit(known and (share > 0 or numeric[start]), numbers == 0, share)
        if any(is_number(cell) for other in rows[below] for cell in other):
            rank = (fit, len(names), numeric[start])
        else:  # a first row with a mistyped position is all text, just as a header is
            rank = (fit, len(names), any(_names_positions(n) or is_known(n) for n in names))
        if best is None or rank > best[0]:
            best = (rank, index)
        if fit.known_names and share > 0.5 and numeric[start]:
            break
    return best and (best[1], best[0][0])


def find_lone_header(rows: Sequence[Row]) -> int | None:
    """The position of the header, if the table's only column holds positions."""
    filled = [[cell for cell in row if cell] for row in rows[:_ROWS_COMPARED]]
    first = next((index for index, row in enumerate(filled) if is_position(row[0])), 0)
    if not first or any(len(row) > 1 for row in filled[first - 1 :]):
        return None
    above = list(itertools.takewhile(lambda own: len(filled[own]) == 1, reversed(range(first))))
    header = next((own for own in above if _names_positions(filled[own][0])), above[-1])
    cells = [row[0] for row in filled[header + 1 :] if row[0] not in BLANKS]
    others = [cell for cell in cells if not is_position(cell)]
    # A title may give a position, above the names of several columns.
    named = any(re.fullmatch(r"\D+[,;| ]\D+", cell) for cell in others)
    return None if named or 2 * len(others) >= len(cells) else header


def _names_positions(name: str) -> bool:
    return bool(_POSITIONS.fullmatch(normal(name)[:60]))


def _are_titles(rows: Sequence[Row], width: int) -> bool:
    return all(sum(map(bool, row)) < max(2, width - 1) for row in rows)


def _units_rows(rows: Sequence[Row]) -> set[int]:
    return {
        index
        for index, (above, row) in enumerate(itertools.pairwise(rows[:_ROWS_COMPARED]), start=1)
        if sum(map(bool, above)) > 1 and not any(map(is_number, above))
        if _is_units_row(above, row, rows[index + 1 : index + 1 + _ROWS_COMPARED])
    }


def lacks_header(sheet: Sheet, named: Mapping[str, str]) -> bool:
    """Whether the header is a row of data. `named` are the user's names for columns, by role."""
    names = [cell for cell in sheet.header if cell]
    words = [name for name in names if not (is_number(name) or is_position(name))]
    if len(words) == len(names) or any(columns_named(words, name) for name in named.values()):
        return False
    columns = [column.cells[:_ROWS_COMPARED].tolist() for column in sheet.columns]
    if len(words) > 1:  # a header with years in it also has a word above numbers
        pairs = zip(sheet.header, columns, strict=True)
        is_data = all(is_value(n) == any(map(is_value, cells)) for n, cells in pairs if n)
        return is_data and not any(map(is_known, words))
    return not _heads_matrix(sheet.header, list(zip(*columns, strict=True)))


def _heads_matrix(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row's numbers are the ids of a matrix's columns, and not its first distances."""
    if len(row) > 1 and len(below) > 1 and all(len(other) == len(row) + 1 for other in below):
        return all(row)  # R leaves the corner out
    labelled = (c for c, cell in enumerate(row) if cell or any(any(r[c : c + 1]) for r in below))
    first = next(labelled, 0)
    corner, names = row[first], [cell for cell in row[first + 1 :] if cell]
    if len(names) < 2 or is_number(corner) or not below:
        return False
    if not corner or corner_role(corner) or is_known(corner):
        return True
    labels = [cell for other in below for cell in other[first : first + 1]]
    padded = any(re.match(r"0\d", name) for name in names)
    return padded or (len(labels) > 1 and names[: len(labels)] == labels)


def _is_units_row(header: Row, row: Row, below: Sequence[Row]) -> bool:
    """A row of data with a typing error has a name or a number beside it, or no unit at all."""
    units = [_is_unit(cell) for cell in row]
    if not any(units):
        return False
    over_values = 0
    for column, (cell, is_unit) in enumerate(zip(row, units, strict=True)):
        if cell in _NO_UNIT:
            continue
        name = header[column] if column < len(header) else ""
        has_values = any(is_value(other[column]) for other in below if column < len(other))
        over_values += is_unit and has_values and bool(name)
        # Data servers have units for all that they measure, and write 1 for a ratio.
        may_be_unit = sum(units) > 1 and not is_known(name) and (has_values or column > 0)
        may_be_unit = may_be_unit and not holds_numbers(name)
        if not (is_unit or (may_be_unit and (cell == "1" or not is_value(cell)))):
            return False
    return over_values > 0


def without_units(sheet: Sheet, name: str) -> Sheet:
    heads = (column.cells[: _ROWS_COMPARED + 1].tolist() for column in sheet.columns)
    rows = list(zip(*heads, strict=True))
    if not rows or not _is_units_row(sheet.header, rows[0], rows[1:]):
        return sheet
    # Files that were joined repeat the row.
    keep = filled_rows(rows[0], sheet.columns, len(sheet.lines))
    kind = "tags" if any(re.match("#[a-z]", cell) for cell in rows[0]) else "units"
    note = f"A row of {kind} in {name} was ignored: {sheet.unit} {sheet.lines[0]}."
    return replace(
        sheet,
        columns=[column.take(keep) for column in sheet.columns],
        lines=sheet.lines[keep],
        units=list(rows[0]),
        notes=(*sheet.notes, note),
    )


def _is_unit(cell: str) -> bool:
    if cell in _NO_UNIT or len(cell) > 80 or not _UNIT.fullmatch(cell):
        return False
    return not (is_value(cell) or _MISSING.fullmatch(cell))


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def ends_in_totals(sheet: Sheet) -> bool:
    """The label is not enough, since a place may be called Total: each number must be a sum."""
    if len(sheet.lines) < 3 or not any(is_total(c.cells[-1]) for c in sheet.columns):
        return False
    columns = (read_amounts(column, sheet)[0].tolist() for column in sheet.columns)
    sums = [
        math.isclose(last, sum(filter(math.isfinite, above)), rel_tol=1e-4)
        for *above, last in columns
        if math.isfinite(last)
    ]
    return bool(sums) and all(sums)
