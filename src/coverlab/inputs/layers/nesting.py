"""Finds shapes that are nested too deeply. GEOS parses by recursion, and would crash on them."""

import re
import struct

import numpy as np

DEEPEST = 100
TOO_DEEP = f"is nested more than {DEEPEST} levels deep"
_NOT_A_BRACKET = re.compile(r'"(?:[^"\\]|\\.)*+"?|[^"()\[\]{}]+', re.DOTALL)
_HEX = re.compile(r"(?:[0-9a-fA-F]{2})*+")
_POINT, _POLYGON, _LINES = 1, 3, (2, 8)


def is_too_deep(shape: str | bytes | None) -> bool:
    """For WKT, GeoJSON, or WKB as bytes or in hex."""
    if not shape or len(shape) < 9 * DEEPEST:  # a level takes at least nine characters
        return False
    if isinstance(shape, bytes):
        return _is_deep_wkb(shape)
    if (digits := _HEX.match(shape)) and digits.end():
        return _is_deep_wkb(bytes.fromhex(digits[0]))
    brackets = np.frombuffer(_NOT_A_BRACKET.sub("", shape).encode(), np.uint8)
    return bool(np.where(np.isin(brackets, list(b"([{")), 1, -1).cumsum().max(initial=0) > DEEPEST)


def _is_deep_wkb(data: bytes) -> bool:
    """Steps from one part's header to the next. `unread` counts the parts left at each level."""
    at, order, unread = 0, "<", [1]
    while 0 < len(unread) <= DEEPEST and at + 13 <= len(data):
        if not unread[-1]:
            unread.pop()
            continue
        unread[-1] -= 1
        order = {0: ">", 1: "<"}.get(data[at], order)
        (code,) = struct.unpack_from(f"{order}I", data, at + 1)
        # ISO counts z and m in thousands. PostGIS has flags for them, and for an SRID.
        iso, kind = divmod(code & 0xFFFF, 1000)
        width = 8 * (2 + (iso in (1, 3) or code >> 31) + (iso in (2, 3) or code >> 30 & 1))
        at += 5 + 4 * (code >> 29 & 1)
        (count,) = struct.unpack_from(f"{order}I", data, at)
        at += width if kind == _POINT else 4
        if kind in _LINES:
            at += count * width
        elif kind == _POLYGON:
            while count and at + 4 <= len(data):
                at += 4 + width * struct.unpack_from(f"{order}I", data, at)[0]
                count -= 1
        elif kind != _POINT:
            unread.append(count)
    return len(unread) > DEEPEST
