"""Tells the cells that only a row of data has: numbers, sums of money and positions."""

import re

from coverlab.inputs.tables.currency import is_money
from coverlab.inputs.tables.decimals import is_number

BLANKS = ("", "NA", "N/A", "n/a", "#N/A", "NULL", "null", "None", "-")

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


def is_value(cell: str) -> bool:
    return is_number(cell) or is_money(cell) or is_position(cell)


def is_position(cell: str) -> bool:
    """Whether the cell looks like WKT, a pair of coordinates, or degrees with minutes."""
    return (len(cell) < 100 or cell.endswith(")")) and bool(_POSITION.fullmatch(cell))
