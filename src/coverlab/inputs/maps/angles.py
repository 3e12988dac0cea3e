"""Latitudes and longitudes as people write them: 60°09'44.8"N, N 60 9.747, 60.1624° N."""

import math
import re

_NUMBER = r"\d+(?:[.,]\d+)?"
_BODY = (
    rf"([-+−–]?)\s*({_NUMBER})(?:\s*(?:degrees|deg|[°º˚:d-]))?"
    rf"(?:\s*(?<![\d.,])({_NUMBER})(?:\s*(?:min|['′’‘´`:m-]))?"
    rf"(?:\s*(?<![\d.,])({_NUMBER})(?:\s*(?:sec|''|′′|’’|´´|[\"″”“]|(?-i:s)(?=\s*[NSEW]))?)?)?)?"
)
_ANGLE = re.compile(rf"([NSEW]?)\s*{_BODY}\s*([NSEW]?)", re.IGNORECASE)
_BETWEEN = re.compile(r"\s*[,;/]\s*|\s+|(?<=[NSEWnsew])")
_LONGEST = 80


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
